"""A saved game comes back as the same game, or the error says what to pass."""

import json
import pickle
import random
import threading

import numpy as np
import pyspiel
import pytest
import small_games

from vr_mccfr import Solver, load_policy
from vr_mccfr.games import gambit, loading
from vr_mccfr.games.identity import records

Type = pyspiel.GameType


class Guess(pyspiel.Game):
    """One player names three digits, and one sequence pays `prize`. The bounds never tell."""

    name, chance_mode, tax = "test_guess", Type.ChanceMode.DETERMINISTIC, 0.1

    def __init__(self, params=None, prize=1.0):
        self.prize = prize
        kind = Type(
            *(self.name, self.name, Type.Dynamics.SEQUENTIAL, self.chance_mode),
            *(Type.Information.PERFECT_INFORMATION, Type.Utility.GENERAL_SUM),
            *(Type.RewardModel.TERMINAL, 1, 1, False, False, False, False),
        )
        super().__init__(kind, pyspiel.GameInfo(5, 0, 1, -9, 9, None, 3), params or {})

    def new_initial_state(self):
        return GuessState(self)

    def noise(self):
        return 0


class GuessState(pyspiel.State):
    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else 0

    def is_terminal(self):
        return len(self.history()) == 3

    def returns(self):
        game = self.get_game()
        return [game.prize * (self.history() == [3, 1, 4]) - game.tax + game.noise()]

    def _legal_actions(self, player):
        return list(range(5))

    def _apply_action(self, action):
        pass

    def _action_to_string(self, player, action):
        return str(action)


class Noisy(Guess):
    def __init__(self, generator):
        super().__init__()
        self.parts = {"generator": generator}

    def noise(self):
        return self.parts["generator"].random()


class Locked(Guess):
    def __init__(self, prize=1.0):
        super().__init__(prize=prize)
        self.lock = threading.Lock()


def stored(game):
    return json.loads(json.dumps(records.describe(loading.load(game)), allow_nan=False))


def unpickled(game):
    make, arguments = pickle.loads(pickle.dumps(records.for_pickle(loading.load(game))))
    return make(*arguments)


def endings(state):
    if state.is_terminal():
        return [state.returns()]
    odds = [state.chance_outcomes()] if state.is_chance_node() else []
    return odds + [end for action in state.legal_actions() for end in endings(state.child(action))]


def coins(prize):
    payoffs, sides = np.array([[prize, -1], [-1, 1]]), ["Heads", "Tails"]
    return pyspiel.create_matrix_game("matrix_mp", "Coins", sides, sides, payoffs, -payoffs)


def cube(last):
    payoffs = np.array([1, 2, 3, 4, 5, last], float).reshape(1, 2, 3)
    return pyspiel.create_tensor_game([payoffs, 2 * payoffs, -payoffs])


def poker(bet):
    return (
        "universal_poker(betting=limit,numPlayers=2,numRounds=1,numSuits=1,numRanks=3,blind=1 1,"
        f"numHoleCards=1,numBoardCards=0,firstPlayer=1,maxRaises=1,raiseSize={bet})"
    )


def tree(prize):
    return small_games.SKEWED.replace("{ 3 -3 }", f"{{ {prize} -3 }}")


FAMILIES = {
    "matrix": coins,
    "tensor": cube,
    "nfg": lambda k: gambit.parse(f'NFG 1 R "" {{ "" "" }} {{ 2 1 }} 1 2 {k} 4', "text"),
    "efg": lambda k: gambit.parse(tree(k).replace("wait", '\\"'), "text"),
    "OpenSpiel's efg": lambda k: pyspiel.load_efg_game(tree(k).replace("wait", "\\")),
    "wrapper": lambda k: f"restricted_nash_response(game=kuhn_poker(),p=0.{k})",
    "one-round poker": poker,
}


@pytest.mark.parametrize("family", FAMILIES)
def test_data_and_game_strings_return_on_every_route(family, tmp_path):
    make = FAMILIES[family]
    solver = Solver(make(2), backend="streaming")
    solver.run(5)
    policy = solver.average_policy()
    solver.save(tmp_path / "run")
    policy.save(tmp_path / "p.json")
    expected = endings(solver.game.new_initial_state())
    for load, path in ((Solver.load, tmp_path / "run"), (load_policy, tmp_path / "p.json")):
        for given in (None, make(2)):
            assert endings(load(path, given).game.new_initial_state()) == expected
        with pytest.raises(ValueError, match="is a different one"):
            load(path, make(3))
    for thing in (solver, policy):
        assert endings(pickle.loads(pickle.dumps(thing)).game.new_initial_state()) == expected


