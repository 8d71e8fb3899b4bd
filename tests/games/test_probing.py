"""What it costs to get to know a game in Python, counted in moves, and odd ways to write one."""

import pickle
import random

import numpy as np
import pyspiel
import pytest
import rules
from open_spiel.python.algorithms import cfr as their_cfr
from open_spiel.python.algorithms import exploitability as their_measures
from open_spiel.python.policy import UniformRandomPolicy
from rules import END, Rules, State

from vr_mccfr import Solver, head_to_head, load_policy
from vr_mccfr.algorithms import cfr, exploitability, outcome_sampling_mccfr
from vr_mccfr.games.identity import behaviour, records


class Counted(State):
    moves_made = 0

    def _apply_action(self, action):
        Counted.moves_made += 1
        super()._apply_action(action)


def moves_for(work):
    before = Counted.moves_made
    work()
    return Counted.moves_made - before


class Tiny(Rules):
    """15 histories: a coin, a claim and a guess."""

    def actor(self, moves):
        return (rules.CHANCE, 0, 1, END)[len(moves)]

    def chance(self, moves):
        return [(0, 0.7), (1, 0.3)]

    def payoff(self, moves):
        return moves[1] - 2 * (moves[0] == moves[2])

    def known(self, moves, player):
        return f"{player} {moves[player:2]}"


class Large(Rules):
    """Each player gets one of 1,000 numbers, and then they take eight hidden turns."""

    def actor(self, moves):
        return END if len(moves) == 10 else rules.CHANCE if len(moves) < 2 else len(moves) % 2

    def chance(self, moves):
        return [(number, 0.001) for number in range(1000)]

    def payoff(self, moves):
        return sum(moves) % 3 - 1

    def known(self, moves, player):
        return f"{player} {moves[player::2]} {len(moves)}"


@pytest.mark.parametrize(
    "work",
    [
        cfr.CFRSolver,
        lambda game: Solver(game, backend="streaming"),
        lambda game: exploitability.nash_conv(game, UniformRandomPolicy(game)),
    ],
)
def test_a_tiny_game_costs_a_few_walks(work):
    assert moves_for(lambda: work(rules.Game(Tiny(), Counted))) <= 20 * 15


def test_a_large_game_is_probed_briefly_and_once(tmp_path):
    game, solvers = rules.Game(Large(), Counted), []
    assert moves_for(lambda: solvers.append(Solver(game, sampling="outcome"))) < 6_000
    assert moves_for(lambda: Solver(game, backend="streaming")) < 400
    (solver,) = solvers
    assert moves_for(lambda: pickle.dumps(solver)) < 1_000
    assert moves_for(lambda: (pickle.dumps(solver), solver.save(tmp_path / "run"))) == 0
    assert moves_for(lambda: Solver.load(tmp_path / "run", game)) < 500


def test_a_game_that_changes_is_described_anew(tmp_path, monkeypatch):
    game = rules.Game(Large())
    Solver(game, backend="streaming").save(tmp_path / "old")
    monkeypatch.setattr(Large, "payoff", lambda self, moves: sum(moves) % 2)
    Solver(game, backend="streaming").save(tmp_path / "new")
    assert Solver.load(tmp_path / "new", game).iterations == 0
    with pytest.raises(ValueError, match="is a different one"):
        Solver.load(tmp_path / "old", game)


def test_a_record_of_long_play_is_compared_with_long_play(monkeypatch):
    """Before version 4, no play was brief."""
    game = rules.Game(Large())
    with monkeypatch.context() as patch:
        patch.setattr(behaviour, "_MANY_ENDINGS", np.inf)
        record = records.describe(game)
    assert record != records.describe(game)
    assert records.rebuild(record, game, "It") is game


def hiding(name):
    """Kuhn poker whose states and game have an attribute of this name, unless that is needed."""

    class Hiding(State):
        def __init__(self, game):
            super().__init__(game)
            if not hasattr(rules.Game, name) or name == "num_players":
                setattr(self, name, ["mine"])

    game = rules.game(state=Hiding, observable=True)
    if name != "num_players":
        setattr(game, name, 7)
    return game


@pytest.mark.parametrize(
    "name",
    [
        *("history", "history_str", "full_history", "num_players", "move_number", "rewards"),
        *("action_to_string", "min_utility", "max_utility", "max_game_length", "utility_sum"),
        *("full_state", "full_game", "own_state", "deals_cards"),
    ],
)
def test_an_attribute_may_have_the_name_of_a_method(name, tmp_path):
    game, plain = hiding(name), rules.game(observable=True)
    for backend in ("compiled", "hands", "graph", "streaming"):
        solver, expected = (Solver(each, backend=backend) for each in (game, plain))
        solver.run(50)
        expected.run(50)
        policy = solver.average_policy()
        assert policy.to_dict() == expected.average_policy().to_dict()
        assert their_measures.nash_conv(plain, policy) == pytest.approx(solver.nash_conv())
    assert exploitability.exploitability(game, policy) == pytest.approx(expected.exploitability())
    assert head_to_head(game, policy, games=4).games == 4
    solver.save(tmp_path / "run")
    policy.save(tmp_path / "policy.json")
    assert Solver.load(tmp_path / "run", game).nash_conv() == pytest.approx(expected.nash_conv())
    assert load_policy(tmp_path / "policy.json", game).to_dict() == policy.to_dict()


