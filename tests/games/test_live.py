"""Kernels on OpenSpiel's own states, natively and through callbacks."""

import ctypes
import os
import signal
import sys
import threading
import time
import weakref

import numpy as np
import pyspiel
import pytest
import rules
from streamed import learned

from vr_mccfr import Solver
from vr_mccfr.backends.streaming.backend import Outset, StreamingBackend
from vr_mccfr.backends.tree import flat, walk
from vr_mccfr.core import config
from vr_mccfr.games import facts, loading
from vr_mccfr.games.live import abi, native, providers, walking

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Native calls need Linux.")
pytestmark = pytest.mark.filterwarnings("ignore:.*imperfect recall")
NEVER_ENDS = "goofspiel(num_cards=4,num_turns=3)"  # Its C++ throws after the third turn.


@pytest.fixture(params=[pytest.param("1", marks=on_linux), "0"], ids=["native", "callbacks"])
def way(request, monkeypatch):
    monkeypatch.setenv(native.SWITCH, request.param)
    monkeypatch.setattr(walk, "_WORTH_NATIVE_CALLS", 0)


@pytest.fixture
def unchecked_system():
    native._obstacle_in_system.cache_clear()
    yield
    native._obstacle_in_system.cache_clear()


def both_ways(monkeypatch, make):
    monkeypatch.setattr(walk, "_WORTH_NATIVE_CALLS", 0)
    for switch in "10":
        monkeypatch.setenv(native.SWITCH, switch)
        yield make()


@on_linux
@pytest.mark.quick
def test_native_calls_are_there(monkeypatch, command):
    for switch, said in (("1", "natively."), ("0", "through Python, since VR_MCCFR_NATIVE is 0.")):
        monkeypatch.setenv(native.SWITCH, switch)
        status, out, _ = command(
            "solve", "--game=kuhn_poker", "--backend=streaming", "--iterations=5"
        )
        assert status == 0 and f"OpenSpiel is called {said}" in out


@on_linux
@pytest.mark.quick
def test_an_unknown_version_is_tried_in_a_child(monkeypatch, unchecked_system):
    monkeypatch.setattr(native, "_TESTED_OPEN_SPIEL", ())
    assert native._obstacle_in_system() is None
    native._obstacle_in_system.cache_clear()
    monkeypatch.setattr(sys, "executable", "/bin/false")
    assert "failed their check" in native._obstacle_in_system()


@on_linux
@pytest.mark.parametrize(
    ("module", "name", "value", "reason"),
    [
        (abi, "_ABI", b"msvc_md_mscver19", "another C++ ABI"),
        (native, "_reports", lambda cursor, state: False, "other answers"),
        (sys, "platform", "darwin", "need Linux"),
    ],
)
def test_callbacks_serve_where_native_calls_cannot(
    module, name, value, reason, monkeypatch, unchecked_system
):
    monkeypatch.delenv(native.SWITCH, raising=False)
    solver = Solver("kuhn_poker", backend="streaming")
    with monkeypatch.context() as patch:
        patch.setattr(module, name, value)
        assert reason in solver._backend.calls
    solver.run(2000)
    assert solver.nash_conv() < 0.1


def plain_cpp_games():
    names = [k.short_name for k in pyspiel.registered_games() if k.default_loadable]
    names = [name for name in names if not name.startswith(("python_", "mfg_", "chat_"))]
    quick = {"morpion_solitaire", "blotto", "pig", "universal_poker", "chess", "sheriff"}
    marked = [pytest.param(n, marks=[] if n in quick else [pytest.mark.sweep]) for n in names]
    return [*marked, "misere(game=kuhn_poker())", "zerosum(game=matrix_pd())"]


@on_linux
@pytest.mark.parametrize("name", plain_cpp_games())
def test_both_ways_give_the_same_bits(name, monkeypatch):
    try:
        found = facts.inspect(loading.load(name))
        obstacle = native.obstacle_in_game(found)
    except ValueError as refusal:
        assert "no information-state strings" in str(refusal) or "no numbered" in str(refusal)
        obstacle = "it is refused"
    if obstacle:
        pytest.skip(obstacle)

    def run(sampling, **options):
        try:
            solver = Solver(found.game, backend="streaming", sampling=sampling, **options)
            solver.run(2 if "bridge" in name else 10)
        except ValueError as refusal:
            assert "different legal actions" in str(refusal)
            return str(refusal)
        return learned(solver)

    def runs():
        branches = found.size.external_pass < 2000 and not found.size.vast
        return run("outcome"), run("outcome", batch=3, threads=2), branches and run("external")

    natively, by_callbacks = both_ways(monkeypatch, runs)
    assert natively == by_callbacks


