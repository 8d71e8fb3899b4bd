"""Rating any OpenSpiel policy, against OpenSpiel's own module."""

import pickle
import random

import numpy as np
import pyspiel
import pytest
import small_games
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import cfr
from open_spiel.python.algorithms import exploitability as theirs

from vr_mccfr import Solver, compare
from vr_mccfr.algorithms import exploitability as ours
from vr_mccfr.backends import choice, planning
from vr_mccfr.backends.protocol import NoBestResponseError, UnfitError
from vr_mccfr.evaluation import asking, rating
from vr_mccfr.experiments import runs
from vr_mccfr.games import states

KUHN = pyspiel.load_game("kuhn_poker")
DICE = "liars_dice(dice_sides=3)"
HEX = "dark_hex(num_rows=2,num_cols=2)"
GOOFSPIEL = "goofspiel(num_cards=3,imp_info=True,points_order=descending)"


@pytest.fixture(autouse=True)
def no_models():
    rating.forget()
    yield
    rating.forget()


class Arbitrary(policies.Policy):
    """Fixed by the information state, and with some actions that it never plays."""

    def __init__(self, game):
        super().__init__(game, list(range(game.num_players())))

    def action_probabilities(self, state, player_id=None):
        player = state.current_player() if player_id is None else player_id
        generator = random.Random(state.information_state_string(player))
        legal = state.legal_actions(player)
        weights = [generator.choice([0, 1, 2, 5]) for _ in legal]
        weights[generator.randrange(len(legal))] += 1
        return {a: w / sum(weights) for a, w in zip(legal, weights, strict=True)}


class Function(policies.Policy):
    def __init__(self, function):
        self.function = function

    def action_probabilities(self, state, player_id=None):
        return self.function(state)


def tabular(game):
    """Unlike `to_tabular`, this fills the rows of a simultaneous game too."""
    table, generator = policies.TabularPolicy(game), np.random.default_rng(0)
    weights = table.legal_actions_mask * generator.random(table.legal_actions_mask.shape)
    table.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
    return table


def in_cpp(game):
    return policies.python_policy_to_pyspiel_policy(tabular(game))


def solved(game, **options):
    solver = Solver(game, **options)
    solver.run(5)
    return solver.average_policy()


POLICIES = {
    "python": Arbitrary,
    "tabular": tabular,
    "cpp table": in_cpp,
    "cpp uniform": pyspiel.UniformRandomPolicy,
    "ours": solved,
    "ours streamed": lambda game: solved(game, backend="streaming"),
}


def assert_agrees(game, policy):
    expected, found = (module.nash_conv(game, policy, False) for module in (theirs, ours))
    assert found.nash_conv == pytest.approx(expected.nash_conv, abs=1e-9)
    assert found.player_improvements == pytest.approx(expected.player_improvements, abs=1e-9)
    return expected.nash_conv


@pytest.mark.parametrize("kind", POLICIES)
@pytest.mark.parametrize(
    ("name", "backend"),
    [
        ("kuhn_poker", "compiled"),
        ("kuhn_poker(players=3)", "compiled"),
        ("first_sealed_auction(max_value=3)", "compiled"),
        (DICE, "hands"),
        (HEX, "graph"),
    ],
)
def test_agrees_with_open_spiel(name, backend, kind, monkeypatch):
    game = pyspiel.load_game(name)
    policy = POLICIES[kind](game)
    monkeypatch.setattr(choice, "for_rating", lambda facts, verify: [backend])
    expected = assert_agrees(game, policy)
    assert ours.nash_conv(game, policy, use_cpp_br=True) == pytest.approx(expected, abs=1e-9)
    if name in ("kuhn_poker", DICE, HEX):
        assert ours.exploitability(game, policy) == pytest.approx(expected / 2, abs=1e-9)


@pytest.mark.parametrize(("name", "backend"), [(DICE, "hands"), (HEX, "graph")])
@pytest.mark.parametrize("same_model", [False, True])
def test_policies_of_other_backends(name, backend, same_model, monkeypatch):
    game = pyspiel.load_game(name)
    if same_model:
        monkeypatch.setattr(choice, "for_rating", lambda facts, verify: [backend])
    assert_agrees(game, solved(game, backend=backend))


@pytest.mark.parametrize("kind", ["python", "tabular", "ours"])
@pytest.mark.parametrize("name", ["matrix_brps", GOOFSPIEL])
def test_simultaneous_games(name, kind):
    game = pyspiel.load_game(name)
    assert_agrees(game, POLICIES[kind](game))


