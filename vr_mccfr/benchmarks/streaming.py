"""The streaming backend beside OpenSpiel's C++ samplers."""

import statistics
import warnings
from collections.abc import Iterator

import pyspiel

from vr_mccfr.algorithms import cpp
from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, number, rates, seconds_of, warm_solver
from vr_mccfr.experiments import runs
from vr_mccfr.experiments.contenders import PEERS, AnySolver
from vr_mccfr.games import loading
from vr_mccfr.solver import Solver

_GAMES = {
    "phantom_ttt": "phantom_ttt",
    "Liar's Dice, two dice each": "liars_dice(numdice=2)",
    "dark_hex": "dark_hex",
    "Goofspiel 7": "goofspiel(num_cards=7,imp_info=True,points_order=descending)",
    "three-player Leduc": "leduc_poker(players=3)",
    "Battleship, two ships": (
        "battleship(board_width=3,board_height=3,ship_sizes=[2;2],ship_values=[1;1],num_shots=4)"
    ),
}
_TURNS = 8  # that one thread and two take, for the same iterations
_SECONDS_A_TURN = 0.25
_SEEDS = 5


def _streamed(game: str, algorithm: str = "auto", **options: object) -> Solver:
    """Returns a streamed solver that has run, so that its kernel is loaded."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*imperfect recall")
        solver = Solver(game, algorithm, backend="streaming", **options)
        solver.run(1)
    return solver


def _beside_cpp(name: str, game: str, sampling: str, goal: float) -> Figure:
    ours = _streamed(game, sampling=sampling)
    rate = rates({"ours": ours, "peer": PEERS[f"cpp-{sampling}"](ours.game, 0)})
    title = f"Iterations a second ÷ cpp-{sampling}, {name}"
    detail = f"{number(rate['ours'])} and {number(rate['peer'])}"
    return Figure(title, rate["ours"] / rate["peer"], detail, at_least=goal)


def native() -> Iterator[Figure]:
    """Measures the rate on one core, beside OpenSpiel's C++ sampler of the same kind."""
    outcome = [_beside_cpp(name, game, "outcome", 1) for name, game in _GAMES.items()]
    yield from outcome
    mean = statistics.geometric_mean(figure.value for figure in outcome)
    yield Figure("The geometric mean of those", mean, at_least=1.5)
    for game in ("leduc_poker(players=3)", "no_limit_holdem"):
        yield _beside_cpp(game, game, "external", 1.5)
    hold_em = loading.load("no_limit_holdem")
    for name in ("OutcomeSamplingMCCFRSolver", "ExternalSamplingMCCFRSolver"):
        solvers = {module.__name__: getattr(module, name)(hold_em) for module in (cpp, pyspiel)}
        ours, peer = rates(
            {k: figures.as_solver(s.run_iteration) for k, s in solvers.items()}
        ).values()
        yield Figure(
            f"A loop over {name}.run_iteration() ÷ pyspiel's, no_limit_holdem",
            ours / peer,
            at_least=1,
        )


def batches() -> Iterator[Figure]:
    """Measures what the batch of `fastest` gains on two threads, and what it costs in NashConv."""
    gains = []
    for name, game in _GAMES.items():
        one, two = (_streamed(game, "fastest", threads=threads) for threads in (1, 2))
        count, _ = runs.advance(one, figures.ENDLESS, _SECONDS_A_TURN)
        two.run(count)
        turns = [seconds_of(one.run, count) / seconds_of(two.run, count) for _ in range(_TURNS)]
        gains.append(statistics.median(turns))
        yield Figure(f"Two threads ÷ one, {name}", gains[-1], f"{one.config.sampling} sampling")
    yield Figure("The geometric mean of those", statistics.geometric_mean(gains), at_least=1.6)
    for game, sampling, iterations in (
        ("leduc_poker(players=3)", "external", 20_000),
        ("liars_dice", "external", 20_000),
        ("liars_dice", "outcome", 200_000),
    ):
        medians = []
        for batch in (None, 1):
            values = []
            for seed in range(_SEEDS):
                solver = _streamed(game, "fastest", sampling=sampling, batch=batch, seed=seed)
                solver.run(iterations)
                values.append(figures.rate_now(solver.game, solver))
            medians.append(statistics.median(values))
        title = f"NashConv with that batch ÷ without, {game}, {sampling} sampling"
        yield Figure(title, medians[0] / medians[1], f"{iterations:,} iterations", at_most=1.1)


def streaming() -> Iterator[Figure]:
    """Measures set-up on large games, and convergence on Leduc."""
    hold_em = pyspiel.hunl_game_string("fcpa")
    for text, name in (("chess", "chess"), (hold_em, "no-limit hold'em")):
        warm_solver("kuhn_poker", backend="streaming")  # loads the streaming kernels too
        yield Figure(f"Seconds to set up `auto`, {name}", warm_solver(text)[1], at_most=3)

    leduc = pyspiel.load_game("leduc_poker")
    peer = _exploitability_after(30, leduc, PEERS["cpp-outcome"](leduc, 0))
    for label, options in (("`auto`", {}), ("outcome sampling", {"sampling": "outcome"})):
        solver, _ = warm_solver(leduc, backend="streaming", **options)
        value = _exploitability_after(30, leduc, solver)
        detail = f"{value:.3g} and {peer:.3g}"
        yield Figure(
            f"Exploitability after 30 s, Leduc, {label} ÷ cpp-outcome",
            value / peer,
            detail,
            at_most=1,
        )


def _exploitability_after(seconds: float, game: pyspiel.Game, solver: AnySolver) -> float:
    runs.advance(solver, figures.ENDLESS, seconds)
    return figures.rate_now(game, solver)
