"""Speed on games that are small enough to walk, beside OpenSpiel's C++ solvers and LiteEFG.

A *peer* is one of those other solvers. `_seconds_to` times a peer and our solver in the same way.
"""

import contextlib
import functools
import importlib
import io
import os
import statistics
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import pyspiel

from vr_mccfr.benchmarks import figures, races
from vr_mccfr.benchmarks.figures import (
    Figure,
    number,
    rate_now,
    rates,
    seconds_of,
    timed,
    warm_solver,
)
from vr_mccfr.experiments import curves, runs
from vr_mccfr.experiments.contenders import PEERS, AnySolver

_NO_LITE_EFG = "LiteEFG is not installed, so it is left out: pip install LiteEFG"


class Peer(NamedTuple):
    """Another library's solver, and a function that returns its exploitability as it is now."""

    solver: AnySolver
    rate: Callable[[], float]


class _Pairing(NamedTuple):
    """One of our solvers, and the C++ solver whose iterations it is compared with."""

    game: str
    name: str
    options: dict[str, Any]
    peer: str
    goal: float | None  # the least ratio of iterations a second
    looped: bool = False  # whether Python calls `iteration()` for each, in place of one `run`


_PAIRINGS = (
    _Pairing("leduc_poker", "`OutcomeSamplingSolver`", {"sampling": "outcome"}, "cpp-outcome", 25),
    _Pairing(
        "leduc_poker",
        "the same, looping over `iteration()`",
        {"sampling": "outcome"},
        "cpp-outcome",
        1.5,
        looped=True,
    ),
    _Pairing(
        "leduc_poker", "`ExternalSamplingSolver`", {"sampling": "external"}, "cpp-external", 25
    ),
    _Pairing("leduc_poker", "`vr-mccfr+`", {"algorithm": "vr-mccfr+"}, "cpp-outcome", 5),
    _Pairing("leduc_poker", "`auto`", {}, "cpp-outcome", None),
    _Pairing("leduc_poker", "`cfr+`", {"algorithm": "cfr+"}, "cpp-cfr+", 300),
    _Pairing("liars_dice", "`cfr+`", {"algorithm": "cfr+"}, "cpp-cfr+", 100),
)


def speed() -> Iterator[Figure]:
    """Measures iterations a second, as a multiple of the matching C++ solver's."""
    for pairing in _PAIRINGS:
        solver, setup = warm_solver(pairing.game, **pairing.options)
        theirs, their_setup = timed(PEERS[pairing.peer], solver.game, 0)
        ours = figures.as_solver(solver.iteration) if pairing.looped else solver
        rate = rates({"ours": ours, "peer": theirs}, rounds=15)
        yield Figure(
            f"{pairing.name} ÷ {pairing.peer}, {pairing.game}",
            rate["ours"] / rate["peer"],
            f"{number(rate['ours'])} and {number(rate['peer'])} a second; "
            f"set-up {setup:.2f} s and {their_setup:.2f} s",
            at_least=pairing.goal,
        )


def time_to_target() -> Iterator[Figure]:
    """Measures how many times sooner we reach an exploitability, in solving time alone."""
    leduc = pyspiel.load_game("leduc_poker")

    # Against external sampling, the target is wherever that gets in ten seconds.
    external = PEERS["cpp-external"](leduc, 0)
    _, spent = runs.advance(external, figures.ENDLESS, 10)
    reached = rate_now(leduc, external)
    yield _race("leduc_poker", reached, "cpp-external", spent, peer_setup=0.0, goal=100)

    for name, target, goal in (("leduc_poker", 0.001, 20), ("liars_dice", 0.01, 3)):
        game = pyspiel.load_game(name)
        solver, setup = timed(PEERS["cpp-cfr+"], game, 0)
        spent = _seconds_to(target, solver, _value_of(runs.rater(game, solver)))
        yield _race(name, target, "cpp-cfr+", spent, setup, goal)
        yield _race(name, target, "cpp-cfr+", spent, setup, goal=None, algorithm="cfr+")

    try:
        lite_efg, setup = timed(_lite_efg, leduc)
    except ImportError:
        print(_NO_LITE_EFG)
    else:
        spent = _seconds_to(0.001, lite_efg.solver, lite_efg.rate)
        yield _race("leduc_poker", 0.001, "LiteEFG's CFR+", spent, setup, goal=3)


def from_the_string() -> Iterator[Figure]:
    """Measures how many times sooner `fastest` reaches 0.001, from the game string.

    Both sides pay for their set-up. Only ours pays for the ratings that tell it to stop.
    """
    races.warm()
    cpp = ("cpp-cfr+", _cpp_cfr_plus)
    lite_efg = ("LiteEFG's CFR+", _lite_efg)
    for name, peers in (("leduc_poker", [cpp, lite_efg]), ("liars_dice", [cpp])):
        ours = statistics.median(races.race_seconds(name, "fastest") for _ in range(5))
        for peer, make in peers:
            try:
                setup, theirs = _peer_seconds(make, name)
            except ImportError:
                print(_NO_LITE_EFG)
                continue
            detail = f"{theirs:.3g} s, of which set-up {setup:.2g} s; ours {ours:.3g} s"
            yield Figure(f"{peer} ÷ `fastest`, {name} to 0.001", theirs / ours, detail)


