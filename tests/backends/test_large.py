"""The sequence form from the walk, against the tree's and against OpenSpiel."""

import logging
import pickle
import re

import numpy as np
import pyspiel
import pytest
import reference
import small_games
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability as theirs

from vr_mccfr import Solver, estimate_variance, load_policy
from vr_mccfr.algorithms import cfr
from vr_mccfr.algorithms import exploitability as ours
from vr_mccfr.backends import choice
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.tree import walk, whole_game
from vr_mccfr.backends.tree.large import joining, leaves, model, reading
from vr_mccfr.backends.tree.large.backend import LargeBackend
from vr_mccfr.evaluation import rating
from vr_mccfr.games import facts, loading
from vr_mccfr.games.live import walking
from vr_mccfr.games.probing import census
from vr_mccfr.games.probing.playouts import Play, SizeEstimate

GAMES = [
    "leduc_poker",
    "kuhn_poker(players=4)",
    "goofspiel(num_cards=4,imp_info=True)",
    "catch(rows=5)",
    "liars_dice(dice_sides=3)",
    "sheriff(num_rounds=2)",
]


@pytest.fixture
def large(monkeypatch):
    """Returns a `Solver` that takes every game for a large one. Others stay as they are."""

    def make(game, algorithm="cfr+", **options):
        with monkeypatch.context() as patch:
            patch.setattr(whole_game, "LARGE_WALK", 0)
            return Solver(game, algorithm, **{"backend": "compiled", **options})

    monkeypatch.setattr(walk, "_WORTH_NATIVE_CALLS", 0)
    monkeypatch.setattr(leaves, "_LEAVES_A_PART", 16)
    monkeypatch.setattr(walking, "_MOST_ENTRIES", 500)
    monkeypatch.setattr(reading, "_LEAVES_A_BLOCK", 700)
    monkeypatch.setattr(joining, "_RUNS_A_TASK", 7)
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    return make


def assert_alike(one, other):
    assert isinstance(one._backend, LargeBackend) and not isinstance(other._backend, LargeBackend)
    assert (one.size, one.nodes_touched) == (other.size, other.nodes_touched)
    assert [*one._backend.infostates()] == [*other._backend.infostates()]
    np.testing.assert_allclose(one._backend.average(), other._backend.average(), atol=1e-7)
    assert [one.nash_conv(), *one.values()] == pytest.approx([other.nash_conv(), *other.values()])


@pytest.mark.quick
@pytest.mark.parametrize("game", GAMES)
def test_it_is_the_trees_game_on_any_threads(game, large, monkeypatch):
    solvers = [large(game, "cfr", threads=threads) for threads in (1, 2, 3)]
    monkeypatch.setenv("VR_MCCFR_NATIVE", "0")
    solvers.append(large(game, "cfr", threads=2))
    tree = Solver(game, "cfr", backend="compiled")
    tree.run(1)
    for solver in solvers:
        solver.run(1)
        np.testing.assert_allclose(
            solver._backend.tables().regret.sum(), tree._backend.tables().regret.sum(), atol=1e-9
        )
        assert_alike(solver, tree)
        solver.run(5)
    results = {
        (s._backend.average().tobytes(), s.nash_conv(), s._backend.fingerprint()) for s in solvers
    }
    assert len(results) == 1
    last = solvers[2]
    if last.game.get_type().provides_information_state_string:
        assert last.nash_conv() == pytest.approx(theirs.nash_conv(last.game, last.average_policy()))
    rows = last._backend.infostates()
    key_of = facts.inspect(last.game).key
    assert all(key_of(rows.replay(last.game, row), player) == key for player, key, row in rows)


