"""Poker with no abstraction, against OpenSpiel, brute force and the walked tree."""

import pickle
import random

import numba
import numpy as np
import pyspiel
import pytest
from card_games import brute_force, limit, no_limit, scramble
from open_spiel.python.algorithms import exploitability
from open_spiel.python.policy import UniformRandomPolicy

import vr_mccfr
from vr_mccfr import Solver, load_policy, poker, subgame
from vr_mccfr.algorithms import exploitability as drop_in
from vr_mccfr.backends.cards.exact import showdowns, traversal
from vr_mccfr.games import moves, states

LEDUC = limit(2, 3, 1, "0 1", raises=2)
TWO_ROUNDS = limit(3, 2, 1, "0 1 1")
ONE_BOARD_ROUND = {
    "leduc": LEDUC,
    "no board": limit(3, 3, 2, "0"),
    "a flop of two": limit(3, 2, 1, "0 2", blind="2 1", first="2 1"),
    "two hole cards": limit(2, 3, 2, "0 1"),
    "a board before the betting": limit(2, 3, 1, "1 0"),
    "a round without cards": limit(2, 2, 1, "0 0 1"),
    "unequal stacks": no_limit(4, 2, 1, "0 1", "7 20"),
    "half-pot bets": no_limit(2, 2, 1, "0 1", "14 14", "fchpa"),
    "every bet": no_limit(1, 4, 1, "0 1", "6 5", "fullgame"),
    "no bets": no_limit(2, 3, 1, "0 1", "9 9", "fc"),
    "a blind that is all-in": no_limit(2, 3, 1, "0 1", "2 9"),
}


def spot(board, ranges, **more):
    return poker.spot(board, ranges, **{"pot": 10, "stack": 10, "bets": "a", "raises": "a"} | more)


def hold_em(line, ranges):
    game = no_limit(4, 13, 2, "0 3 1 1", "6 6")
    return subgame(moves.replay(game, f"2c 2d 3c 3d {line}".split()), ranges)


REMEMBERED = {
    "two board rounds": lambda: TWO_ROUNDS,
    "three, with all-ins": lambda: no_limit(2, 3, 1, "0 1 1 1", "5 9"),
    "a river": lambda: spot(
        "QsJh2h8d8c", ("AA,AhKh,32s:0.3", "AKs,QQ:0.5"), bets="50%,a", stack=30
    ),
    "a turn with two suits alike": lambda: spot("QsJh2h8s", ("AcKc,AdKd,7h6h", "AcAd,TsTh:0.5")),
    "a turn whose ranges tell suits apart": lambda: spot(
        "QsJh2h8s", ("AcKc,AdKd:0.5", "AcAd,KcQc")
    ),
    "a subgame before the river": lambda: hold_em(
        "call call Js 6d 2h call call 8h call call", ("AcAd,5h4h", "AcKc,KdKs")
    ),
}


def assert_rated_as_by_brute_force(solver):
    found = brute_force(solver.game, solver.average_policy().action_probabilities)
    close = {"abs": 1e-9 * solver.game.max_utility()}
    assert solver.exploitability() == pytest.approx(found.exploitability, **close)
    assert solver.values() == pytest.approx(found.values, **close)
    assert solver.size == found.size
    for state, values in random.Random(0).choices(found.action_values, k=40):
        if values is None:
            with pytest.raises(ValueError, match="never reach"):
                solver.action_values(state)
        else:
            assert solver.action_values(state) == pytest.approx(values, **close)


@pytest.mark.parametrize("name", ONE_BOARD_ROUND)
def test_the_judge_is_open_spiels(name):
    game = ONE_BOARD_ROUND[name]
    solver = scramble(Solver(game, "cfr", backend="cards"))
    theirs = exploitability.exploitability(game, solver.average_policy())
    assert solver.verified
    assert solver.exploitability() == pytest.approx(theirs, abs=1e-9 * game.max_utility())
    assert_rated_as_by_brute_force(solver)
    table = pyspiel.TabularPolicy(solver.average_policy().to_dict())
    assert pyspiel.exploitability(game, table) == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("name", REMEMBERED)
