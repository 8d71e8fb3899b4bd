"""Range tables: their numbers against the policy and `action_values`, lines, grids and files."""

import csv
import io
import itertools
import re

import matplotlib as mpl
import numpy as np
import pytest
from card_games import no_limit
from matplotlib import colors, image

import vr_mccfr
from vr_mccfr import Solver, display, poker
from vr_mccfr.games import moves
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.poker import grids, pictures

RANGES = "AA,KQs,T9s:0.5,22", "KK,AhQh,JTs:0.25"
SMALL_DECK = "flop_holdem(numRanks=3)"
ONE_CARD = (
    "no_limit_holdem(bettingAbstraction=fchpa,numRanks=3,numSuits=2,numHoleCards=1,numRounds=2,"
    "numBoardCards=0 1,stack=600 600)"
)


def solved(game, iterations=20, **options):
    solver = Solver(game, "fastest", backend="cards", threads=1, **options)
    solver.run(iterations)
    return solver


@pytest.fixture(scope="module")
def turn():
    return solved(poker.spot("QsJh2h7c", RANGES, pot=100, stack=200, bets="50%,a", raises="a"))


def compare_with_states(solver, line, public):
    """Holds a table to the policy, to `action_values`, and to a sum over every deal."""
    table, policy = poker.table(solver, line), solver.average_policy()
    game, public = reading.read(solver.game), public.split()
    board = {*game.board, *(game.deck.number(w) for w in public if re.fullmatch(".[cdhs]", w))}
    own = [tuple(sorted(parse_board(hand, game.deck))) for hand in table.hands]
    assert set(own) == {tuple(h) for h in game.hands[table.player].tolist() if board.isdisjoint(h)}
    frequency, seen = np.zeros(len(own)), set()
    for deal in np.argwhere(game.can_meet):
        held = game.cards_of(deal)
        if not board.isdisjoint(itertools.chain(*held)):
            continue
        state, reach = game.state(held), [game.weights[p][deal[p]] for p in range(2)]
        for word in public:
            action = moves.find(state, word, by_number=False)
            if not state.is_chance_node():
                reach[state.current_player()] *= policy(state)[action]
            state.apply_action(action)
        hand = own.index(held[table.player])
        frequency[hand] += reach[0] * reach[1]
        if hand not in seen:
            seen.add(hand)
            assert state.current_player() == table.player
            assert table.actions == [moves.short_name(state, a) for a in state.legal_actions()]
            assert table.reach[hand] == pytest.approx(reach[table.player])
            assert table.probabilities[hand] == pytest.approx(list(policy(state).values()))
            assert table.values[hand] == pytest.approx(list(solver.action_values(state).values()))
    assert len(seen) == len(own)
    assert table.notes == ([display.BUCKETS] if solver.config.buckets else [])
    assert table.shares == pytest.approx(frequency @ table.probabilities / frequency.sum())
    return table


@pytest.mark.parametrize("line", ["", "check", "check bet:50", "check bet:50 call Ah check"])
def test_a_spot(turn, line):
    compare_with_states(turn, line, line)


def test_a_subgame_counts_its_line_from_its_own_start(turn):
    start = moves.replay(turn.game, ["AsAd", "KsKd", "bet:50", "call"])
    solver = solved(vr_mccfr.subgame(start))
    table = compare_with_states(solver, "Ks check", "Ks check")
    assert repr(table).startswith("IP to act after Ks check: board Qs Jh 2h 7c Ks, pot 200, 150 b")
    with pytest.raises(ValueError, match="ends where a card is dealt"):
        poker.table(solver)


@pytest.mark.parametrize("options", [{}, {"buckets": 3}], ids=["exact", "buckets"])
def test_a_whole_game(options):
    solver = solved(SMALL_DECK, 300 if options else 10, **options)
    table = compare_with_states(solver, "raise call 4s2h3h bet", "raise call 4s 2h 3h bet")
    assert repr(table).splitlines()[0] == (
        "Small blind to act after raise call 4s 2h 3h bet: board 4s 2h 3h, pot 500"
    )
    assert "call (100)" in repr(table) and "raise (to 200)" in repr(table)
    reordered = poker.table(solver, "Bet, Call, 3h 2H 4s, raise")
    assert np.array_equal(reordered.values, table.values)
    assert "raise (to 200)" in repr(poker.table(solver, "call"))  # The blinds are a first bet.
    with pytest.raises(ValueError, match="Go on with 1 of: 4h 4d"):
        poker.table(solver, "call check 4s 2h")


def test_one_hole_card(tmp_path):
    table = compare_with_states(solved(ONE_CARD), "call check 4c halfpot", "call check 4c halfpot")
    assert table.hands == ["4d", "3d", "3c", "2d", "2c"]
    assert re.search(r"\n  4 +3 +2\n  \S+ +\S+ +\S+\n\n", repr(table))
    table.save(tmp_path / "grid.png")
    height, width, _ = image.imread(tmp_path / "grid.png").shape
    assert height < width / 2


