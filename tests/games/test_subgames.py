"""Subgames: their deals, their policies and their files."""

import itertools
import math
import pickle

import pyspiel
import pytest
import rules
from card_games import limit
from open_spiel.python.algorithms import exploitability
from open_spiel.python.policy import UniformRandomPolicy

import vr_mccfr
from vr_mccfr import Solver, load_policy, subgame
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.games import states
from vr_mccfr.games.identity import matching
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.games.states import replay
from vr_mccfr.games.subgames.game import restore

LEDUC = pyspiel.load_game("leduc_poker")
FLOP = [0, 2, 2, 1, 4]  # two cards, raise, call, the public card
TURN = [0, 1, 2, 3, 1, 1, 20, 33, 46, 1, 1, 9, 1, 1]
RIVER = [*TURN, 50]


def hold_em(moves, abstraction="fcpa", stack=600):
    text = pyspiel.hunl_game_string(abstraction).replace("20000 20000", f"{stack} {stack}")
    return replay(pyspiel.load_game(text), moves)


def few(every):
    """Uneven weights on a few hands, some of which share cards, and some in both ranges."""

    def weight(state, player):
        low, high = sorted(state.history()[2 * player : 2 * player + 2])
        return (1 + (low + player) % 3) * (
            (7 * low + high) % every == 0 or (low, high) == (48 + player, 51)
        )

    return weight


def test_deals_are_weighed_by_chance_and_by_the_policy():
    solver = Solver(LEDUC, "cfr+")
    solver.run(50)
    policy = solver.average_policy()
    root = subgame(replay(LEDUC, FLOP), policy).new_initial_state()
    found = {tuple(root.child(a).full_state.history()): p for a, p in root.chance_outcomes()}
    expected = {}
    for deal in ((a, b) for a in range(6) for b in range(6) if len({a, b, 4}) == 3):
        expected[(*deal, *FLOP[2:])] = (
            policy(replay(LEDUC, deal))[2] * policy(replay(LEDUC, [*deal, 2]))[1]
        )
    assert found == pytest.approx({k: p / sum(expected.values()) for k, p in expected.items()})


def test_a_function_is_asked_once_for_each_possible_hand():
    asked = []
    subgame(
        replay(LEDUC, FLOP), lambda s, p: asked.append((p, s.private_card(p), s.public_card())) or 1
    )
    assert sorted(asked) == [(p, card, 4) for p in (0, 1) for card in (0, 1, 2, 3, 5)]


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "streaming"])
def test_it_is_an_ordinary_game_whose_policy_answers_in_the_full_one(backend, tmp_path):
    game = subgame(replay(LEDUC, FLOP), lambda state, player: state.private_card(player))
    solver = Solver(game, backend=backend)
    solver.run(100)
    policy = solver.average_policy()
    assert solver.exploitability() == pytest.approx(
        exploitability.exploitability(game, policy), abs=1e-9
    )
    solver.save(tmp_path / "run")
    policy.save(tmp_path / "p.json")
    resumed = Solver.load(tmp_path / "run")
    copies = (
        resumed.average_policy(),
        load_policy(tmp_path / "p.json"),
        pickle.loads(pickle.dumps(policy)),
    )
    table = policy.to_dict()
    for moves in ([1, 2, 2, 1, 4], [0, 5, 2, 1, 4, 2]):  # Card 0 is out of player 0's range.
        state = replay(LEDUC, moves)
        for each in (policy, *copies):
            assert each(state) == dict(table[state.information_state_string()])
        assert resumed.action_values(state) == solver.action_values(state)
    with pytest.raises(ValueError, match="never reach"):
        solver.action_values(replay(LEDUC, [1, 2]))
    with pytest.raises(ValueError, match="different one"):
        Solver.load(tmp_path / "run", subgame(replay(LEDUC, FLOP)))


