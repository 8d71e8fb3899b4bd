"""A figure from an inferred model is true, or says that it is unverified."""

import itertools
import pickle
import re
import tracemalloc
import warnings

import numpy as np
import pyspiel
import pytest
import rare_rules
import rules
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability as open_spiel_measures
from open_spiel.python.policy import UniformRandomPolicy
from rare_rules import Ballot, Detour, HighCard

from vr_mccfr import Solver
from vr_mccfr.algorithms import exploitability
from vr_mccfr.backends import planning
from vr_mccfr.backends.graph import positions, survey
from vr_mccfr.backends.hands import claims as hands_checks
from vr_mccfr.backends.protocol import NoBestResponseError, UnverifiedWarning
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.games import facts, loading
from vr_mccfr.policy import index_of

# Each kind of rare rule, and the backend that might take its game for one of its own.
KINDS = {
    rare_rules.CallerWinsTies: "hands",
    rare_rules.HiddenCoin: "hands",
    rare_rules.PaidLook: "hands",
    rare_rules.Misdeal: "hands",
    rare_rules.Spoiler: "hands",
    rare_rules.Market: "hands",
    Ballot: "graph",
    Detour: "graph",
}
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


@pytest.fixture
def as_if_large(monkeypatch):
    """Small games get the shortcuts, and the order of backends, that large ones do."""
    monkeypatch.setattr(side_by_side, "WALKABLE", 0)
    monkeypatch.setattr("vr_mccfr.backends.choice.CHEAP_WALK", 0)
    # The playouts shrink with the games.
    monkeypatch.setattr("vr_mccfr.games.probing.playouts._LOOKS", 300)
    monkeypatch.setattr("vr_mccfr.games.probing.replays._STEPS", 50)
    monkeypatch.setattr("vr_mccfr.backends.tree.flat._REPLAYED_MOVES", 50)
    monkeypatch.setattr("vr_mccfr.backends.graph.claims._LEAST_LINES", 100)
    monkeypatch.setattr(survey, "_PYTHON_STEPS", 1000)
    monkeypatch.setattr(hands_checks, "_FURTHER_PYTHON_MOVES", 3000)


@pytest.fixture
def without_playouts(monkeypatch):
    """As in a game so large that playouts never meet its rare rule."""
    monkeypatch.setattr(side_by_side.Auditor, "probe", lambda *_: None)
    monkeypatch.setattr(hands_checks.HandsChecks, "probe_further", lambda _: None)
    monkeypatch.setattr(survey, "_PLAYOUTS", 1)


def assert_true(solver):
    solver.run(20)
    values, nash_conv, size = rare_rules.true_figures(solver.game, solver.average_policy())
    assert solver.values() == pytest.approx(values, abs=1e-9)
    assert solver.nash_conv() == pytest.approx(nash_conv, abs=1e-9)
    assert solver.size == size


def solver_or_none(game, *arguments, **options):
    try:
        return Solver(game, *arguments, **options)
    except ValueError as refusal:
        assert f"does not fit backend={options['backend']!r}" in str(refusal)
        return None


@each_kind
def test_a_rare_rule_gets_true_figures(kind, as_if_large, without_playouts):
    game = rare_rules.game(kind)
    for solver in (Solver(game, "fastest"), solver_or_none(game, "cfr+", backend=KINDS[kind])):
        if solver is not None:
            assert solver.verified
            assert_true(solver)
    uniform = UniformRandomPolicy(game)
    expected = rare_rules.true_figures(game, uniform)[1]
    assert exploitability.nash_conv(game, uniform) == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*are unverified")
@each_kind
def test_playouts_alone_find_these_rules(kind, as_if_large):
    assert_true(Solver(rare_rules.game(kind), "fastest", verify=False))


