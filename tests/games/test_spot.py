"""Poker spots: their betting, their deals, their files and their subgames."""

import copy
import itertools
import pickle
import re

import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability

from vr_mccfr import Solver, load_policy, subgame
from vr_mccfr.games import moves, states
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.games.poker.spot import spot

FLOP, TURN, RIVER = "QsJh2h", "QsJh2h7c", "QsJh2h7c3d"
FEW = ("AsAd,AhKh:0.5,5c4c", "KdKc,AsQd:0.25,AhKh")


def after(game, line, hands="AsAd KdKc"):
    return moves.replay(game, f"{hands} {line}".split())


def offered(state):
    return " ".join(moves.short_name(state, action) for action in state.legal_actions())


def every_state(state):
    yield state
    for action in states.choices(state)[1]:
        yield from every_state(state.child(action))


@pytest.mark.parametrize(
    ("pot", "stack", "bets", "raises", "line", "expected"),
    [
        (180, 910, "52%", "45%", "", "check bet:94"),  # 93.6
        (180, 910, "52%", "45%", "bet", "fold call raise:260"),  # 94 + 45% of 368
        (180, 910, "52%", "45%", "bet raise", "fold call raise:575"),  # 260 + 45% of 700
        (180, 910, "52%", "45%", "bet raise raise", "fold call raise:910"),  # 1,174 is too much
        (180, 910, "52%", "45%", "bet raise raise raise", "fold call"),
        (180, 910, "52%", "45%", "check bet call Td", "check bet:191"),  # 52% of 368
        (5, 100, "50%, 10%, 1%", "", "", "check bet:1 bet:3"),  # 2.5, 0.5 and 0.05
        (50, 100, "29%", "", "", "check bet:15"),  # 14.5, which is 14.499... in floats
        (100, 100, "100%,150%,a", "a", "check", "check bet:100"),
        (100, 200, "33%", "2.5x,1.1x,1%", "bet", "fold call raise:66 raise:83"),
        (100, 999, "33%", "2.5x,1.1x", "bet raise:83", "fold call raise:133 raise:208"),
        (100, 50, "33%", "1%", "bet", "fold call raise:50"),  # all-in is under the least raise
        (100, 500, "50%,a", "a", "bet:50 call 9s", "check bet:100 bet:450"),
        (100, 500, "", "a", "check", "check"),
    ],
)
@pytest.mark.filterwarnings("ignore:With chip=1")
def test_betting(pot, stack, bets, raises, line, expected):
    game = spot(TURN, FEW, pot=pot, stack=stack, bets=bets, raises=raises)
    assert offered(after(game, line)) == expected


@pytest.mark.parametrize(
    ("line", "stakes", "payoff"),
    [
        ("bet:51 fold", (101.5, 50.5), 50.5),
        ("bet:51 raise:153 fold", (101.5, 203.5), -101.5),
        ("check check 3c check check 4d check check", (50.5, 50.5), 50.5),
        ("allin call Ks 3c", (450.5, 450.5), -450.5),
        ("check bet:51 call Tc x a c Kh", (450.5, 450.5), 450.5),  # a straight beats three kings
    ],
)
def test_payoffs_are_net_of_half_the_pot(line, stakes, payoff):
    end = after(spot(FLOP, FEW, pot=101, stack=400, bets="50%,a", raises="3x"), line)
    assert end.is_terminal() and (end.stakes(), end.returns()) == (stakes, [payoff, -payoff])


def test_strings_names_and_sizes_by_round():
    bets = {"flop": "52%", "Turn": ["55%", "all-in"], "river": ""}
    game = spot("2h qs,Jh", FEW, pot=180, stack=910, bets=bets, raises="45%")
    state = after(game, "check bet call Td")
    assert state.information_state_string() == (
        "OOP AsAd | board QsJh2h Td | pot 368 | check bet:94 call Td"
    )
    assert state.history()[-1] == 4 * 8 + 1 and game.board == parse_board("2hQsJh")
    with pytest.raises(ValueError, match=r"fits 2 moves .* \(bet:202\), 3 \(bet:816\)"):
        moves.find(state, "bet")
    assert [moves.find(state, typed) for typed in ("Bet 202", "b816", "all in")] == [2, 3, 3]
    with pytest.raises(ValueError, match="not a legal action"):
        state.apply_action(0)


def test_deals_follow_the_weights_and_never_share_a_card():
    game = spot(RIVER, FEW, pot=10, stack=10)
    root, found = game.new_initial_state(), {}
    for first, p in root.chance_outcomes():
        for second, q in (state := root.child(first)).chance_outcomes():
            found[moves.short_name(root, first), moves.short_name(state, second)] = p * q
            held, length = game.dealt_cards([first, second, 1])
            assert (game.deal_moves(held), length) == ([first, second], 2)
    weights = {"AsAd": 1, "AhKh": 0.5, "5c4c": 1}, {"KdKc": 1, "AsQd": 0.25, "AhKh": 1}
    pairs = set(itertools.product(*weights)) - {("AsAd", "AsQd"), ("AhKh", "AhKh")}
    assert found == pytest.approx({(a, b): weights[0][a] * weights[1][b] / 4.875 for a, b in pairs})
    outside = game.state_with([parse_board("7d7h"), parse_board("2c2d")])
    assert outside.child(1).child(1).returns() == [5, -5]


def test_the_tree_is_counted_without_building_it():
    game = spot(TURN, ("AsAd", "KdKc,TsTd"), pot=10, stack=40, bets="50%,a", raises="a")
    walked = list(every_state(game.new_initial_state()))
    assert game.histories() == len(walked)
    assert game.tree_size.moves + 2 == max(len(state.history()) for state in walked)