def test_text_that_only_open_spiel_accepts_returns_as_it_was_played():
    game = pyspiel.load_efg_game(tree(3).replace('"up" "down"', '"down" "up"', 1))
    assert endings(unpickled(game).new_initial_state()) == endings(game.new_initial_state())


def test_a_file_and_open_spiels_reading_of_it_are_one_game():
    ours, theirs = gambit.parse(tree(3), "text"), pyspiel.load_efg_game(tree(3))
    assert records.rebuild(stored(ours), theirs, "It") is theirs
    assert records.rebuild(stored(theirs), ours, "It") is ours


def test_one_payoff_tells_python_games_apart_and_rounding_does_not():
    record = stored(Guess(prize=0.3))
    assert records.rebuild(record, Guess(prize=0.1 + 0.2), "It").prize == 0.1 + 0.2
    with pytest.raises(ValueError, match="payoffs differ"):
        records.rebuild(record, Guess(prize=0.3001), "It")
    assert records.rebuild(stored(coins(0.3)), coins(0.1 + 0.2), "It").num_players() == 2


def test_a_registered_name_does_not_stand_for_other_arguments(python):
    """Registering lasts as long as the process, so this has its own."""
    python(f"""
import runpy, sys
sys.path.insert(0, {small_games.__file__.rpartition("small_games")[0]!r})
globals().update(runpy.run_path({__file__!r}))
pyspiel.register_game(Guess().get_type(), Guess)
assert records.rebuild(stored(Guess()), None, "It").prize == 1
for mode in (Type.ChanceMode.DETERMINISTIC, Type.ChanceMode.SAMPLED_STOCHASTIC):
    Guess.chance_mode = mode
    with pytest.raises(ValueError, match="game="):
        records.rebuild(stored(Guess(prize=4)), None, "It")""")


def test_a_pickle_keeps_arguments_and_notices_changed_code(monkeypatch):
    assert unpickled(Guess(prize=4)).prize == 4
    make, arguments = records.for_pickle(Guess())
    monkeypatch.setattr(Guess, "tax", 0.2)
    with pytest.raises(ValueError, match="is a different one"):
        make(*arguments)


def test_a_pickle_that_could_not_return_is_not_written():
    assert unpickled(Locked()).prize == 1
    repeated = pyspiel.create_repeated_game(coins(0.5), {"num_repetitions": 200})
    for game in (Locked(prize=4), repeated):
        with pytest.raises(pickle.PicklingError, match="game="):
            unpickled(game)


GENERATORS = [random.Random, np.random.default_rng, np.random.RandomState]


@pytest.mark.parametrize("make", GENERATORS)
def test_a_hidden_generator_is_not_disturbed_and_does_not_count(make):
    game, other = Noisy(make(1)), Noisy(make(2))
    assert records.rebuild(stored(game), other, "It") is other
    assert game.noise() == make(1).random()


def test_nor_do_global_and_system_generators():
    before = random.getstate()
    assert stored(Noisy(random)) == stored(Noisy(random.SystemRandom()))
    assert random.getstate() == before


@pytest.mark.parametrize(
    "name", ["tarok(rng_seed=1)", "add_noise(game=kuhn_poker(),epsilon=1,seed=1)"]
)
def test_nor_do_those_of_open_spiel(name):
    def first_ending(game):
        state = game.new_initial_state()
        while not state.is_terminal():
            state.apply_action(state.legal_actions()[0])
        return state.history(), state.returns()

    game = loading.load(name)
    record = stored(game)
    assert first_ending(game) == first_ending(loading.load(name))
    assert records.rebuild(record, game, "It") is game


@pytest.mark.parametrize("make", GENERATORS)
def test_a_python_games_generator_goes_on(make):
    game = Noisy(make(1))
    game.noise()
    resumed = loading.with_generator_state(Noisy(make(2)), loading.generator_state(game))
    assert resumed.noise() == game.noise()
    assert loading.generator_state(Guess()) == ""


def test_a_cpp_games_generator_goes_on():
    def deal(game):
        return game.new_initial_state().child(0).information_state_string(0)

    game = loading.load("tarok(rng_seed=1)")
    first = deal(game)
    resumed = loading.with_generator_state(game, loading.generator_state(game))
    assert deal(resumed) == deal(game) != first


def test_a_record_is_the_same_in_another_process(python):
    names = ["chess", "bridge", "goofspiel(num_cards=3)", "python_kuhn_poker"]
    python(f"""
from vr_mccfr.games import loading, records
assert [records.describe(loading.load(n)) for n in {names}] == {list(map(stored, names))}""")