def test_a_second_way_into_each_position_finds_a_unanimous_vote(as_if_large):
    with pytest.raises(ValueError, match=r"does not fit backend='graph'.*\[2, 2, 2, 2, 2, 2, 2, 2"):
        Solver(rare_rules.game(Ballot, rules.State, players=14), backend="graph")


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.sweep) for k in range(1, 8))]
)
@pytest.mark.parametrize("backend", ["hands", "graph"])
@pytest.mark.parametrize("rare", rare_rules.RARE_KINDS)
def test_every_verified_figure_of_a_random_game(rare, backend, seed, as_if_large, without_playouts):
    game = rules.Game(rare_rules.Generated(seed, backend, rare), rare_rules.StrictState)
    chosen, forced = Solver(game, "fastest"), solver_or_none(game, "cfr+", backend=backend)
    if rare == "nothing":
        assert forced is not None and chosen.config.backend != "compiled"
    for solver in filter(None, (chosen, forced)):
        assert solver.verified
        assert_true(solver)


def test_tiny_bridge_is_rated_as_open_spiel_rates_it():
    solver = Solver("tiny_bridge_2p", "fastest")
    solver.run(50)
    table = pyspiel.TabularPolicy(solver.average_policy().to_dict())
    assert solver.verified
    assert solver.nash_conv() == pytest.approx(pyspiel.nash_conv(solver.game, table), abs=1e-9)


def test_a_deck_that_is_not_fair_is_noticed(monkeypatch):
    def chance(self, moves):
        outcomes = rules.Rules.chance(self, moves)
        if moves == (6, 5, 4):
            outcomes[:2] = (0, outcomes[0][1] * 1.5), (1, outcomes[1][1] * 0.5)
        return outcomes

    monkeypatch.setattr("vr_mccfr.games.deals.opening_deals._MOST_LISTED", 100)
    fair = rules.game(rare_rules.Spoiler, cards=7, cap=0)
    assert Solver(fair, backend="hands").verified
    with pytest.raises(ValueError, match="one shuffled deck"):
        Solver(rules.game(rare_rules.Spoiler, cards=7, cap=0, chance=chance), backend="hands")


@pytest.mark.parametrize("algorithm", ["auto", "fastest", "cfr+"])
def test_beyond_the_walks_limit_a_model_warns_once(algorithm, as_if_large):
    game = rare_rules.game(HighCard, cards=3)
    with pytest.warns(UnverifiedWarning, match="assumes that.*verify=True.* all 193 hist") as said:
        solver = Solver(game, algorithm, max_histories=100)
        solver.run(5)
        solver.nash_conv()
    assert (len(said), solver.config.backend, solver.verified) == (1, "hands", False)
    assert Solver(game, algorithm, max_histories=100, verify=True).verified
    assert Solver(game, algorithm, max_histories=193, backend="hands").verified


@pytest.mark.parametrize("backend", ["hands", "graph"])
def test_the_mark_survives_and_loading_can_verify(backend, tmp_path, monkeypatch, as_if_large):
    game, path = rare_rules.game(HighCard, cards=3), tmp_path / "run"
    with pytest.warns(UnverifiedWarning):
        solver = Solver(game, backend=backend, verify=False)
    solver.save(path)
    with pytest.warns(UnverifiedWarning, match="are unverified"):
        assert not Solver.load(path, game).verified
    assert not index_of(pickle.loads(pickle.dumps(solver.average_policy()))).verified

    solver = Solver.load(path, game, verify=True)
    solver.save(path)
    monkeypatch.setattr(
        side_by_side.Auditor, "walk", None
    )  # A comparison that took hours is not redone.
    monkeypatch.setattr(
        "vr_mccfr.backends.verify.doubts._compares", lambda _, limits: limits.verify
    )
    assert solver.verified and Solver.load(path, game).verified
    assert index_of(pickle.loads(pickle.dumps(solver.average_policy()))).verified


def test_an_unverified_run_that_turns_out_wrong_keeps_its_policy(tmp_path, without_playouts):
    game, path = rare_rules.game(Detour), tmp_path / "run"
    with pytest.warns(UnverifiedWarning):
        solver = Solver(game, "cfr+", backend="graph", verify=False)
    solver.run(5)
    solver.save(path)
    for options in ({"verify": True}, {"verify": False}):
        with pytest.warns(UnverifiedWarning, match="solved on a wrong model"):
            loaded = Solver.load(path, game, **options)
        loaded.save(path)
        assert loaded.average_policy().to_dict() == solver.average_policy().to_dict()
        assert not loaded.verified and loaded.size == (None, None)
        with pytest.raises(NoBestResponseError, match="wrong model"):
            loaded.values()


