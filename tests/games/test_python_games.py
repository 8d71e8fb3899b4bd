"""Games written in Python: loose ones are solved, and unsound ones are refused."""

import importlib
import math
import random
import threading

import numpy as np
import pyspiel
import pytest
import rules
from open_spiel.python.algorithms import exploitability
from rules import Rules, State

from vr_mccfr import OutcomeSamplingSolver, Solver, load_policy
from vr_mccfr.games.probing import replays
from vr_mccfr.games.probing.playouts import Play, SizeEstimate

each_backend = pytest.mark.parametrize("backend", ["compiled", "streaming"])


def trained(game, iterations=200, **options):
    solver = Solver(game, **options)
    solver.run(iterations)
    return solver


def strategy(solver):
    return sorted(map(str, solver.average_policy().to_dict().values()))


class Tuples(State):
    def legal_actions(self, player=None):
        return (0, 1)


class Arrays(State):
    def legal_actions(self, player=None):
        return np.arange(2)

    def returns(self):
        return np.array(super().returns(), np.float32)


class NeverOver(State):
    """Its player is never TERMINAL."""

    def current_player(self):
        return 0 if self.is_terminal() else super().current_player()


def no_impossible_card(self, moves):
    assert 7 not in moves[:2], "an outcome of probability 0 was applied"
    return Rules.actor(self, moves)


LOOSE = {
    "tuple of actions": rules.game(state=Tuples),
    "arrays": rules.game(state=Arrays),
    "no terminal player": rules.game(state=NeverOver),
    "lists as pairs": rules.game(chance=lambda s, m: map(list, Rules.chance(s, m))),
    "tuple as key": rules.game(known=lambda s, m, p: (Rules.known(s, m, p),)),
    "probability 0": rules.game(
        chance=lambda s, m: [(7, 0.0), *Rules.chance(s, m)], actor=no_impossible_card
    ),
}


@each_backend
@pytest.mark.parametrize("name", LOOSE)
def test_a_loose_game_is_solved_as_the_plain_one(name, backend, tmp_path):
    options = {"backend": backend, "sampling": "outcome", "sampling_policy": "uniform"}
    solver = trained(LOOSE[name], **options)
    assert strategy(solver) == strategy(trained(rules.game(), **options))
    solver.average_policy().save(tmp_path / "p.json")
    policy = load_policy(tmp_path / "p.json", LOOSE[name])
    assert policy.to_dict() == solver.average_policy().to_dict()
    assert repr(policy).splitlines()[-1].split()[-4::2] == ["0", "1"]  # It has no action names.


@pytest.mark.parametrize(
    "changes",
    [
        {"declares_strings": False},
        {"known": lambda s, m, p: Rules.known(s, m, p) if p == s.actor(m) else 1 / 0},
    ],
    ids=["undeclared", "acting player only"],
)
def test_strings_that_are_partly_offered(changes):
    solver = trained(rules.game(**changes), 2000)
    assert exploitability.exploitability(rules.game(), solver.average_policy()) < 0.01


def test_states_that_cannot_be_copied_are_sampled():
    class Locked(State):
        def __init__(self, game):
            super().__init__(game)
            self.lock = threading.Lock()

    solver = OutcomeSamplingSolver(rules.game(state=Locked))
    solver.run(5000)
    assert exploitability.exploitability(rules.game(), solver.average_policy()) < 0.06
    with pytest.raises(ValueError, match=r"cannot be copied\. Use sampling='outcome'"):
        Solver(solver.game, sampling="external")


class Guess(Rules):
    """Player 0 takes 0.2, or goes on for `length` moves to a gamble."""

    length = 1

    def actor(self, moves):
        return rules.END if 0 in moves or len(moves) == self.length else 0

    def known(self, moves, player):
        return str(moves)