def test_the_judge_remembers_the_order_of_the_cards(name):
    assert_rated_as_by_brute_force(scramble(Solver(REMEMBERED[name](), "cfr", backend="cards")))


@pytest.mark.parametrize(
    "regrets", ["plain", "plus", "linear", "discounted", "discounted+", "predictive+"]
)
def test_every_rule_has_the_iterates_of_the_walked_tree(regrets):
    """Uneven weights leave no two actions tied, where rounding would decide."""
    game = spot("QsJh2h8s", ("AcKc:0.9,AdKd:0.9,7h6h:0.37", "AcAd:0.83,TsTh:0.5,Th9h:0.11"), pot=7)
    ours, walked = (Solver(game, "cfr", regrets=regrets, backend=b) for b in ("cards", "compiled"))
    for solver in (ours, walked):
        solver.run(6)
    assert ours.exploitability() == pytest.approx(walked.exploitability(), rel=1e-4)
    assert ours.values() == pytest.approx(walked.values(), rel=1e-4)


def test_it_converges_and_a_steep_average_does_not_overflow():
    solver = Solver(LEDUC, "fastest", backend="cards", gamma=16)
    solver.run(2_000)
    assert solver.exploitability() < 1e-3
    assert solver.values()[0] == pytest.approx(Solver(LEDUC, "fastest").values()[0], abs=1)


@pytest.mark.parametrize(
    "game",
    [no_limit(3, 3, 1, "0 1 1", "20 20"), no_limit(3, 3, 2, "0", "90 90", "fchpa")],
    ids=["boards", "one round of betting"],
)
def test_threads_and_resuming_change_nothing(game, monkeypatch, tmp_path):
    monkeypatch.setattr("vr_mccfr.backends.cards.exact.traverser._WORK_FOR_THREADS", 0)
    monkeypatch.setattr("vr_mccfr.runtime.thread_pool.cores", lambda: 8)
    results = set()
    for threads in (1, 2, 5):
        solver = Solver(game, "dcfr+", backend="cards", threads=threads)
        assert solver._backend._traverser._pool.size == threads
        is_river = game.get_parameters()["numRounds"] == 1
        assert bool(solver._backend._traverser._parts) == (is_river and threads > 1)
        solver.run(7 * threads)
        solver.save(tmp_path / "run")
        for copy in (solver, Solver.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))):
            copy.run(60 - 7 * threads)
            results.add((copy.exploitability(), copy._backend.average().tobytes()))
    assert len(results) == 1


def test_a_policy_is_a_snapshot_that_is_copied_only_when_it_must_be():
    solver = Solver(LEDUC, "cfr+", backend="cards")
    solver.run(5)
    table = solver._backend.tables["average"]
    solver.exploitability()
    solver.run(5)
    assert solver._backend.tables["average"] is table
    policy = solver.average_policy()
    before = policy.to_dict()
    solver.run(5)
    assert policy.to_dict() == before != solver.average_policy().to_dict()


@pytest.mark.parametrize("game", [LEDUC, TWO_ROUNDS], ids=["listed", "as a table"])
def test_policy_files_and_pickles_hold_the_whole_policy(game, tmp_path):
    solver = scramble(Solver(game, "cfr", backend="cards"))
    policy = solver.average_policy()
    policy.save(tmp_path / "p.json")
    policy.save(tmp_path / "p.csv")
    for copy in (load_policy(tmp_path / "p.json"), pickle.loads(pickle.dumps(policy))):
        assert all(copy(state) == policy(state) for state in states.decisions(game))
        assert drop_in.exploitability(game, copy) == pytest.approx(
            solver.exploitability(), abs=1e-12
        )