@pytest.mark.parametrize(("board", "bets"), [(RIVER, "50%,a"), (TURN, "a")], ids=["river", "turn"])
def test_open_spiel_rates_it_as_the_walked_tree_does(board, bets):
    game = spot(board, FEW, pot=20, stack=60, bets=bets, raises="a")
    solver = Solver(game, "cfr+", backend="compiled")
    solver.run(5)
    policy = solver.average_policy()
    assert exploitability.nash_conv(game, policy) == pytest.approx(solver.nash_conv(), abs=1e-9)
    assert pyspiel.nash_conv(game, policy.to_dict()) == pytest.approx(solver.nash_conv(), abs=1e-9)


def test_it_passes_open_spiels_own_test_of_a_game():
    game = spot(FLOP, FEW, pot=21, stack=200, bets="33%,a", raises="3x")
    pyspiel.random_sim_test(game, num_sims=20, serialize=False, verbose=False)
    assert game.new_initial_state().is_chance_node()


def test_a_polar_river_has_the_textbook_value():
    """With half the pot bet, a quarter of the bets are bluffs, and each of them wins the pot."""
    game = spot(RIVER, ("AsAd,5c4c", "KdKc"), pot=100, stack=50, bets="a")
    solver = Solver(game, "cfr+", backend="compiled")
    solver.run(target=1e-3)
    assert solver.values()[0] == pytest.approx(100 * (1 / 2 + 1 / 6) - 50, abs=0.01)
    assert solver.average_policy()(after(game, "", "5c4c KdKc"))[2] == pytest.approx(
        1 / 3, abs=0.01
    )


def test_it_saves_and_pickles_as_data(tmp_path):
    game = spot(RIVER, FEW, pot=20, stack=60, raises={"river": "2.5x"})
    solver = Solver(game, "cfr+", backend="compiled")
    solver.run(5)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy.json")
    state = after(game, "bet:20")
    for policy in (
        Solver.load(tmp_path / "run").average_policy(),
        Solver.load(tmp_path / "run", copy.deepcopy(game)).average_policy(),
        load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(solver)).average_policy(),
    ):
        assert policy(state) == solver.average_policy()(state)
    twins = pickle.loads(pickle.dumps(state)), game.deserialize_state(state.serialize())
    for twin in (*twins, copy.deepcopy(state)):
        assert (str(twin), twin.history()) == (str(state), state.history())
    for other in ({"ranges": ("AA", "KK")}, {"raises": "3x"}, {"pot": 21}):
        with pytest.raises(ValueError, match="different one"):
            Solver.load(tmp_path / "run", spot(**game.arguments() | other))


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "streaming"])
def test_a_policy_answers_in_a_spot_with_other_ranges(backend):
    game = spot(RIVER, FEW, pot=20, stack=60)
    solver = Solver(game, backend=backend)
    solver.run(100)
    policy, wider = solver.average_policy(), spot("2hQsJh7c3d", ("TT+", "99+"), pot=20, stack=60)
    assert policy(after(wider, "", "AsAd 9c9d")) == policy(after(game, ""))
    assert set(policy(after(wider, "", "TsTd KdKc")).values()) == {1 / 3}
    with pytest.raises(ValueError, match="with other ranges"):
        subgame(after(wider, "check"), policy)
    with pytest.raises(ValueError, match="differ in stack"):
        subgame(after(spot(RIVER, FEW, pot=20, stack=61), "check"), policy)


def test_a_subgame_carries_the_ranges_on():
    game = spot(TURN, FEW, pot=20, stack=60, bets="50%", raises="")
    solver = Solver(game, "cfr+", backend="compiled")
    solver.run(3)
    policy, state = solver.average_policy(), after(game, "bet call 5c")
    held, weights = subgame(state).card_ranges()
    assert [len(own) for own in held] == [2, 3] and weights[0].tolist() == [0.5, 1]
    river = pickle.loads(pickle.dumps(subgame(state, policy)))
    assert river.board == parse_board(TURN + "5c")
    again = Solver(river, "cfr+", backend="compiled", locked={0: policy, 1: policy})
    assert again.action_values(state) == pytest.approx(solver.action_values(state), abs=1e-9)


def test_a_tree_that_is_too_large_names_sizes_that_fit():
    many = "10%,25%,50%,75%,100%,a"
    with pytest.raises(ValueError, match=r"too large.* drop 10%") as refusal:
        spot(FLOP, FEW, pot=100, stack=2000, bets=many, raises=many)
    advice = re.search("leaves (.*)[.]$", str(refusal.value))[1]
    assert spot(FLOP, FEW, pot=100, stack=2000, **eval(f"dict({advice})")).rules.raises[5]
    with pytest.raises(ValueError, match=r"drop 1.001x from the river raises"):
        spot(RIVER, FEW, pot=1, stack=10**9, bets="100%", raises="1.001x")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"board": "QsJh"}, "has 2 cards"),
        ({"board": "QsJhQs"}, "Qs twice"),
        ({"ranges": "AA"}, "a string for each of the 2 players"),
        ({"ranges": ("AA", "QsJs")}, "player 1 is empty.* card of the board"),
        ({"ranges": ("AsAd", "AsKd")}, "cannot be held together"),
        ({"stack": 0}, "stack must be a number above 0"),
        ({"bets": "half"}, "'half' in bets is not a size"),
        ({"bets": None}, "must be a string"),
        ({"bets": "2x"}, "no last bet"),
        ({"raises": "1x"}, "above 1x"),
        ({"bets": {"flop": "a"}}, "no sizes for the turn or the river"),
        ({"bets": {"rivr": "a"}}, "Did you mean 'river'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        spot(**{"board": FLOP, "ranges": FEW, "pot": 100, "stack": 100} | change)
