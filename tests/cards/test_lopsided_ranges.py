"""Ranges in which a hand blocks nearly all that it faces, so that subtracting it would cancel."""

import itertools

import numpy as np
import pytest
from card_games import brute_force, scramble
from hypothesis import given, settings
from hypothesis import strategies as st

from vr_mccfr import Solver, poker, subgame
from vr_mccfr.games import moves

BOARD = "AdQs6c3d6s"
HANDS = ["".join(cards) for cards in itertools.combinations(["As", "Ah", "Ac", "Kh", "Ks"], 2)]
RANGES = st.dictionaries(st.sampled_from(HANDS), st.integers(0, 30), min_size=3, max_size=6)
BLOCKING = "AsAh:0.7,AsAc:0.3,AhAc:0.9,KQs:1e-17", "AsAh:0.1,AsAc:0.6,AhAc,KK:1e-17"


def after(game, words):
    state = game.new_initial_state()
    for word in words.split():
        state.apply_action(moves.find(state, word, by_number=False))
    return state


@pytest.mark.parametrize("backend", ["cards", "hands"])
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(first=RANGES, second=RANGES, seed=st.integers(0, 2**16))
def test_weights_over_thirty_orders_of_magnitude(backend, first, second, seed):
    ranges = [[f"{hand}:0.7e-{power}" for hand, power in r.items()] for r in (first, second)]
    ranges[1].append("2s2h:1e-30")  # Some deal is always possible.
    game = poker.spot(BOARD, tuple(map(",".join, ranges)), pot=100, stack=400, bets="a")
    generator = np.random.default_rng(seed)
    drawn = {}

    def strategy(state):
        key, actions = state.information_state_string(), state.legal_actions()
        weights = drawn.setdefault(key, 10.0 ** -generator.integers(0, 16, len(actions)))
        return dict(zip(actions, weights / weights.sum(), strict=True))

    solver = Solver(game, "fastest", backend=backend, locked=strategy)
    expected = brute_force(game, solver.average_policy())
    assert solver.values() == pytest.approx(expected.values, abs=1e-3)
    for state, values in expected.action_values:
        if values is not None:
            assert solver.action_values(state) == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("board", [BOARD, BOARD[:8]])
def test_the_rating_of_any_strategy(board):
    game = poker.spot(board, BLOCKING, pot=100, stack=400, bets="a")
    solver = scramble(Solver(game, "fastest"))
    expected = brute_force(game, solver.average_policy())
    assert solver.exploitability() == pytest.approx(expected.exploitability, abs=1e-3)


@pytest.mark.parametrize("backend", ["cards", "hands"])
@pytest.mark.parametrize("ranges", [BLOCKING, ("AA:1e-46,54s:1e-46", "KK:1e-46")], ids=str)
def test_solving_converges(backend, ranges):
    game = poker.spot(BOARD, ranges, pot=100, stack=400, bets="50%,a")
    solver = Solver(game, "fastest", backend=backend)
    solver.run(2_000)
    expected = brute_force(game, solver.average_policy()).exploitability
    assert solver.exploitability() == pytest.approx(expected, abs=1e-3)
    assert expected < 0.1


def test_a_line_that_long_play_has_left():
    """After 10,000 iterations, the kings and queens that come here weigh next to nothing."""
    ranges, line = ("AA,KQs,76s", "AA,KK,QQ"), "bet:50 raise:150 raise:400"
    game = poker.spot(BOARD, ranges, pot=100, stack=400, bets="50%,a", raises="3x,a")
    solver = Solver(game, "fastest")
    solver.run(10_000)
    table = poker.table(solver, line)
    assert table.values[table.hands.index("AhAc")] == pytest.approx([-200, 450], abs=0.01)

    rest = subgame(after(game, f"KhQh KsKc {line}"), solver.average_policy())
    again = Solver(rest, "fastest")
    again.run(3)
    expected = brute_force(rest, again.average_policy())
    assert again.exploitability() == pytest.approx(expected.exploitability, abs=0.01)
