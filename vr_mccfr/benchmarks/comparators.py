"""What a researcher compares a new method with, beside OpenSpiel's versions of the same."""

import statistics
from collections.abc import Iterator

import pyspiel

from vr_mccfr.benchmarks.figures import Figure, number, rate_now, rates
from vr_mccfr.experiments import contenders, runs
from vr_mccfr.games import loading
from vr_mccfr.textbook import TextbookSolver

_SEEDS = 15


def textbook() -> Iterator[Figure]:
    """Measures the iterations a second of `TextbookSolver` over OpenSpiel's Python sampler's."""
    for name in ("kuhn_poker", "leduc_poker", "liars_dice", "phantom_ttt", "limit_holdem"):
        game = loading.load(name)
        peer = contenders.build("python-outcome", game, 0)
        rate = rates({"ours": TextbookSolver(game), "peer": peer}, rounds=5)
        detail = f"{number(rate['ours'])} and {number(rate['peer'])} a second"
        yield Figure(f"÷ python-outcome, {name}", rate["ours"] / rate["peer"], detail, at_least=1)


def standard_samplers() -> Iterator[Figure]:
    """Measures our median exploitability over that of OpenSpiel's C++, at equal iterations."""
    for name in ("kuhn_poker", "leduc_poker", "liars_dice(dice_sides=4)"):
        game = pyspiel.load_game(name)
        for spec, peer, iterations in (
            ("os-mccfr", "cpp-outcome", 50_000),
            ("es-mccfr", "cpp-external", 10_000),
        ):
            ours = _median_exploitability(game, spec, iterations)
            theirs = _median_exploitability(game, peer, iterations)
            detail = f"{number(ours)} and {number(theirs)} after {iterations:,} iterations"
            yield Figure(f"`{spec}` ÷ {peer}, {name}", ours / theirs, detail, at_most=1.25)


def _median_exploitability(game: pyspiel.Game, spec: str, iterations: int) -> float:
    values = []
    for seed in range(_SEEDS):
        solver = contenders.build(spec, game, seed)
        runs.advance(solver, iterations, None)
        values.append(rate_now(game, solver))
    return statistics.median(values)