def test_a_cpp_policy_in_a_simultaneous_game():
    game = pyspiel.load_game(GOOFSPIEL)
    expected = theirs.nash_conv(game, tabular(game))
    assert ours.nash_conv(game, in_cpp(game)) == pytest.approx(expected, abs=1e-9)


def test_strings_that_leak_the_move_count(monkeypatch):
    game = pyspiel.load_game("dark_hex(num_rows=3,num_cols=2)")
    solver = pyspiel.OutcomeSamplingMCCFRSolver(game)
    for _ in range(20_000):
        solver.run_iteration()
    policy = solver.average_policy()
    expected = pyspiel.nash_conv(game, policy, True)
    assert ours.nash_conv(game, policy) == pytest.approx(expected, abs=1e-9)

    rating.forget()
    for module in ("whole_game", "large.model"):  # There is no room for a walk.
        monkeypatch.setattr(f"vr_mccfr.backends.tree.{module}.DEFAULT_MAX_HISTORIES", 1000)
    monkeypatch.setattr("vr_mccfr.backends.tree.large.model.NATIVE_MAX_HISTORIES", 1000)
    with pytest.warns(UserWarning, match="follows the tensors"):
        with pytest.raises(ValueError, match="the tensor, not the string"):
            ours.nash_conv(game, policy)
        lowest = Function(lambda state: {state.legal_actions()[0]: 1.0})
        assert ours.nash_conv(game, lowest) == 2  # A best response wins from either seat.


def test_a_constant_sum_game():
    game = pyspiel.load_efg_game(
        'EFG 2 R "" { "A" "B" }\np "" 1 1 "pick" { "l" "r" } 0\n'
        't "" 1 "" { 1 3 }\nt "" 2 "" { 4 0 }\n'
    )
    assert ours.exploitability(game, policies.UniformRandomPolicy(game)) == (4 + 1.5 - 4) / 2


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("kuhn_poker(players=3)", "2-player"),
        ("matrix_rps", "turn-based"),
        ("first_sealed_auction", "constant- or zero-sum"),
    ],
)
def test_exploitability_refuses_what_open_spiel_does(name, fault):
    game = pyspiel.load_game(name)
    for module in (theirs, ours):
        with pytest.raises(ValueError, match=fault):
            module.exploitability(game, Arbitrary(game))


def test_a_changed_table_is_rated_afresh():
    table = policies.TabularPolicy(KUHN)
    ratings = [assert_agrees(KUHN, table)]
    table.policy_for_key("2b")[:] = 0, 1
    ratings.append(assert_agrees(KUHN, table))
    table.state_lookup["2b"], table.state_lookup["0b"] = map(table.state_lookup.get, ("0b", "2b"))
    ratings.append(assert_agrees(KUHN, table))
    table.action_probabilities = Arbitrary(KUHN).action_probabilities
    ratings.append(assert_agrees(KUHN, table))
    assert len(set(ratings)) == 4


def test_the_policy_is_asked_only_where_it_matters():
    asked = set()

    def bet(state):
        asked.add(state.information_state_string())
        return {1: 1.0}

    found = ours.nash_conv(KUHN, Function(bet))
    assert len(asked) == 9 and not any(key.endswith("pb") for key in asked)
    assert found == pytest.approx(theirs.nash_conv(KUHN, Function(lambda s: {0: 0.0, 1: 1.0})))


@pytest.mark.parametrize("checked_in_full", [asking._CHECKED_IN_FULL, 0])
@pytest.mark.parametrize("backend", ["compiled", "hands", "graph"])
def test_a_policy_that_peeks_is_refused(backend, checked_in_full, monkeypatch):
    monkeypatch.setattr(choice, "for_rating", lambda facts, verify: [backend])
    monkeypatch.setattr(asking, "_CHECKED_IN_FULL", checked_in_full)
    peeking = Function(lambda state: {int(state.history()[0] > state.history()[1]): 1.0})
    with pytest.raises(ValueError, match="information state alone"):
        ours.exploitability(KUHN, peeking)


@pytest.mark.parametrize(
    ("policy", "error", "message"),
    [
        ({"0": [(0, 1.0)]}, TypeError, "must be an OpenSpiel policy"),
        (Function(lambda state: {0: 0.5}), ValueError, "sum to 1"),
        (Function(lambda state: {7: 1.0}), ValueError, "legal actions are"),
        (Function(lambda state: [0.5, 0.5]), ValueError, "not of the form"),
        (Function(lambda state: None), ValueError, "no answer"),
        (policies.TabularPolicy(KUHN, players=[0]), ValueError, "no answer for player 1"),
    ],
)
def test_bad_policies(policy, error, message):
    with pytest.raises(error, match=message):
        ours.nash_conv(KUHN, policy)


