"""Speed on games that are small enough to walk, beside OpenSpiel's C++ solvers and LiteEFG."""

import contextlib
import functools
import importlib
import io
import os
import statistics
import tempfile
import types
from collections.abc import Callable, Iterator
from unittest import mock

import pyspiel

from vr_mccfr.benchmarks import figures, races
from vr_mccfr.benchmarks.figures import Figure, number, rates, timed, warm_solver
from vr_mccfr.experiments import curves, runs
from vr_mccfr.experiments.contenders import PEERS, AnySolver

Peer = tuple[AnySolver, Callable[[], float]]  # a solver, and a function that rates it

_NO_LITE_EFG = "LiteEFG is not installed, so it is left out: pip install LiteEFG"


def speed() -> Iterator[Figure]:
    """Measures iterations a second, as a multiple of the matching C++ solver's."""
    for game, name, options, peer, goal in (
        ("leduc_poker", "`OutcomeSamplingSolver`", {"sampling": "outcome"}, "cpp-outcome", 25),
        (
            "leduc_poker",
            "the same, looping over `iteration()`",
            {"sampling": "outcome"},
            "cpp-outcome",
            1.5,
        ),
        ("leduc_poker", "`ExternalSamplingSolver`", {"sampling": "external"}, "cpp-external", 25),
        ("leduc_poker", "`vr-mccfr+`", {"algorithm": "vr-mccfr+"}, "cpp-outcome", 5),
        ("leduc_poker", "`auto`", {}, "cpp-outcome", None),
        ("leduc_poker", "`cfr+`", {"algorithm": "cfr+"}, "cpp-cfr+", 300),
        ("liars_dice", "`cfr+`", {"algorithm": "cfr+"}, "cpp-cfr+", 100),
    ):
        ours, setup = warm_solver(game, **options)
        theirs, their_setup = timed(PEERS[peer], ours.game, 0)
        looped = types.SimpleNamespace(iteration=ours.iteration, average_policy=None)
        rate = rates({"ours": looped if "iteration()" in name else ours, "peer": theirs}, rounds=15)
        yield Figure(
            f"{name} ÷ {peer}, {game}",
            rate["ours"] / rate["peer"],
            f"{number(rate['ours'])} and {number(rate['peer'])} a second; "
            f"set-up {setup:.2f} s and {their_setup:.2f} s",
            at_least=goal,
        )


def time_to_target() -> Iterator[Figure]:
    """Measures how many times sooner we reach an exploitability, in solving time alone."""
    leduc = pyspiel.load_game("leduc_poker")
    external = PEERS["cpp-external"](leduc, 0)
    _, spent = runs.advance(external, 10**12, 10)
    reached = runs.rater(leduc, external)()[1]
    yield _race("leduc_poker", reached, "cpp-external", spent, 0.0, 100)
    for name, target, goal in (("leduc_poker", 0.001, 20), ("liars_dice", 0.01, 3)):
        game = pyspiel.load_game(name)
        peer, setup = timed(PEERS["cpp-cfr+"], game, 0)
        spent = _seconds_to(target, peer, _value_of(runs.rater(game, peer)))
        yield _race(name, target, "cpp-cfr+", spent, setup, goal)
        yield _race(name, target, "cpp-cfr+", spent, setup, None, "cfr+")
    try:
        (peer, rate), setup = timed(_lite_efg, leduc)
    except ImportError:
        print(_NO_LITE_EFG)
    else:
        yield _race(
            "leduc_poker", 0.001, "LiteEFG's CFR+", _seconds_to(0.001, peer, rate), setup, 3
        )