def test_every_size_and_unequal_stacks():
    game = (
        "universal_poker(betting=nolimit,bettingAbstraction=fullgame,numRounds=1,numRanks=5,"
        "numSuits=1,numHoleCards=2,numBoardCards=0,blind=2 1,firstPlayer=2,stack=10 8)"
    )
    table = compare_with_states(solved(game), "raise to 4 all in", "bet4 bet10")
    assert "pot 14, 4 behind" in repr(table) and "call (4)" in repr(table)


def test_lines_as_people_type_them(turn):
    plain = poker.table(turn, "check bet:50 call Th bet:150")
    for line in ("x, Bet 50, c, 10h, all in", " CHECK b50\ncall T♥ shove "):
        assert repr(poker.table(turn, line)) == repr(plain)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bet:51", r"at the start. Choose from: check, bet:50 \(50% pot\), bet:200 \(all-in\)"),
        ("bet", "does not name one move"),
        ("check Kd", "'Kd' does not name one move after 'check'"),
        ("check check", "ends where a card is dealt. Go on with 1 of: As Ah"),
        ("check check Qs", "Qs is on the board. Go on with"),
        ("check check KdAd", "not what can be dealt"),
        ("check check check", "not what can be dealt"),
        ("bet:50 fold", "betting is over after 'bet:50 fold'. Stop before 'fold'"),
        ("bet:200 call Kd", "betting is over after 'bet:200 call'"),
        (["check"], "must be a string"),
    ],
)
def test_lines_that_lead_to_no_decision(turn, line, message):
    with pytest.raises(ValueError, match=message):
        poker.table(turn, line)


def test_a_table_in_big_blinds_after_sizes_as_they_were_stated(tmp_path):
    rules = {"pot": 5.5, "stack": 22, "bets": "1/3,e", "raises": "2.5x,3c", "max_raises": 1}
    solver = solved(poker.spot("QsJh2h7c", RANGES, **rules), iterations=2)
    line = "bet:1.83 raise:4.58 call Kd bet:4.89"
    table = compare_with_states(solver, line, line)
    assert repr(table).startswith(f"IP to act after {line}: board Qs Jh 2h 7c Kd, pot 19.55, 17.42")
    assert "call (4.89)" in repr(table) and "raise:12.23 (30% pot)" in repr(table)
    table.save(tmp_path / "hands.csv")
    assert "value raise:7.89" not in (tmp_path / "hands.csv").read_text()  # under the least raise
    assert "value raise:9.78" in (tmp_path / "hands.csv").read_text()
    for typed in (
        "bet 1/3 pot, raise to 2.5x, call [Kd] b1/3",
        "Bet 33.3 % raise:2.5X c Kd bet 4.890",
        "bet 1.83c r4.58 call Kd bet: 4.89",
    ):
        assert repr(poker.table(solver, typed)) == repr(table)
    for typed in ("bet e", "bet pot", "bet 2e"):
        assert "after bet:5.5:" in repr(poker.table(solver, typed))
    for typed in ("bet 50%", "bet 2x", "bet 1.8", "bet 1/3 raise to 3c"):
        with pytest.raises(ValueError, match="does not name one move"):
            poker.table(solver, typed)


def test_blocked_cards_and_hands_that_meet_nobody(tmp_path):
    solver = solved(poker.spot("QsJh2h7c", ("AsAh,KK", "AsKs"), pot=10, stack=10))
    with pytest.raises(ValueError, match=r"As is in a hand of every deal. Go on with 1 of: Ah Ad"):
        poker.table(solver, "check check As")
    table = poker.table(solver)
    missing = [
        hand for hand, own in zip(table.hands, table.values, strict=True) if np.isnan(own[0])
    ]
    assert missing == ["AsAh", "KsKh", "KsKd", "KsKc"]
    assert "No values (NaN) for 4 of the 7 hands" in repr(table)
    assert table.probabilities.sum(axis=1) == pytest.approx(1)
    table.save(tmp_path / "hands.csv")
    assert (tmp_path / "hands.csv").read_text().splitlines()[1] == "AsAh,0.0,0.0,0.5,0.5,,"


def test_a_line_that_is_never_played():
    game = poker.spot("QsJh2h7c3d", RANGES, pot=10, stack=10)
    solver = solved(game, locked=lambda state: {1: 1.0} if state.current_player() == 0 else None)
    table = poker.table(solver, "bet:10")
    assert np.isnan(table.shares).all() and np.isnan(table.values).all()
    assert "never play this line" in repr(table) and "nan" not in repr(table)
    assert table._repr_png_().startswith(b"\x89PNG")