def test_our_policy_for_another_game_is_refused():
    with pytest.raises(ValueError, match="is a policy for kuhn_poker"):
        ours.nash_conv(pyspiel.load_game(DICE), solved(KUHN))


@pytest.fixture
def modelled(monkeypatch):
    """The titles of the games for which a model was attempted."""
    titles, judge = [], planning.judge
    monkeypatch.setattr(planning, "judge", lambda f, *n: titles.append(f.title) or judge(f, *n))
    return titles


def test_the_last_few_models_are_kept(modelled):
    def rate(value):
        game = pyspiel.load_game("first_sealed_auction", {"max_value": value})
        assert_agrees(game, Arbitrary(game))
        return len(modelled)

    assert [rate(value) for value in (2, 2, 3, 4, 5, 2, 6, 2, 3)] == [1, 1, 2, 3, 4, 4, 5, 5, 6]


def test_a_refusal_is_kept(modelled):
    game = small_games.load("absent_minded")
    for _ in range(2):
        with pytest.raises(NoBestResponseError, match="recall"):
            ours.nash_conv(game, policies.UniformRandomPolicy(game))
    assert len(modelled) == 1


def test_games_of_one_name_have_their_own_models():
    for text in (small_games.SKEWED, small_games.SKEWED.replace("{ 5 -5 }", "{ 9 -9 }")):
        game = pyspiel.load_efg_game(text)
        assert_agrees(game, policies.UniformRandomPolicy(game))


def test_a_changed_python_game_is_modelled_again(modelled):
    game = small_games.Corridor({"length": 4})
    policy = Function(lambda state: {0: 0.25, 1: 0.75})
    before = assert_agrees(game, policy)
    assert assert_agrees(game, policy) == before and len(modelled) == 1
    game.length = 3
    assert assert_agrees(game, policy) != before


def test_compare_rates_a_peer(tmp_path, modelled):
    limits = {"iterations": 10, "seconds": None, "seeds": 1, "jobs": 1, "progress": False}
    result = compare(KUHN, ["python-cfr", "cpp-cfr"], output=tmp_path, **limits)
    solver, expected = cfr.CFRSolver(KUHN), {}
    for iteration in range(1, 11):
        solver.evaluate_and_update_policy()
        expected[iteration] = theirs.exploitability(KUHN, solver.average_policy())
    assert {point.solver for point in result.points} == {"python-cfr", "cpp-cfr"}
    for point in result.points:
        assert point.measure == "exploitability"
        assert point.value == pytest.approx(expected[point.iteration], abs=1e-9)
    assert len(modelled) == 1


def test_a_peer_plays_matches_where_a_rating_costs_too_much(monkeypatch):
    solver = cfr.CFRPlusSolver(KUHN)
    solver.average_policy = lambda: Arbitrary(KUHN)
    rate = runs.rater(KUHN, solver)
    monkeypatch.setattr(runs, "AFFORDABLE_SECONDS", 0)
    assert rate()[0] == runs.AGAINST_UNIFORM
    monkeypatch.setattr(runs, "AFFORDABLE_SECONDS", np.inf)
    expected = theirs.exploitability(KUHN, Arbitrary(KUHN))
    assert rate() == ("exploitability", pytest.approx(expected))


@pytest.mark.parametrize(
    "text", ["liars_dice(dice_sides=4)", "goofspiel(num_cards=4,imp_info=True)"]
)
def test_a_streamed_run_is_rated_on_a_model_if_it_cannot_be_walked(text, monkeypatch):
    solver = Solver(text, backend="streaming")
    solver.run(50)
    policy, state = solver.average_policy(), next(states.decisions(solver.game))
    walked = pickle.loads(pickle.dumps(solver))
    expected = walked.action_values(state)

    def too_large(*_):
        raise UnfitError("it is too large")

    monkeypatch.setattr("vr_mccfr.backends.tree.whole_game.walk", too_large)
    assert solver.nash_conv() == pytest.approx(pyspiel.nash_conv(solver.game, policy.to_dict()))
    assert solver.action_values(state) == pytest.approx(expected)
    assert solver.verified