@functools.cache
def _peer_seconds(make: Callable[[pyspiel.Game], Peer], name: str) -> tuple[float, float]:
    """Returns a peer's set-up time, and its time to an exploitability of 0.001 with the set-up."""
    peer, setup = timed(make, pyspiel.load_game(name))
    return setup, setup + _seconds_to(0.001, peer.solver, peer.rate)


def _cpp_cfr_plus(game: pyspiel.Game) -> Peer:
    solver = PEERS["cpp-cfr+"](game, 0)
    return Peer(solver, lambda: rate_now(game, solver))


def evaluation() -> Iterator[Figure]:
    """Measures how many times faster our best response is than OpenSpiel's module."""
    for game in ("leduc_poker", "liars_dice"):
        solver, _ = warm_solver(game)
        solver.run(10_000)
        first = seconds_of(solver.exploitability)
        ours = min(seconds_of(solver.exploitability) for _ in range(50))
        theirs = min(seconds_of(figures.open_spiel_exploitability, solver) for _ in range(3))
        detail = (
            f"{ours * 1e3:.3g} ms and {number(theirs * 1e3)} ms; the first call takes {first:.2f} s"
        )
        yield Figure(
            f"`exploitability()` ÷ OpenSpiel's module, {game}", theirs / ours, detail, at_least=500
        )


def startup() -> Iterator[Figure]:
    """Measures new processes from start to end, with an empty Numba cache and with a full one."""
    cold, warm = _cold_and_warm("s = Solver('kuhn_poker'); s.run(1000); s.exploitability()")
    yield Figure("Seconds to the first Kuhn result, cold Numba cache", cold, at_most=25)
    yield Figure("Seconds to the first Kuhn result, warm Numba cache", warm, at_most=3)
    for name in ("leduc_poker", "liars_dice"):
        cold, warm = _cold_and_warm(f"Solver({name!r}, 'fastest').run(target=0.001)")
        _, theirs = _peer_seconds(_cpp_cfr_plus, name)
        detail = f"warm {warm:.3g} s; cpp-cfr+ {theirs:.3g} s, without Python's start or any rating"
        yield Figure(f"Seconds for `fastest`, {name} to 0.001, cold Numba cache", cold, detail)


def _cold_and_warm(statements: str) -> tuple[float, float]:
    """Times a program twice, starting from a Numba cache of its own that is empty."""
    program = f"from vr_mccfr import Solver; {statements}"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold = seconds_of(figures.python, program, env=environment)
        warm = seconds_of(figures.python, program, env=environment)
    return cold, warm


def _value_of(rate: Callable[[], tuple[str, float]]) -> Callable[[], float]:
    """Drops the name of the measure from a rater's answers."""
    return lambda: rate()[1]


def _seconds_to(target: float, solver: AnySolver, rate: Callable[[], float]) -> float:
    """Returns the seconds of solving alone until `rate` falls to the target.

    It rates each time the iteration count has grown by a tenth, and interpolates the last step.
    """
    done = 0
    spent = 0.0
    times = []
    values: list[float] = []
    while not values or values[-1] > target:
        count, seconds = runs.advance(solver, done // 10 + 1, None)
        done += count
        spent += seconds
        times.append(spent)
        values.append(rate())
    return curves.crossing(times, values, target)


def _race(
    game: str,
    target: float,
    peer: str,
    peer_seconds: float,
    peer_setup: float,
    goal: float | None,
    algorithm: str = "auto",
) -> Figure:
    """Returns a peer's time to the target over ours, which is the median of five seeds."""
    times = []
    setups = []
    for seed in range(5):
        solver, setup = warm_solver(game, algorithm, seed=seed)
        times.append(_seconds_to(target, solver, solver.exploitability))
        setups.append(setup)
    ours = statistics.median(times)
    return Figure(
        f"{peer} ÷ `{algorithm}`, {game} to {target:.2g}",
        peer_seconds / ours,
        f"{peer_seconds:.3g} s and {ours:.3g} s; set-up {peer_setup:.2f} s and {min(setups):.2f} s",
        at_least=goal,
    )


def _lite_efg(game: pyspiel.Game) -> Peer:
    lite = importlib.import_module("LiteEFG")
    # It prints as it starts, and writes the game into the home folder.
    with (
        tempfile.TemporaryDirectory() as home,
        mock.patch.dict(os.environ, HOME=home),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        graph = importlib.import_module("LiteEFG.baselines.CFRplus").graph()
        environment = lite.OpenSpielEnv(game)
        environment.set_graph(graph)

    def iteration() -> None:
        graph.update_graph(environment)
        environment.update_strategy(graph.current_strategy())

    def rate() -> float:
        return sum(environment.exploitability(graph.current_strategy(), "linear-avg-iterate")) / 2

    return Peer(figures.as_solver(iteration), rate)