def test_the_root_of_a_game_is_the_game():
    whole = Solver("kuhn_poker(players=3)", "cfr")
    again = Solver(subgame(whole.game.new_initial_state()), "cfr")
    assert again.nash_conv() == pytest.approx(whole.nash_conv(), abs=1e-12)


def test_a_full_games_policy_can_be_locked_in_it():
    full = Solver(LEDUC, "cfr+", backend="hands")
    full.run(200)
    game = subgame(replay(LEDUC, FLOP), full.average_policy())
    solver = Solver(game, "cfr+", locked=dict.fromkeys((0, 1), full.average_policy()))
    state = replay(LEDUC, FLOP)
    assert solver.action_values(state) == pytest.approx(full.action_values(state), abs=1e-9)


@pytest.mark.parametrize(("moves", "every"), [(RIVER, 97), (TURN, 211)], ids=["river", "turn"])
@pytest.mark.parametrize("by_sorting", [False, True])
def test_hold_em_with_a_few_hands_is_rated_as_open_spiel_does(
    moves, every, by_sorting, monkeypatch
):
    if by_sorting:
        monkeypatch.setattr(side_by_side, "WALKABLE", 0)
        monkeypatch.setattr("vr_mccfr.backends.hands.model._MANY_DEALS", 0)
    game = subgame(hold_em(moves), few(every))
    solver = Solver(game, "dcfr+", backend="hands")
    solver.run(10)
    assert (len(solver._backend.model.packed.leaves.ranked) > 0) == by_sorting
    assert solver.size == Solver(game, "cfr").size
    theirs = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


def test_a_river_with_every_hand(tmp_path):
    state = hold_em(RIVER)
    solver = Solver(subgame(state), "fastest", backend="hands")
    solver.run(target=0.2)
    assert (solver.config.backend, solver._backend.model.tree.boards[0].matrix.shape) == (
        "hands",
        (1081, 1081),
    )
    solver.save(tmp_path / "run")
    assert Solver.load(tmp_path / "run").average_policy()(state) == solver.average_policy()(state)


def test_nothing_hidden(tmp_path):
    state = replay(pyspiel.load_game("tic_tac_toe"), [4, 1])
    solver = Solver(subgame(state), "fastest")
    solver.run(target=1e-6)
    assert solver.values()[0] == pytest.approx(1, abs=1e-5)  # The edge was a losing reply.
    assert solver.action_values(state)[7] < 0.5
    result = vr_mccfr.compare(solver.game, ["cfr+"], iterations=3, seeds=1, jobs=1, output=tmp_path)
    assert not result.failures and result.points[-1].measure == "exploitability"


def test_one_of_a_python_game_pickles():
    game = subgame(replay(rules.Game(), [0, 1, 1]))
    assert Solver(pickle.loads(pickle.dumps(game))).values() == Solver(game).values()


@pytest.mark.parametrize(
    ("game", "moves", "ranges", "message"),
    [
        ("phantom_ttt", [0], None, "does not see the move of player"),
        ("tarok", [], None, "hidden generator"),
        ("kuhn_poker", [0, 1, 1, 1], None, "over"),
        ("kuhn_poker", [0, 1], lambda s, p: 1 - p, "range of player 1 is empty"),
        ("kuhn_poker", [0, 1], lambda s, p: s.history()[p] == 0, "no deal"),
        ("kuhn_poker", [0, 1], lambda s, p: -1, "not negative"),
        ("kuhn_poker", [0, 1], lambda s, p: math.inf, "finite"),
        ("kuhn_poker", [0, 1], lambda s, p: None, "weight None"),
        ("kuhn_poker", [0, 1], [1, 2], "policy or a function"),
        ("kuhn_poker", [0, 1], ("AA", "KK"), "in universal_poker and poker spots"),
        ("universal_poker", [0, 1], ("2+", "A"), "player 1: .* no A"),
        ("universal_poker", [0, 1], "2+", "a string for each of the 2 players"),
        ("universal_poker(numRanks=13,numHoleCards=3)", [], None, "22,100 and 22,100 hands"),
        ("liars_dice(numdice=30)", [], None, "possible hands. Use a smaller game"),
    ],
)
def test_refusals(game, moves, ranges, message):
    with pytest.raises(ValueError, match=message):
        subgame(replay(pyspiel.load_game(game), moves), ranges)