def test_verify_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("vr_mccfr.runtime.progress_bars._PATIENCE_SECONDS", 0)
    Solver("leduc_poker", backend="hands")
    assert "Verifying" not in capsys.readouterr().err
    Solver("leduc_poker", backend="hands", verify=True)
    assert "Verifying" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "key", "error"),
    [(0, "new", side_by_side.FinerError), (-5, "0", side_by_side.CoarserError)],
)
def test_rows_are_compared_with_those_met_long_before(row, key, error, monkeypatch):
    monkeypatch.setattr(side_by_side, "_RECENT_ROWS", 7)
    pairing = side_by_side._Pairing()
    for number in itertools.chain(range(50), range(50)):
        pairing.add(number, 0, str(number))
    pairing.finish()
    with pytest.raises(error):
        pairing.add(row, 0, key)
        pairing.finish()


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_row_that_was_compared_takes_a_few_bytes(monkeypatch):
    monkeypatch.setattr(side_by_side, "_RECENT_ROWS", 500)
    pairing, rows = side_by_side._Pairing(), 20_000
    peak = peak_bytes(lambda: any(pairing.add(k, 0, f"{k:1000}") for k in range(rows)))
    assert peak < 50 * rows


@pytest.mark.parametrize("method", ["shown", "observed"])
def test_long_strings_cost_the_survey_little(method):
    made = itertools.count()
    changes = {method: lambda self, moves, *_: f"{moves} {next(made) * 0:1000000}"}
    found = facts.inspect(rules.game(Detour, **changes))
    assert peak_bytes(lambda: survey.take(found, positions.sight_of(found))) < 20e6
    assert next(made) < 50


def test_a_large_matrix_is_not_asked_for_its_text():
    table = np.random.default_rng(0).normal(size=(60, 60))
    found = facts.inspect(loading.load(pyspiel.create_matrix_game(table, -table)))
    assert not survey.take(found, positions.sight_of(found)).rule.with_text


def registered():
    loading.load("python_kuhn_poker")  # registers the Python games
    return [kind.short_name for kind in pyspiel.registered_games() if kind.default_loadable]


def best_return(state):
    """In a game for one player who sees everything."""
    if state.is_terminal():
        return state.returns()[0]
    if state.is_chance_node():
        return sum(odds * best_return(state.child(a)) for a, odds in state.chance_outcomes())
    return max(best_return(state.child(action)) for action in state.legal_actions())


def open_spiel_nash_conv(solver):
    game, policy = solver.game, solver.average_policy()
    if not game.get_type().provides_information_state_string:  # Its best responses need them.
        (value,) = expected_game_score.policy_value(game.new_initial_state(), [policy])
        return best_return(game.new_initial_state()) - value
    if solver.size.histories > 200_000:  # The Python module would take many minutes.
        if game.get_type().short_name == "python_tic_tac_toe":  # And so would its slow states.
            game = pyspiel.load_game("tic_tac_toe")
        return pyspiel.nash_conv(game, policy.to_dict())
    return open_spiel_measures.nash_conv(game, policy)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize("name", registered())
def test_every_game_that_can_be_walked_is_rated_as_open_spiel_rates_it(name):
    try:
        planning.walked_judge(facts.inspect(loading.load(name)))
    except NoBestResponseError as refusal:
        pytest.skip(str(refusal)[:100])
    except ValueError as refusal:
        if not re.search(
            "mean-field game|no numbered actions|no information-state s", str(refusal)
        ):
            raise
        pytest.skip(str(refusal)[:100])
    solver = Solver(name, "fastest")
    solver.run(30)
    game, policy = solver.game, solver.average_policy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = open_spiel_nash_conv(solver)
    assert solver.verified
    assert solver.nash_conv() == pytest.approx(theirs, rel=1e-9, abs=1e-9)
    assert exploitability.nash_conv(game, policy) == pytest.approx(theirs, rel=1e-9, abs=1e-9)