def test_values_that_would_take_too_long(monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.cards.rating.judge._LONGEST_VALUES", 0.0)
    table = poker.table(solved(SMALL_DECK, buckets=3))
    assert table.values.shape == (66, 3) and np.isnan(table.values).all()
    assert "would take too long" in repr(table) and table.shares.sum() == pytest.approx(1)


def test_other_solvers_are_refused(turn):
    with pytest.raises(ValueError, match="no range table for kuhn_poker: it is not universal"):
        poker.table(Solver("kuhn_poker"))
    with pytest.raises(ValueError, match="backend='cards'"):
        poker.table(Solver(ONE_CARD, backend="streaming"))
    with pytest.raises(TypeError, match=r"needs a vr_mccfr\.Solver"):
        poker.table(turn.average_policy())


def test_cells_sum_their_hands():
    hands = np.array([sorted(parse_board(hand)) for hand in ("AsKs", "AhKh", "AsKd", "2c2d")])
    strategy = np.array([[1, 0], [0, 1], [0.5, 0.5], [0, 1]])
    grid = grids.build(Deck(), parse_board("2h"), hands, np.array([1, 0.5, 0.6, 1]), strategy)
    filled = {grid.name(*cell): fill for cell, fill in np.ndenumerate(grid.fill) if fill}
    assert filled == pytest.approx({"AKs": 1.5 / 4, "AKo": 0.6 / 12, "22": 1 / 3})
    lines = [line.split() for line in grid.text(["x", "b"])]
    assert (lines[1][:3], lines[2][:2], lines[13][-1]) == (["A", ".", "x:67"], ["K", "x:50"], "b")
    rare = grids.build(Deck(), (), hands, np.array([0.01, 0.01, 0, 0]), strategy)
    assert (rare.full, rare.fill.max()) == pytest.approx((0.005, 1))


def test_the_picture_gives_each_action_its_area(turn, tmp_path):
    table = poker.table(turn, "bet:50")
    table.save(tmp_path / "grid.PNG")
    assert (tmp_path / "grid.PNG").read_bytes() == table._repr_png_()
    pixels = image.imread(io.BytesIO(table._repr_png_()))[..., :3]
    shades = [colors.to_rgb(shade) for shade in pictures._shades(table._situation.moves)]
    assert [np.argmax(shade) for shade in shades] == [2, 1, 0]  # blue, green and red
    areas = np.array([np.isclose(pixels, shade, atol=0.003).all(axis=2).sum() for shade in shades])
    expected = (table._grid.fill[..., None] * table._grid.mix).sum(axis=(0, 1))
    expected += (0.34 / 0.95) ** 2  # the legend's square, in cells
    assert areas / areas.sum() == pytest.approx(expected / expected.sum(), abs=0.02)


def test_csv(turn, tmp_path):
    table = poker.table(turn)
    table.save(tmp_path / "hands.csv")
    heading, *lines = csv.reader((tmp_path / "hands.csv").read_text().splitlines())
    assert heading[:5] == ["hand", "reach", "frequency", "probability check", "probability bet:50"]
    assert [line[0] for line in lines] == table.hands and table.hands[-1] == "2d2c"
    assert all(re.fullmatch("([2-9TJQKA][cdhs]){2}", line[0]) for line in lines)  # never a number
    numbers = np.column_stack([table.reach, table.frequency, table.probabilities, table.values])
    assert np.array_equal(np.array([line[1:] for line in lines], float), numbers)
    with pytest.raises(ValueError, match=r"\.png or \.csv"):
        table.save(tmp_path / "hands.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["hands.csv"]


def test_one_import_is_enough_and_leaves_matplotlib_out(python):
    program = (
        "import sys, vr_mccfr\n"
        "vr_mccfr.poker.spot('QsJh2h', ('AA', 'KK'), pot=2, stack=2)\n"
        "print(vr_mccfr.poker.__all__, 'matplotlib' in sys.modules)"
    )
    assert python(program) == "['exploitability', 'spot', 'table'] False\n"


@pytest.mark.parametrize("algorithm", ["vr-mccfr+", "auto"])
def test_a_spot_on_any_backend_has_tables(algorithm):
    game = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ,99"), pot=10, stack=20, bets="50%,a")
    solver = Solver(game, algorithm)
    solver.run(200)
    table = poker.table(solver, "check bet:5")
    state = game.new_initial_state()
    for word in ("6s5s", "QsQh", "check", "bet:5"):
        state.apply_action(moves.find(state, word, by_number=False))
    hand = table.hands.index("6s5s")
    assert table.probabilities[hand] == pytest.approx(list(solver.average_policy()(state).values()))
    assert table.values[hand] == pytest.approx(list(solver.action_values(state).values()), abs=1e-4)


def test_a_size_is_the_total_in_the_round_in_a_whole_game_too():
    solver = Solver(no_limit(2, 3, 1, "0 1", "12 12", "fullgame"), "fastest", backend="cards")
    assert "pot 8," in str(poker.table(solver, "call check 2c bet:4"))


def test_the_grid_is_the_same_under_any_style(tmp_path):
    game = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=10, stack=20, bets="50%")
    table = poker.table(Solver(game, "fastest"))
    table.save(tmp_path / "plain.png")
    with mpl.rc_context({"text.usetex": True, "font.family": "serif"}):
        table.save(tmp_path / "styled.png")
    assert (tmp_path / "plain.png").read_bytes() == (tmp_path / "styled.png").read_bytes()