def test_solve_takes_the_moves(command):
    command(
        "solve", "--game=leduc_poker", "--algorithm=cfr+", "--iterations=50", "--output=full.json"
    )
    flags = (
        "solve",
        "--game=leduc_poker",
        "--ranges=full.json",
        "--algorithm=cfr+",
        "--checkpoint=run",
    )
    for _ in range(2):
        status, out, _ = command(*flags, "--moves=0,2,raise,Call,4", "--target=1e-3")
        assert status == 0 and "by OpenSpiel's" in out.splitlines()[-1]
    assert Solver.load("run").game.history == FLOP
    assert "Choose from: 1 (Call), 2 (Raise)" in command(*flags, "--moves=0,2,fold")[2]


BACKENDS = ["compiled", "hands", "graph", "streaming"]
# A deck small enough that one chance move deals both hands, with a flop of two cards.
SMALL_DECK = pyspiel.load_game(
    "universal_poker(betting=limit,numSuits=2,numRanks=4,numHoleCards=2,numRounds=3,blind=1 1,"
    "raiseSize=2 2 2,maxRaises=1 1 1,firstPlayer=1 1 1,numBoardCards=0 2 1)"
)


def checked_down(hands, board):
    """A state of hold'em after everyone has checked until the last card of the board."""
    flop, later = parse_board(board)[:3], parse_board(board)[3:]
    moves = [*parse_board(hands), 1, 1, *flop]
    return hold_em(moves + [move for card in later for move in (1, 1, card)], stack=300)


def deal_odds(game):
    """The probability of each pair of hands, from the game's own chance moves."""
    odds, stack = {}, [(game.new_initial_state(), 1.0)]
    while stack:
        state, reach = stack.pop()
        if state.full_state is None:
            stack += [(state.child(a), reach * p) for a, p in state.chance_outcomes()]
        else:
            hands = tuple(game.dealt_cards(state.history())[0])
            assert hands[1] == tuple(sorted(state.full_state.history()[2:4]))
            odds[hands] = odds.get(hands, 0) + reach
    return odds