def from_the_string() -> Iterator[Figure]:
    """Measures how many times sooner `fastest` reaches 0.001, from the game string.

    Both sides pay for their set-up. Only ours pays for the ratings that tell it to stop.
    """
    races.warm()
    peers = ("cpp-cfr+", _cpp_cfr_plus), ("LiteEFG's CFR+", _lite_efg)
    for name, rivals in (("leduc_poker", peers), ("liars_dice", peers[:1])):
        ours = statistics.median(races.race(name, "fastest")[0] for _ in range(5))
        for peer, make in rivals:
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
    (solver, rate), setup = timed(make, pyspiel.load_game(name))
    return setup, setup + _seconds_to(0.001, solver, rate)


def _cpp_cfr_plus(game: pyspiel.Game) -> Peer:
    solver = PEERS["cpp-cfr+"](game, 0)
    return solver, lambda: runs.rater(game, solver)()[1]


def evaluation() -> Iterator[Figure]:
    """Measures how many times faster our best response is than OpenSpiel's module."""
    for game in ("leduc_poker", "liars_dice"):
        solver, _ = warm_solver(game)
        solver.run(10_000)
        _, first = timed(solver.exploitability)
        ours = min(timed(solver.exploitability)[1] for _ in range(50))
        theirs = min(timed(figures.open_spiel_exploitability, solver)[1] for _ in range(3))
        detail = (
            f"{ours * 1e3:.3g} ms and {number(theirs * 1e3)} ms; the first call takes {first:.2f} s"
        )
        yield Figure(f"`exploitability()` ÷ OpenSpiel's module, {game}", theirs / ours, detail, 500)


def startup() -> Iterator[Figure]:
    """Measures new processes from start to end, with an empty Numba cache and with a full one."""
    cold, warm = _cold_and_warm("s = Solver('kuhn_poker'); s.run(1000); s.exploitability()")
    yield Figure("Seconds to the first Kuhn result, cold Numba cache", cold, at_most=25)
    yield Figure("Seconds to the first Kuhn result, warm Numba cache", warm, at_most=3)
    for name in ("leduc_poker", "liars_dice"):
        cold, warm = _cold_and_warm(f"Solver({name!r}, 'fastest').run(target=0.001)")
        detail = (
            f"warm {warm:.3g} s; cpp-cfr+ {_peer_seconds(_cpp_cfr_plus, name)[1]:.3g} s, without "
            "Python's start or any rating"
        )
        yield Figure(f"Seconds for `fastest`, {name} to 0.001, cold Numba cache", cold, detail)


def _cold_and_warm(statements: str) -> tuple[float, float]:
    """Times a program twice, starting from a Numba cache of its own that is empty."""
    program = f"from vr_mccfr import Solver; {statements}"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (timed(figures.python, program, env=environment)[1] for _ in range(2))
    return cold, warm


def _value_of(rate: Callable[[], tuple[str, float]]) -> Callable[[], float]:
    return lambda: rate()[1]


def _seconds_to(target: float, solver: AnySolver, rate: Callable[[], float]) -> float:
    """Solving time alone, rated each time the iteration count has grown by a tenth."""
    done = 0
    seconds = [0.0]
    values: list[float] = []
    while not values or values[-1] > target:
        count, spent = runs.advance(solver, done // 10 + 1, None)
        done += count
        seconds.append(seconds[-1] + spent)
        values.append(rate())
    return curves.crossing(seconds[1:], values, target)


def _race(
    game: str,
    target: float,
    peer: str,
    seconds: float,
    setup: float,
    goal: float | None,
    algorithm: str = "auto",
) -> Figure:
    times = []
    setups = []
    for seed in range(5):
        solver, our_setup = warm_solver(game, algorithm, seed=seed)
        times.append(_seconds_to(target, solver, solver.exploitability))
        setups.append(our_setup)
    ours = statistics.median(times)
    detail = f"{seconds:.3g} s and {ours:.3g} s; set-up {setup:.2f} s and {min(setups):.2f} s"
    return Figure(f"{peer} ÷ `{algorithm}`, {game} to {target:.2g}", seconds / ours, detail, goal)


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

    return types.SimpleNamespace(iteration=iteration, average_policy=None), rate