@on_linux
@pytest.mark.parametrize(
    "name", ["leduc_poker", "kuhn_poker(players=3)", "catch(rows=4)", "goofspiel(num_cards=3)"]
)
def test_both_ways_walk_the_same_tree(name, monkeypatch):
    found = facts.inspect(loading.load(name))
    first, second = both_ways(monkeypatch, lambda: flat.of_game(found, found.key, 10**5, True))
    assert (first.calls, second.calls[:7]) == ("natively", "through")
    assert first.is_like(second) and np.array_equal(first.seen, second.seen)
    for player, key, row in first.infostates:
        assert found.key(first.infostates.replay(found.game, row), player) == key


@on_linux
@pytest.mark.quick
@pytest.mark.parametrize("switches", ["10", "01"])
def test_a_checkpoint_resumes_the_other_way(switches, monkeypatch, tmp_path):
    monkeypatch.setenv(native.SWITCH, switches[0])
    solver = Solver("leduc_poker", backend="streaming")
    solver.run(50)
    solver.save(tmp_path / "run")
    solver.run(50)
    monkeypatch.setenv(native.SWITCH, switches[1])
    resumed = Solver.load(tmp_path / "run")
    resumed.run(50)
    assert learned(resumed) == learned(solver)


@pytest.mark.parametrize(
    "make",
    [
        lambda: "misere(game=python_kuhn_poker())",
        lambda: "restricted_nash_response(game=python_kuhn_poker())",
        lambda: "restricted_nash_response(game=kuhn_poker())",
        lambda: "cached_tree(game=kuhn_poker())",
        lambda: "add_noise(game=kuhn_poker(),epsilon=0.5,seed=1)",
        lambda: "python_iterated_prisoners_dilemma(max_game_length=3)",
        lambda: "repeated_game(stage_game=matrix_rps(),num_repetitions=2)",
        lambda: pyspiel.create_repeated_game(
            pyspiel.load_game("matrix_rps"), {"num_repetitions": 2}
        ),
        lambda: "colored_trails",
        lambda: "havannah(board_size=3)",
        lambda: "tarok",
    ],
)
def test_a_game_that_could_crash_a_kernel_goes_through_python(make):
    loading.load("python_kuhn_poker")  # registers the Python games
    solver = Solver(make(), backend="streaming", sampling="outcome", batch=2, threads=2)
    assert solver._backend.calls.startswith("through Python")
    solver.run(4)
    assert solver.nodes_touched > 0


def never_ending(sampling="outcome", **options):
    found = facts.inspect(loading.load(NEVER_ENDS, stored=True))
    settings = config.combine({"backend": "streaming", "sampling": sampling}, options)
    return found, StreamingBackend(found, settings, (), Outset(np.zeros(2), False), None)


@pytest.mark.quick
@pytest.mark.parametrize("options", [{}, {"sampling": "external", "batch": 4, "threads": 2}])
def test_an_error_in_cpp_names_the_state(way, options):
    found, backend = never_ending(**options)
    for _ in range(2):
        with pytest.raises((pyspiel.SpielError, ValueError), match=r"after the moves \[\d"):
            backend.advance(1)
    assert backend.iterations == len(backend.index()) == 0
    (cursor,) = providers.new_cursors(1)
    if sys.platform == "linux":
        with pytest.raises((pyspiel.SpielError, ValueError), match=r"after the moves \[0, 0, 0"):
            list(walking.Walker(native.Native(found, cursor)).walk())