@pytest.mark.parametrize(
    ("state", "ranges", "board", "size"),
    [
        (checked_down("2c2d2h2s", "Js6dAc"), ("KK+,AJs:0.5", "AKs,JJ"), (39, 17, 48), (12, 1)),
        (replay(SMALL_DECK, [0, 1, 2, 3, 1, 1, 7, 4]), ("22+,32s:0.5", "52,33"), (7, 4), (1, 4)),
    ],
    ids=["large deck", "small deck"],
)
def test_range_strings_give_the_deals_that_the_cards_describe(state, ranges, board, size):
    game = subgame(state, ranges)
    assert game.deals_cards and (game.board, game.deal_size()) == (board, size)
    held, weights = game.card_ranges()
    hands = [
        zip(map(tuple, own.tolist()), w, strict=True) for own, w in zip(held, weights, strict=True)
    ]
    expected = {(a, b): v * w for (a, v), (b, w) in itertools.product(*hands) if not {*a} & {*b}}
    assert set(weights[0]) == {0.5, 1}
    assert deal_odds(game) == pytest.approx(
        {k: w / sum(expected.values()) for k, w in expected.items()}
    )
    for deal in expected:
        assert str(replay(game, game.deal_moves(deal))) == str(game.state_with(deal))
    assert not subgame(replay(LEDUC, FLOP)).deals_cards


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_order_within_a_hand_or_a_flop_does_not_matter(backend):
    ranges, given = ("AcAd,QcQd,5c4c", "KcKd,Tc9c"), checked_down("AcAdKcKd", "Js6d2c8h3s")
    solver = Solver(subgame(given, ranges), backend=backend)
    solver.run(200)
    policy, reordered = solver.average_policy(), checked_down("AdAcKdKc", "2cJs6d8h3s")
    assert len(set(policy(given).values())) > 1
    for state in (reordered, checked_down("AdAc7h7d", "6d2cJs8h3s")):
        assert policy(state) == policy(given)
        assert solver.action_values(state) == solver.action_values(given)
    locked = Solver(subgame(reordered, ranges), backend=backend, locked={0: policy, 1: policy})
    assert locked.values() == pytest.approx(solver.values(), abs=1e-9)
    with pytest.raises(ValueError, match="never reach"):  # The turn is not part of the flop.
        solver.action_values(checked_down("AcAdKcKd", "Js6d8h2c3s"))


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_hand_that_stands_in_for_the_opponents_leaves_the_board_alone(backend):
    """The opponent is outside its range, whose first hand holds the card that comes last."""
    flop = [1, 1, 7, 4]
    solver = Solver(
        subgame(replay(SMALL_DECK, [0, 1, 2, 3, *flop]), ("22,33", "5c3c,4d3d")), backend=backend
    )
    solver.run(300)
    inside = replay(SMALL_DECK, [0, 1, 3, 5, *flop, 1, 1, 6])
    outside = replay(SMALL_DECK, [1, 0, 2, 3, 1, 1, 4, 7, 1, 1, 6])
    assert solver.average_policy()(outside) == solver.average_policy()(inside)
    assert solver.action_values(outside) == solver.action_values(inside)


def test_a_subgames_ranges_are_carried_on():
    turn = subgame(checked_down("AcAdKcKd", "Js6d2c8h"), ("AcAd,QcQd:0.5,3s3d", "KcKd,Tc9c"))
    solver = Solver(turn, "cfr+", backend="hands")
    solver.run(3)
    policy, state = solver.average_policy(), checked_down("7c7d7h7s", "2cJs6d8h3s")
    checks = [policy(checked_down(f"{hand}KcKd", "Js6d2c8h"))[1] for hand in ("QcQd", "AcAd")]
    held, weights = subgame(state, policy).card_ranges()
    assert [len(own) for own in held] == [2, 2]
    assert weights[0][0] / weights[0][1] == pytest.approx(0.5 * checks[0] / checks[1])
    later = replay(turn, [*turn.deal_moves([(48, 49), (44, 45)]), 1, 1, 7])
    assert subgame(later).card_ranges()[1][0].tolist() == [0.5, 1]
    assert subgame(later, policy).card_ranges()[1][0].tolist() == weights[0].tolist()
    with pytest.raises(ValueError, match="does not lead to"):
        subgame(checked_down("AcAdKcKd", "Js6d2c9h3s"), policy)
    with pytest.raises(ValueError, match="is a policy for subgame"):
        matching.check_policy(subgame(checked_down("AcAdKcKd", "Js6d2c9h")), policy, "locked[0]")


@pytest.mark.parametrize(
    ("ours", "theirs", "refusal"),
    [
        ("leduc_poker", "kuhn_poker", "policy for kuhn_poker"),
        ("leduc_poker", "leduc_poker(starting_player=1)", "policy for leduc_poker"),
        ("leduc_poker", "leduc_poker(players=2)", None),
        ("universal_poker", "universal_poker(stack=900 1200)", "differ in stack"),
        ("universal_poker", "universal_poker(numSuits=3,numRanks=8)", "numRanks, numSuits"),
        ("universal_poker", "universal_poker(raiseSize=5 5,maxRaises=255 255)", None),
    ],
)
def test_a_policy_of_another_game_is_no_range(ours, theirs, refusal):
    state, policy = replay(pyspiel.load_game(ours), [0, 1]), pyspiel.load_game(theirs)
    if refusal is None:
        assert subgame(state, UniformRandomPolicy(policy)).weights[0].all()
    else:
        with pytest.raises(ValueError, match=refusal):
            subgame(state, UniformRandomPolicy(policy))