def test_strings_that_forget_the_order_are_not_followed_and_it_says_so(caplog):
    solver = Solver(TWO_ROUNDS, "fastest")
    assert solver.config.backend == "cards" and "follow the history" in caplog.text
    solver.run(target=1e-3)
    assert solver.average_policy().to_dict() and "not the whole policy" in caplog.text


def test_a_lock_that_tells_suits_apart():
    def clubs_raise(state):
        if state.current_player() == 1 and state.history()[1] % 2 == 0:
            return {state.legal_actions()[-1]: 0.75, state.legal_actions()[0]: 0.25}
        return None

    for locked in (clubs_raise, {0: UniformRandomPolicy(LEDUC)}):
        ours, walked = (
            Solver(LEDUC, "cfr+", backend=b, locked=locked) for b in ("cards", "compiled")
        )
        assert ours.nash_conv() == pytest.approx(walked.nash_conv(), abs=1e-6)
        for solver in (ours, walked):
            solver.run(target=1e-4)
        assert ours.values() == pytest.approx(walked.values(), abs=4e-4)
        assert pickle.loads(pickle.dumps(ours)).nash_conv() == ours.nash_conv()


def test_the_size_of_flop_hold_em_and_refusing_what_does_not_fit():
    with pytest.raises(ValueError, match=r"1,819,282,608 information states need 1\.\d GB.*shrink"):
        Solver("flop_holdem", "dcfr+", max_memory_mb=500)
    with pytest.raises(ValueError, match=r"information states need .* TB, and this machine"):
        Solver("limit_holdem", "cfr+", backend="cards")


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("leduc_poker", {}, "not universal_poker"),
        (limit(2, 4, 3, "0"), {}, "one or two cards"),
        (LEDUC, {"sampling": "public"}, "Use sampling='full'"),
        (LEDUC, {"infostate_key": lambda state, player: ""}, "not offered"),
        ("no_limit_holdem(bettingAbstraction=fullgame)", {}, "betting sequences"),
    ],
)
def test_refusals(game, options, message):
    with pytest.raises(ValueError, match=message):
        Solver(game, "fastest", backend="cards", **options)


def test_who_takes_the_cards_backend():
    larger = limit(2, 13, 1, "0 1", raises=2)
    assert Solver(larger, "fastest").config.backend == "cards"
    assert Solver(LEDUC, "fastest").config.backend == "compiled"
    for algorithm in ("auto", "cfr+", "vr-mccfr+"):
        assert Solver(larger, algorithm, max_histories=50_000).config.backend == "hands"
    assert Solver(limit(2, 4, 3, "0"), "fastest").config.backend != "cards"
    assert Solver(REMEMBERED["a river"]()).config.backend == "cards"


def test_bots_and_matches_take_the_policy():
    solver = Solver(LEDUC, "fastest", backend="cards")
    solver.run(100)
    assert vr_mccfr.head_to_head(LEDUC, solver.average_policy(), games=400).low > 0
    assert solver.current_policy().to_dict() != solver.average_policy().to_dict()


@pytest.mark.sweep
def test_the_kernels_are_float32_simd():
    solver = Solver(LEDUC, "cfr+", backend="cards")
    traverser = solver._backend._traverser
    packed, room, zero = traverser.model.packed, traverser._top, np.uint64(0)
    fixed = packed, traverser.tables, room, traversal.Job(zero, 0)
    for kernel, arguments, wanted in (
        (showdowns.evaluate, (packed, room.batch, room.vectors, zero, zero, True), "fsub"),
        (traversal.descend, (*fixed, zero, zero), "fdiv"),
        (traversal.ascend, (*fixed, zero), "fmul"),
    ):
        fresh = numba.njit(_nrt=False, error_model="numpy")(kernel.py_func)
        fresh.compile(tuple(map(numba.typeof, arguments)))
        code = next(iter(fresh.inspect_llvm().values()))
        assert f"{wanted} <8 x float>" in code and f"{wanted} float" not in code