@pytest.mark.parametrize("averaging", ["exact", "sampled"])
@pytest.mark.parametrize("algorithm", ["cfr", "cfr+", "dcfr", "dcfr+", "pcfr+"])
def test_every_rule_with_a_lock(algorithm, averaging, large):
    def lock(state):
        return {0: 0.3, 1: 0.7} if state.information_state_string() in ("1b", "2pb") else None

    options = {"locked": lock, "averaging": averaging, "backend": "compiled"}
    game = "kuhn_poker(players=3)"
    one, other = large(game, algorithm, threads=2, **options), Solver(game, algorithm, **options)
    for solver in (one, other):
        solver.run(8)
    assert_alike(one, other)
    for state in reference.states(one.game.new_initial_state()):
        if state.current_player() >= 0:
            try:
                expected = other.action_values(state)
            except ValueError:
                with pytest.raises(ValueError, match="never reach"):
                    one.action_values(state)
            else:
                assert one.action_values(state) == pytest.approx(expected)


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_the_first_update_is_cfrs_in_random_games(seed, players, large):
    game = small_games.random_efg(seed, players)
    solver = large(game, "cfr", threads=2)
    decisions = [s for s in reference.states(game.new_initial_state()) if s.current_player() >= 0]
    sigma = {
        reference.name(s): [1 / len(s.legal_actions())] * len(s.legal_actions()) for s in decisions
    }
    truth = reference.cfr_update(game, sigma, 0)
    solver.run(1)
    assert isinstance(solver._backend, LargeBackend)
    for state in decisions:
        if state.current_player() == 0:
            expected = [truth[reference.name(state), a] for a in range(len(state.legal_actions()))]
            assert list(solver.regrets(state).values()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.quick
def test_checkpoints_and_exports(large, tmp_path):
    solver = large("leduc_poker", "pcfr+", threads=2)
    solver.run(5)
    solver.save(tmp_path / "run")
    resumed = pickle.loads(pickle.dumps(Solver.load(tmp_path / "run", threads=1)))
    for each in (solver, resumed):
        each.run(5)
    assert isinstance(resumed._backend, LargeBackend)
    assert resumed.nash_conv() == solver.nash_conv()
    policy = solver.average_policy()
    policy.save(tmp_path / "policy.json")
    for copy in (load_policy(tmp_path / "policy.json"), pickle.loads(pickle.dumps(policy))):
        assert copy.to_dict() == policy.to_dict()
    assert estimate_variance(solver) == 0
    with pytest.raises(ValueError, match=r"does not fit|another game|differ"):
        Solver.load(tmp_path / "run", "leduc_poker(starting_player=1)")


def test_the_drop_in_nodes_are_the_trees(large, monkeypatch):
    game = pyspiel.load_game("kuhn_poker")
    on_tree = cfr.CFRSolver(game)
    monkeypatch.setattr(whole_game, "LARGE_WALK", 0)
    direct = cfr.CFRSolver(game)
    for solver in (on_tree, direct):
        solver.evaluate_and_update_policy()
    assert isinstance(direct._vr_solver._backend, LargeBackend)
    for key, node in on_tree._info_state_nodes.items():
        assert direct._info_state_nodes[key].cumulative_policy == pytest.approx(
            node.cumulative_policy
        )


@pytest.mark.parametrize("threads", [1, 3])
def test_imperfect_recall_that_playouts_miss_goes_to_the_tree(threads, large, monkeypatch):
    monkeypatch.setattr(facts.Facts, "play", Play(False, []))
    with pytest.warns(UserWarning, match="imperfect recall"):
        solver = large("liars_dice_ir(dice_sides=3)", threads=threads)
    assert solver.config.averaging == "sampled" and not isinstance(solver._backend, LargeBackend)


@pytest.mark.parametrize("fault", ["actions", "parent"])
def test_two_threads_that_disagree_about_a_row(fault):
    readers = [reading.Reader(2), reading.Reader(2)]
    found = facts.inspect(loading.load("kuhn_poker"))
    for piece, reader in enumerate(readers):
        for chunk in walking.Walker(walk.provider_for(found, found.key)[0]).walk():
            reader.read(chunk, piece, 0)
    if fault == "actions":
        readers[1].actions[-1] = 7
    else:
        readers[1].rows["parent"][-1] = 2
    with pytest.raises(
        ValueError if fault == "actions" else reading.ForgetsError,
        match=r"\[0, 7\]" if fault == "actions" else None,
    ):
        joining.join_rows(readers, 2)


def test_the_limit_is_exact(large):
    assert large("leduc_poker", max_histories=9457, threads=2).size.histories == 9457
    with pytest.raises(ValueError, match="more than max_histories=9,456"):
        large("leduc_poker", max_histories=9456, threads=2)


def test_a_game_that_outgrows_its_estimate_stops_before_memory_does(large, monkeypatch):
    monkeypatch.setattr(facts.Facts, "size", SizeEstimate(10, 10))
    with pytest.raises(
        ValueError, match=r"does not fit in memory: its first [\d,]+ histories need"
    ):
        large("leduc_poker(players=3)", max_memory_mb=1, threads=2)


def test_a_game_that_is_just_too_large_is_told_what_it_takes(caplog, monkeypatch):
    monkeypatch.delattr(walking.Walker, "walk")
    monkeypatch.setattr(model, "most_histories", lambda facts, given: given or 50_000_000)
    with caplog.at_level(logging.WARNING):
        solver = Solver("leduc_poker(players=4)", "fastest")
    assert solver.config.backend == "streaming"
    named = re.search(
        r"With max_histories=(\S+), expect a walk of about [\d,]+ s.* GB", caplog.text
    )
    assert 349_388_741 <= float(named[1]) <= 6e8
    with pytest.raises(ValueError, match="does not fit in memory"):
        Solver("leduc_poker(players=4)", "cfr+", max_histories=4e8, max_memory_mb=500)


def test_the_default_limit_follows_the_way_of_calling(monkeypatch):
    found = facts.inspect(loading.load("leduc_poker(players=3)"))
    monkeypatch.setattr("vr_mccfr.games.live.native.obstacle", lambda facts: None)
    assert (model.most_histories(found, None), model.most_histories(found, 7)) == (5e7, 7)
    monkeypatch.setattr("vr_mccfr.games.live.native.obstacle", lambda facts: "no")
    assert model.most_histories(found, None) == 2e6


def test_a_streamed_run_looks_up_each_row_once(large, monkeypatch):
    monkeypatch.setattr(whole_game, "LARGE_WALK", 0)
    solver = Solver("leduc_poker", backend="streaming", sampling="outcome")
    looked_up = []
    find = InfoStates.find
    for _ in range(3):
        solver.run(100)
        expected = theirs.nash_conv(solver.game, solver.average_policy())
        with monkeypatch.context() as patch:
            patch.setattr(InfoStates, "find", lambda *given: looked_up.append(1) or find(*given))
            assert solver.nash_conv() == pytest.approx(expected)
    assert len(looked_up) == len(solver._backend.index()) < 936


@pytest.mark.quick
def test_three_player_leduc_at_its_real_size():
    game = pyspiel.load_game("leduc_poker(players=3)")
    assert ours.nash_conv(game, policies.UniformRandomPolicy(game)) == pytest.approx(12.6112213404)
    rating.forget()


def test_a_large_game_that_is_not_known_is_walked_before_a_model_is_inferred():
    def order(game, **given):
        return next(choice.for_solving(facts.inspect(loading.load(game)), "fastest", given))

    assert order("leduc_poker(players=3)") == order("oshi_zumo(coins=11,horizon=11,min_bid=1)")
    assert order("leduc_poker(players=3)") == "compiled"
    assert (
        order("leduc_poker(players=3)", verify=False) == order("liars_dice(numdice=2)") == "hands"
    )


def test_a_census_is_exact_while_its_population_holds_every_history():
    assert census.take(pyspiel.load_game("kuhn_poker(players=3)")).mean == 617