@on_linux
def test_no_native_state_leaks(monkeypatch, capfd):
    class Heap(ctypes.Structure):
        _fields_ = [
            ("before", ctypes.c_size_t * 7),
            ("used", ctypes.c_size_t),
            ("after", ctypes.c_size_t * 2),
        ]

    heap = ctypes.CFUNCTYPE(Heap)(("mallinfo2", ctypes.CDLL(None)))
    monkeypatch.delenv(native.SWITCH, raising=False)
    solver = Solver("leduc_poker", "es-mccfr", backend="streaming")
    recalling = Solver("leduc_poker", backend="streaming", max_memory_mb=0.4)  # for some histories
    _, failing = never_ending("external")

    def used_after(count):
        solver.run(5 * count)
        recalling.run(5 * count)
        for _ in range(count):
            with pytest.raises((pyspiel.SpielError, ValueError)):
                failing.advance(1)
        return heap().used

    solver.run(20_000)  # It has then met every information state.
    recalling.run(20_000)
    before = used_after(500)
    assert used_after(2000) - before < 100_000  # One state each time would be ten times that.


def failing_game(error, calls):
    """A Python game whose `returns` raises at the given calls, once they are counted from 1."""
    alive = weakref.WeakSet()
    count = [-(10**9)]

    class State(rules.State):
        def returns(self):
            alive.add(self)
            count[0] += 1
            if count[0] in calls:
                raise error()
            return super().returns()

    return rules.game(state=State), count, alive


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_error_in_python_leaves_a_solver_that_goes_on(error, batch):
    game, count, alive = failing_game(error, {7, 30})
    solver, undisturbed = (Solver(game, backend="streaming", batch=batch) for _ in range(2))
    undisturbed.run(20)
    expected = learned(undisturbed)
    del undisturbed
    count[0] = 0
    for _ in range(2):
        with pytest.raises(error, match=r"after the moves \[\d" if error is KeyError else None):
            solver.run(20 - solver.iterations)
    solver.run(20 - solver.iterations)
    assert learned(solver) == expected
    assert len(alive) < 10


@pytest.mark.parametrize(
    ("odds", "fault"),
    [([0.4, 0.4], "sum to 0.8"), ([0.5, float("nan")], "sum to nan"), ([1.25, -0.25], "include")],
)
def test_every_deal_is_checked(odds, fault):
    is_broken = []

    def chance(self, moves):
        return list(enumerate(odds)) if is_broken else rules.Rules.chance(self, moves)

    solver = Solver(rules.game(chance=chance), backend="streaming")
    is_broken.append(True)
    with pytest.raises(ValueError, match=rf"probabilities after the moves \[\] {fault}"):
        solver.run(1)


def test_wide_deep_games_with_long_odd_keys(way):
    """Each is past the room that tapes start with."""

    class Odd(rules.Rules):
        def actor(self, moves):
            return (
                rules.END if len(moves) == 1500 or moves[-1:] not in ((), (0,)) else len(moves) % 2
            )

        def legal(self, moves):
            return [0] if 0 < len(moves) < 1499 else list(range(5000))[: 2 if moves else None]

        def known(self, moves, player):
            return f"{len(moves)}\ud800é\0" + "x" * (3_000_000 if not moves else len(moves) % 9)

        def payoff(self, moves):
            return len(moves) % 3

    game = rules.game(Odd)
    streamed = Solver(game, backend="streaming", sampling="external")
    streamed.run(1)
    walked = Solver(game, "cfr", backend="compiled")
    assert walked.size == (1 + 5000 + 1498 + 2, 1500)
    own, whole = (each._backend.infostates().rows[0] for each in (streamed, walked))
    assert list(own) == list(whole) and all(key in own for key in whole)


def test_ctrl_c_ends_a_long_pass(way):
    """The pass would take minutes, and so the test would be stopped as hanging."""
    found = facts.inspect(loading.load("chess"))
    settings = config.combine({"backend": "streaming", "sampling": "chance"}, {})
    backend = StreamingBackend(found, settings, (), Outset(np.zeros(2), False), None)
    Solver("kuhn_poker", backend="streaming").run(1)  # so that the kernel is compiled

    def press():
        while backend.batch.lane["steps"][0] < 1000:
            time.sleep(0.001)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        backend.advance(1)
    assert backend.batch.lane["steps"][0] < 1_000_000 and len(backend.index()) == 0


def test_a_solver_cannot_run_inside_its_own_pass():
    solvers = []

    def key(state, player):
        for solver in solvers:
            solver.iteration()
        return state.information_state_string(player)

    solvers.append(Solver("kuhn_poker", backend="streaming", infostate_key=key))
    with pytest.raises(RuntimeError, match="inside one of its own passes"):
        solvers[0].iteration()