def test_history_may_be_a_method_that_gives_something_else():
    class Logged(State):
        def history(self):
            return [f"move {move}" for move in self.moves]

    solver = Solver(rules.game(state=Logged), "cfr+")
    solver.run(100)
    assert solver.exploitability() < 0.01 and "0" in repr(solver.average_policy())


class View:
    """Forwards to a game or a state, and forbids the opening bet."""

    def __init__(self, real):
        self.real = real

    def __getattr__(self, name):
        return getattr(object.__getattribute__(self, "real"), name)

    def new_initial_state(self):
        return View(self.real.new_initial_state())

    def child(self, action):
        return View(self.real.child(action))

    def legal_actions(self, *player):
        return self.real.legal_actions(*player)[: 1 if len(self.real.history()) == 2 else None]


def test_a_forwarding_game_is_solved_rated_and_stored(tmp_path):
    view = View(pyspiel.load_game("kuhn_poker"))
    ours, theirs = cfr.CFRPlusSolver(view), their_cfr.CFRPlusSolver(view)
    for _ in range(5):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    tables = [each.average_policy().action_probability_array for each in (ours, theirs)]
    np.testing.assert_allclose(*tables, atol=1e-12)
    sampler = outcome_sampling_mccfr.OutcomeSamplingSolver(view, seed=0)
    for _ in range(2_000):
        sampler.iteration()
    policy = sampler.average_policy()
    assert policy(view.new_initial_state().child(2).child(0)) == {0: 1.0}
    rated = exploitability.nash_conv(view, policy)
    assert rated == pytest.approx(their_measures.nash_conv(view, policy)) and rated < 0.05
    solver = Solver(view, "cfr+")
    solver.run(5)
    solver.save(tmp_path / "run")
    for again in (Solver.load(tmp_path / "run", view), pickle.loads(pickle.dumps(solver))):
        assert again.nash_conv() == solver.nash_conv()
    with pytest.raises(ValueError, match="convert_to_turn_based"):
        Solver(View(pyspiel.load_game("matrix_rps")))


NOISY = "add_noise(game=kuhn_poker(),epsilon=1.0,seed=1)"


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize(
    "text", [NOISY, f"misere(game={NOISY})", "add_noise(game=matrix_rps(),epsilon=1.0,seed=1)"]
)
def test_added_noise_is_the_same_after_loading(text, backend, tmp_path):
    solver = Solver(text, backend=backend)
    solver.run(500)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy.json")
    policy, expected = load_policy(tmp_path / "policy.json"), solver.nash_conv()
    assert Solver.load(tmp_path / "run").nash_conv() == expected
    assert their_measures.nash_conv(policy.game, policy) == pytest.approx(expected)


def test_noise_that_was_drawn_in_another_order_gives_no_figure(tmp_path):
    game = pyspiel.load_game(NOISY)
    game.new_initial_state().child(2).child(1).child(1).child(1).returns()
    solver = Solver(game, backend="streaming")
    solver.run(50)
    solver.save(tmp_path / "run")
    assert Solver.load(tmp_path / "run", game).nash_conv() == solver.nash_conv()
    loaded = Solver.load(tmp_path / "run")
    assert loaded.average_policy().to_dict() == solver.average_policy().to_dict()
    with pytest.raises(ValueError, match="draws each payoff on first use"):
        loaded.nash_conv()


def test_a_python_game_that_draws_each_payoff_once_gives_no_other_figure(tmp_path):
    def new_game():
        drawn, generator = {}, random.Random(0)

        def payoff(self, moves):
            if moves not in drawn:
                drawn[moves] = generator.random()
            return drawn[moves]

        game = rules.game(payoff=payoff)
        game.generator = generator
        return game

    solver = Solver(game := new_game(), backend="streaming")
    solver.run(50)
    solver.save(tmp_path / "run")
    assert Solver.load(tmp_path / "run", game).nash_conv() == solver.nash_conv()
    with pytest.raises(ValueError, match=r"first use|a different one"):
        Solver.load(tmp_path / "run", new_game()).nash_conv()


def test_a_wrapper_around_a_hidden_generator_is_saved(tmp_path):
    solver = Solver("misere(game=tarok())")
    solver.run(3)
    solver.save(tmp_path / "run")
    assert Solver.load(tmp_path / "run").iterations == 3


def observed(state, player):
    return state.observation_string(player) + str(state.legal_actions())


def test_a_random_first_player_is_sampled():
    game = (
        "hanabi(players=2,colors=1,ranks=2,hand_size=1,max_information_tokens=1,"
        "max_life_tokens=1,random_start_player=True)"
    )
    assert Solver(game, infostate_key=observed).config.backend == "streaming"


def test_a_game_without_numbered_actions_is_refused_by_name():
    with pytest.raises(ValueError, match="crossword has no numbered actions"):
        Solver("crossword", infostate_key=observed)
