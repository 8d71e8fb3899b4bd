"""A lock holds everywhere, also where a game is too large to ask it about each row at once."""

import importlib
import pickle
import warnings

import pytest
from card_games import limit

from vr_mccfr import Solver, poker, subgame
from vr_mccfr.games import loading
from vr_mccfr.games.states import histories

RULES = {"pot": 100, "stack": 100, "bets": "100%", "raises": ""}
RIVER = "Ks7h2d9c3s"


def small_turn():
    return poker.spot("Ks7h2d9c", ("AsAh,6s5s", "QsQh"), pot=2, stack=4, bets="50%,a", raises="a")


def part_of_a_game():
    state = limit(2, 3, 1, "0 1", raises=2).new_initial_state()
    return subgame(state.child(0).child(3))


GAMES = {
    "cards": (lambda: limit(2, 3, 1, "0 1", raises=2), "cards"),
    "a spot": (small_turn, "cards"),
    "a subgame": (part_of_a_game, "cards"),
    "hands": (lambda: loading.load("leduc_poker"), "hands"),
    "graph": (lambda: loading.load("leduc_poker"), "graph"),
}


def last_action(state):
    return {state.legal_actions()[-1]: 1.0} if state.current_player() == 0 else None


def all_games_are_large(monkeypatch):
    for name in ("locks", "cards.index", "hands.index", "graph.index"):
        module = importlib.import_module(f"vr_mccfr.backends.{name}")
        monkeypatch.setattr(module, "LISTED_IN_FULL", 0)
    monkeypatch.setattr("vr_mccfr.backends.locks._SHARE_TO_FINISH", 1.0)


def locked_states(game):
    found = {}
    for state, player in histories(game):
        if player == 0:
            found.setdefault(state.information_state_string(), state.clone())
    return list(found.values())


@pytest.mark.parametrize("name", GAMES)
def test_a_large_game_answers_as_a_small_one_does(name, monkeypatch, tmp_path):
    make, backend = GAMES[name]
    game, states = make(), locked_states(make())
    small = Solver(game, "dcfr", backend=backend, locked=last_action)
    small.run(5)
    states = states[:: 1 + len(states) // 40]
    expected = [values_at(small, state) for state in states]

    all_games_are_large(monkeypatch)
    solvers = [Solver(game, "dcfr", backend=backend, locked=last_action) for _ in range(3)]
    for solver in solvers:
        assert solver._backend.unasked is not None
        solver.run(5)
        assert solver.nash_conv() == pytest.approx(small.nash_conv())
    for state, values in zip(states, expected, strict=True):
        assert values_at(solvers[0], state) == pytest.approx(values, abs=1e-6)
    solvers[1].save(tmp_path / "run")
    policies = [Solver.load(tmp_path / "run").average_policy(), solvers[2].average_policy()]
    for policy in (*policies, pickle.loads(pickle.dumps(solvers[2].average_policy()))):
        assert all(policy(state)[state.legal_actions()[-1]] == 1 for state in states)


def values_at(solver, state):
    try:
        return solver.action_values(state)
    except ValueError:  # The other player never comes here.
        return {}


def solved_policy(ranges):
    solver = Solver(poker.spot(RIVER, ranges, **RULES), "fastest")
    solver.run(50)
    return solver.average_policy()


def test_a_lock_names_the_hands_that_it_lacks():
    policy, wider = solved_policy(("KK,65s", "QQ")), poker.spot(RIVER, ("KK", "QQ,99"), **RULES)
    with pytest.warns(UserWarning, match="another range, and has no strategy for 9s9h, 9s9d, 9h9d"):
        Solver(wider, "fastest", locked={1: policy})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Solver(wider, "fastest", locked={0: policy})


def test_the_command_locks_one_range_while_the_other_changes(command):
    same = "solve", f"--board={RIVER}", "--pot=100", "--stack=100", "--bets=100%", "--ip=QQ"
    assert command(*same, "--oop=KK,65s", "--output=first.json")[0] == 0
    status, _, errors = command(*same, "--oop=KK,65s,54s", "--lock=1:first.json")
    assert status == 0 and "range" not in errors
