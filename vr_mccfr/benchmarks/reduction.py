"""What variance reduction gains by the clock where a game is streamed, and which part gains it."""

import itertools
from collections.abc import Iterator
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.any_game import LEDUC, POKER
from vr_mccfr.benchmarks.figures import Figure, number
from vr_mccfr.evaluation import rating
from vr_mccfr.experiments import runs
from vr_mccfr.experiments.contenders import PEERS
from vr_mccfr.games import loading
from vr_mccfr.solver import Solver, engine_of

_GAMES = {
    "Liar's Dice": "liars_dice",
    "Goofspiel 6": "goofspiel(num_cards=6,imp_info=True,points_order=descending)",
    "three-player Leduc": LEDUC,
    "Oshi-Zumo": "oshi_zumo(coins=11,size=3,horizon=11,min_bid=1)",
    "three-player limit poker": POKER,
    "Liar's Dice, two four-sided dice each": "liars_dice(numdice=2,dice_sides=4)",
}
_UNITS = 0.6  # of each run
_SEEDS = 3
_PLAIN = {"baseline": "none", "draws": "independent"}
_PEER = "cpp-external"


class _Variant(NamedTuple):
    """A streamed `auto` with some things changed."""

    options: dict[str, Any]
    switches: dict[str, Any]  # of the kernel, which turn off parts that have no option


_PLAIN_SAMPLERS = {
    "plain external": _Variant(_PLAIN | {"sampling": "external"}, {}),
    "plain outcome": _Variant(_PLAIN | {"sampling": "outcome"}, {}),
}
_PARTS = {  # Each adds a part to the one before. The last skips the calls that records can answer.
    "shared numbers": _Variant({"baseline": "none"}, {"most_cells": 0}),
    "with strata": _Variant({"baseline": "none"}, {"recalls": False}),
    "with the baseline": _Variant({}, {"recalls": False}),
    "auto": _Variant({}, {}),
}


def reduction() -> Iterator[Figure]:
    """Measures the exact NashConv after 0.6 U on one core. It takes about half an hour."""
    gains: dict[str, list[float]] = {part: [] for part in _PARTS}  # by game
    over_peer = []
    for name, game in _GAMES.items():
        found = _medians(loading.load(game))
        best_plain = min(found[label] for label in _PLAIN_SAMPLERS)
        for part in _PARTS:
            gains[part].append(best_plain / found[part])
        over_peer.append(found[_PEER] / found["auto"])
        detail = ", ".join(f"{label} {number(value)}" for label, value in found.items())
        title = f"NashConv of our best plain sampler ÷ `auto`'s, {name}"
        yield Figure(title, gains["auto"][-1], detail, at_least=0.91)
    for part, ratios in gains.items():
        goal = 1.8 if part == "auto" else None
        yield Figure(f"The geometric mean: {part}", geometric_mean(ratios), at_least=goal)
    yield Figure(f"The geometric mean of {_PEER} ÷ `auto`", geometric_mean(over_peer), at_least=3)

    with_records = Solver("connect_four", backend="streaming")
    without = Solver("connect_four", backend="streaming", **_PLAIN)
    rate = figures.rates({"with": with_records, "without": without})
    title = "Iterations a second with records ÷ without, connect_four"
    yield Figure(title, rate["with"] / rate["without"], at_least=0.85)


def _medians(game: pyspiel.Game) -> dict[str, float]:
    """Returns the median NashConv of each variant and of the peer. They take turns."""
    variants = _PLAIN_SAMPLERS | _PARTS
    values: dict[str, list[float]] = {label: [] for label in (*variants, _PEER)}
    rater = rating.rater_for(game, None)
    for seed, label in itertools.product(range(_SEEDS), values):
        if label == _PEER:
            solver, set_up = figures.timed(PEERS[_PEER], game, seed)
        else:
            options, switches = variants[label]
            solver, set_up = figures.warm_solver(game, backend="streaming", seed=seed, **options)
            backend: Any = engine_of(solver).backend
            backend.how = backend.how._replace(**switches)
        runs.advance(solver, figures.ENDLESS, _UNITS * figures.unit() - set_up)
        values[label].append(rater.rate(solver.average_policy()).nash_conv)
    return {label: median(found) for label, found in values.items()}