def test_dice_are_dealt_by_the_hand_as_they_are_one_by_one(monkeypatch):
    state = replay(pyspiel.load_game("liars_dice(numdice=2,dice_sides=3)"), [2, 0, 1, 1, 2, 7])
    listed = Solver(subgame(state), "cfr+", backend="compiled")
    monkeypatch.setattr("vr_mccfr.games.deals.opening_deals._MOST_LISTED", 10)
    by_hand = Solver(subgame(state), "cfr+", backend="hands")
    assert by_hand.game.deals.sizes == (6, 6)
    assert by_hand.nash_conv() == pytest.approx(listed.nash_conv(), abs=1e-12)
    assert by_hand.action_values(state) == pytest.approx(listed.action_values(state), abs=1e-12)


def test_three_hole_cards_from_a_full_deck():
    game = pyspiel.load_game("universal_poker(numRanks=13,numHoleCards=3,numBoardCards=0 3)")
    state = replay(game, [*parse_board("AsAdAhKsKdKh"), 1, 1, *parse_board("2c7d9h")])
    solver = Solver(subgame(state, ("AhAdAs", "KsKdKh,AsQdQh")), "cfr+")
    solver.run(target=1e-3)
    assert solver.values()[0] == pytest.approx(100, abs=0.01)


def test_a_move_that_one_hand_misses_is_found_whatever_the_playouts_meet(monkeypatch):
    def known(self, moves, player):
        blind = player == 1 and moves[1:2] == (2,)
        return f"{player} {moves[player : player + 1]} {len(moves) if blind else moves[2:]}"

    monkeypatch.setattr("vr_mccfr.games.deals.opening_deals.check_public", lambda *_: None)
    game = rules.game(known=known)
    with pytest.raises(ValueError, match="player 1 does not see the move of player 0"):
        subgame(replay(game, [0, 1, 1]))
    with pytest.warns(UserWarning, match="but player 1 does not see"):
        assert restore(game, [0, 1, 1], [[1, 1, 1]] * 2).history == [0, 1, 1]


def test_a_policy_gives_no_ranges_once_a_player_has_seen_more():
    def known(self, moves, player):
        peeked = moves[0] if player == 1 and moves[2:3] == (0,) else None
        return f"{player} {moves[player : player + 1]} {moves[2:]} {peeked}"

    state = replay(game := rules.game(known=known), [0, 1, 0, 1])
    assert len(subgame(state).new_initial_state().chance_outcomes()) == 6
    with pytest.raises(ValueError, match="seen more of the deal"):
        subgame(state, UniformRandomPolicy(game))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("deals.opening_deals._MOST_LISTED", "one shuffled deck"),
        ("subgames.finding._MOST_CHECKED", "too many cases"),
    ],
)
def test_a_deal_that_rests_on_playouts_says_so(limit, message, monkeypatch):
    state = replay(rules.game(cards=4), [0, 1, 1])
    value = Solver(subgame(state), "cfr").nash_conv()
    monkeypatch.setattr(f"vr_mccfr.games.{limit}", 5)
    with pytest.warns(UserWarning, match=message):
        game = subgame(state)
    assert Solver(game, "cfr").nash_conv() == pytest.approx(value)


@pytest.mark.parametrize(("ranks", "hole"), [(2, 1), (4, 2)])
def test_hands_that_use_up_the_deck_are_dealt_anew(ranks, hole):
    game = limit(1, ranks, hole, "0")
    solver = Solver(subgame(states.replay(game, range(ranks))), "fastest")
    whole = Solver(game, "fastest")
    for each in (solver, whole):
        each.run(500)
    assert solver.values() == pytest.approx(whole.values(), abs=0.01)