def gamble(draw, length=1):
    class Drawn(State):
        def _apply_action(self, action):
            super()._apply_action(action)
            self.prize = draw() if self.moves == (1,) * length else 0.2

        def returns(self):
            return [self.prize, -self.prize]

    return rules.game(Guess, Drawn, length=length)


PRIVATE = np.random.default_rng(0)


@pytest.mark.parametrize(
    "game",
    [
        gamble(lambda: random.choice([-1, 1])),
        gamble(lambda: -1e6 if np.random.random() < 1e-6 else 0.3),
        gamble(lambda: PRIVATE.choice([-1, 1]), length=14),
    ],
    ids=["plain", "seldom seen", "deep, from a generator of its own"],
)
def test_a_hidden_draw_is_noticed(game, caplog):
    solver = Solver(game)
    assert solver.config.backend == "streaming"
    assert "without a chance node" in caplog.text
    with pytest.raises(ValueError, match="hidden generator"):
        solver.nash_conv()
    with pytest.raises(ValueError, match="hidden generator"):
        Solver(game, "cfr+")


def test_a_hidden_deal_is_solved_for_all_deals(tmp_path):
    class Shuffled(State):
        def __init__(self, game):
            super().__init__(game)
            self.moves = tuple(random.sample(range(3), 2))

    random.seed(0)
    solver = trained(rules.game(state=Shuffled), 5000)
    assert exploitability.exploitability(rules.game(), solver.average_policy()) < 0.05
    solver.save(tmp_path / "run")
    assert strategy(Solver.load(tmp_path / "run", solver.game)) == strategy(solver)


def late(fault):
    return lambda s, m: fault if m == (2,) else Rules.chance(s, m)


@each_backend
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chance": late([(0, 0.5), (1, 0.4)])}, r"moves \[2\] sum to 0.9"),
        ({"chance": late([(0, 1.5), (1, -0.5)])}, r"moves \[2\] include -0.5"),
        ({"chance": late([(0, math.nan), (1, 1)])}, r"moves \[2\] sum to nan"),
        ({"payoff": lambda s, m: math.inf if m == (1, 0, 0, 0) else 0}, r"\[1, 0, 0, 0\].*finite"),
        ({"legal": lambda s, m: [] if m == (1, 0, 1) else [0, 1]}, r"no legal.*\[1, 0, 1\]"),
    ],
)
def test_an_unsound_game_is_refused_with_the_state(changes, message, backend, monkeypatch):
    with pytest.raises(ValueError, match=message):
        trained(rules.game(**changes), backend=backend)
    # The same from the backend itself, where playouts miss the state.
    monkeypatch.setattr("vr_mccfr.games.probing.replays._PLAYOUTS", 0)
    monkeypatch.setattr("vr_mccfr.games.probing.replays.can_copy", lambda _: True)
    monkeypatch.setattr("vr_mccfr.games.facts.Facts.play", Play(False, []))
    monkeypatch.setattr("vr_mccfr.games.facts.Facts.size", SizeEstimate(1, 1))
    with pytest.raises(ValueError, match=message):
        trained(rules.game(**changes), backend=backend)


def test_a_game_with_a_generator_of_its_own_resumes_exactly(tmp_path):
    class Shuffled(State):
        def __init__(self, game):
            super().__init__(game)
            self.moves = tuple(game.dealer.sample(range(3), 2))

    def new_game():
        game = rules.game(state=Shuffled)
        game.dealer = random.Random(3)
        return game

    solver = trained(new_game(), 20)
    solver.save(tmp_path / "run")
    solver.run(20)
    resumed = Solver.load(tmp_path / "run", new_game())
    resumed.run(20)
    assert strategy(resumed) == strategy(solver)


def test_a_wrapper_that_renames_a_python_game_is_seen_to_wrap_one():
    importlib.import_module("open_spiel.python.games")
    for inner, is_python in (("python_kuhn_poker", True), ("kuhn_poker", False)):
        game = pyspiel.load_game(f"restricted_nash_response(game={inner}())")
        assert replays.is_python(game) == is_python
