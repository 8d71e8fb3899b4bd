"""Each known game meets its backend's assumptions at every history, for each kind of parameter."""

import itertools

import pyspiel
import pytest
import rules

from vr_mccfr import Solver, subgame
from vr_mccfr.backends.protocol import UnverifiedWarning
from vr_mccfr.backends.verify import known_games, side_by_side
from vr_mccfr.games import loading, states
from vr_mccfr.poker import spot

pytestmark = pytest.mark.filterwarnings("ignore:.*follow the tensors")


def named(name, **parameters):
    return f"{name}({','.join(f'{key}={value}' for key, value in parameters.items())})"


def poker(**changes):
    usual = {"betting": "limit", "numRounds": 2, "blind": "1 1", "raiseSize": "1 2 2"}
    usual |= {"firstPlayer": "1 1 1", "maxRaises": "1 1 1", "numSuits": 2, "numRanks": 2}
    return named("universal_poker", **usual | {"numBoardCards": "0 1"} | changes)


def no_limit(**changes):
    return poker(**{"betting": "nolimit", "stack": "4 4"} | changes)


def battleship(**changes):
    usual = {"board_width": 2, "board_height": 2, "ship_sizes": "[2]", "ship_values": "[1]"}
    return named("battleship", **usual | {"num_shots": 2, "allow_repeated_shots": False} | changes)


def goofspiel(**changes):
    return named("goofspiel", **{"num_cards": 3, "imp_info": True} | changes)


def slow(game):
    return pytest.param(game, marks=pytest.mark.sweep)


ON_HANDS = [
    "kuhn_poker",
    "leduc_poker",
    "leduc_poker(suit_isomorphism=True,starting_player=1)",
    "liars_dice(dice_sides=3)",
    "liars_dice(numdice=2,dice_sides=2)",
    "liars_dice(numdice=2,dice_sides=2,bidding_rule=reset-quantity)",
    poker(),
    poker(blind="2 1", firstPlayer="2 1", maxRaises="2 2"),
    poker(numRounds=1, numBoardCards="0 0", numSuits=1, numRanks=4, numHoleCards=2),
    poker(numRounds=1, numBoardCards="0 0", numRanks=3, numHoleCards=3),
    poker(numBoardCards="1 0", numRanks=3),
    poker(numBoardCards="0 2", numSuits=1, numRanks=5),
    poker(numRounds=3, numBoardCards="0 0 1"),
    poker(numBoardCards="0 0", numSuits=4),
    poker(bettingAbstraction="fc"),
    no_limit(),
    no_limit(stack="3 5", blind="1 2"),
    no_limit(stack="5 5", bettingAbstraction="fchpa"),
    no_limit(bettingAbstraction="fullgame"),
    no_limit(numBoardCards="0 2", stack="3 3"),
    slow(poker(numHoleCards=2, numBoardCards="0 3", numSuits=1, numRanks=7, maxRaises="0 1")),
]
ON_THE_GRAPH = [
    # Classical dark hex on this grid is too short for its strings to forget anything.
    "dark_hex(board_size=2,obstype=reveal-numturns)",
    "dark_hex(board_size=2,gameversion=adh)",
    "dark_hex(board_size=2,gameversion=adh,obstype=reveal-numturns)",
    *(
        slow(
            named("dark_hex", num_rows=rows, num_cols=5 - rows, gameversion=version, obstype=shown)
        )
        for rows, version, shown in itertools.product(
            (2, 3), ("cdh", "adh"), ("reveal-nothing", "reveal-numturns")
        )
    ),
    battleship(),
    battleship(ship_sizes="[1]", loss_multiplier=2.0),
    battleship(board_width=3, board_height=1, num_shots=3, ship_values="[2]"),
    goofspiel(),
    goofspiel(points_order="ascending", returns_type="point_difference", egocentric=True),
    goofspiel(points_order="descending", returns_type="total_points", players=3),
    goofspiel(num_cards=4, num_turns=2),
]
TURN = [0, 1, 2, 3, 1, 1, 20, 33, 46, 1, 1, 9, 1, 1]


def hold_em(moves, every):
    """A spot of no-limit hold'em, with one hand in so many."""
    state = states.replay(pyspiel.load_game(pyspiel.hunl_game_string("fcpa")), moves)
    return subgame(
        state, lambda s, p: (s.history()[2 * p] * 53 + s.history()[2 * p + 1]) % every < 1
    )


@pytest.fixture
def assert_never_wrong(monkeypatch):
    """The model that a large member would get, with no check at all, is the game."""

    def check(game, backend):
        with monkeypatch.context() as patch:
            patch.setattr(side_by_side, "WALKABLE", 0)
            patch.setattr("vr_mccfr.backends.graph.survey._FEW_NODES", 0)
            trusted = Solver(game, backend=backend, verify=False)
            compared = Solver(game, backend=backend, verify=True)
        assert trusted.verified and trusted.size == compared.size
        assert trusted._backend.model.fingerprint() == compared._backend.model.fingerprint()
        return trusted._backend.model

    return check


@pytest.mark.parametrize("game", ON_HANDS)
def test_games_of_hands(game, assert_never_wrong):
    assert_never_wrong(game, "hands")


@pytest.mark.parametrize("game", ON_THE_GRAPH)
def test_games_of_positions(game, assert_never_wrong):
    assert_never_wrong(game, "graph")


@pytest.mark.parametrize(
    ("game", "moves"),
    [
        ("kuhn_poker", [0, 1, 0]),
        ("leduc_poker", [0, 1, 1, 1]),
        ("leduc_poker", [0, 1, 1, 1, 4, 2]),
        ("liars_dice(numdice=2,dice_sides=3)", [0, 1, 2, 2, 3, 8]),
        (poker(numRounds=3, numBoardCards="0 1 1", numRanks=3), [0, 1, 1, 1, 2]),
        (no_limit(numRanks=3), [0, 1, 3]),
    ],
)
def test_subgames(game, moves, assert_never_wrong):
    assert_never_wrong(subgame(states.replay(loading.load(game), moves)), "hands")


@pytest.mark.parametrize(("moves", "every"), [([*TURN, 50], 97), ([*TURN[:-2], 3], 150)])
def test_hold_em_with_its_hands_in_order(moves, every, assert_never_wrong, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.hands.model._MANY_DEALS", 0)
    assert len(assert_never_wrong(hold_em(moves, every), "hands").packed.leaves.ranked)


@pytest.mark.parametrize(
    ("board", "ranges", "by_cards", "moves"),
    [
        ("QsJh2h7c3d", ("AKs,2s2c:0.5", "QhQd,AhKh,7h6h"), False, None),
        ("QsJh2h7c3d", ("AKs,2s2c:0.5", "QhQd,AhKh,7h6h"), True, None),
        ("QsJh2h7c", ("AhKh,2s2c:0.5", "QhQd"), True, None),
        ("QsJh2h7c", ("AhKh,2s2c:0.5", "QhQd"), False, [0, 0, 1, 1]),
        pytest.param("QsJh2h", ("AhKh", "QhQd"), False, None, marks=pytest.mark.sweep),
    ],
)
def test_poker_spots(board, ranges, by_cards, moves, assert_never_wrong, monkeypatch):
    if by_cards:
        monkeypatch.setattr("vr_mccfr.backends.hands.model._MANY_DEALS", 0)
    game = spot(board, ranges, pot=10, stack=20, bets="a", raises="a")
    model = assert_never_wrong(subgame(states.replay(game, moves)) if moves else game, "hands")
    assert (len(model.packed.leaves.ranked) > 0) == by_cards


def test_a_large_spot_is_sampled_on_hands_without_a_walk(monkeypatch):
    monkeypatch.delattr("vr_mccfr.backends.tree.walk.walk")
    solver = Solver(spot("QsJh2h7c3d", ("22+,A2+", "22+,K2+"), pot=100, stack=400), "vr-mccfr+")
    assert (solver.config.backend, solver.verified) == ("hands", True)


@pytest.mark.parametrize("version", ["classical", "abrupt"])
@pytest.mark.parametrize("shown", ["reveal-nothing", "reveal-numturns"])
def test_the_endings_of_phantom_tic_tac_toe(version, shown, monkeypatch):
    """It has no small member, so this starts after seven moves."""
    game = f"phantom_ttt(gameversion={version},obstype={shown})"
    assert known_games.fits_graph(loading.load(game), follows_tensors=False)
    late = f"start_at(game={game},history=4;0;8;2;1;7;0)"
    monkeypatch.setattr("vr_mccfr.backends.graph.survey._FEW_NODES", 0)
    asked = []
    monkeypatch.setattr(known_games, "fits_graph", lambda *_, **how: asked.append(how))
    assert Solver(late, backend="graph", verify=True).verified
    assert asked == [{"follows_tensors": False}]  # The first reading of the first graph held.


@pytest.mark.parametrize(
    "game",
    [
        "leduc_poker(action_mapping=True)",
        poker(numRounds=3, numBoardCards="0 1 1"),
        poker(numBoardCards="1 1"),
        poker(bettingAbstraction="fchpa"),
        battleship(allow_repeated_shots=True),
        battleship(ship_sizes="[2;1]", ship_values="[1;1]"),
        goofspiel(imp_info=False),
    ],
)
def test_parameters_that_break_an_assumption_are_left_off(game):
    assert not known_games.is_listed(loading.load(game))


def test_a_spot_with_two_cards_to_come_is_left_off():
    assert known_games.is_listed(hold_em(TURN[:-2], 97))
    assert not known_games.is_listed(hold_em(TURN[:9], 97))


def test_a_name_is_not_enough():
    borrowed = pyspiel.create_matrix_game("goofspiel", "Goofspiel", ["a"], ["b"], [[0]], [[0]])
    assert not known_games.is_listed(loading.load(borrowed))
    python = rules.game()
    python.get_type = pyspiel.load_game("kuhn_poker").get_type
    assert not known_games.is_listed(python)
    for game in ("misere(game=kuhn_poker())", "python_kuhn_poker"):
        with pytest.warns(UnverifiedWarning):
            assert not Solver(game, backend="hands", verify=False).verified
    with pytest.warns(UnverifiedWarning):
        assert not Solver("kuhn_poker", backend="graph", verify=False).verified


def test_the_one_flush_among_hands_that_all_split_the_pot():
    board = [50, 46, 42, 37, 32]  # Ah Kh Qh Jd Tc
    line = [1, 1, *board[:3], 1, 1, board[3], 1, 1, board[4]]
    game, flush = pyspiel.load_game(pyspiel.hunl_game_string("fcpa")), [18, 22]

    def weight(state, player):
        cards = sorted(state.history()[2 * player : 2 * player + 2])
        return cards == flush or (cards[0] % 4 != 2 and cards[1] % 4 == 3)

    solver = Solver(subgame(states.replay(game, [0, 1, 3, 4, *line]), weight), backend="hands")
    facing = states.replay(game, [0, 3, *flush, *line, 3])
    if facing.current_player() == 0:
        facing = states.replay(game, [*flush, 0, 3, *line, 3])
    assert solver.verified
    assert solver.action_values(facing)[1] == pytest.approx(20_000)


def test_every_parameter_of_a_known_game_was_reviewed():
    for name, known in known_games.GAMES.items():
        specification = pyspiel.load_game(name).get_type().parameter_specification
        assert set(known.reviewed.split()) <= specification.keys()


def test_a_parameter_that_was_not_reviewed_is_trusted_only_at_its_default(monkeypatch):
    earlier = known_games.GAMES["kuhn_poker"]._replace(reviewed="")
    monkeypatch.setitem(known_games.GAMES, "kuhn_poker", earlier)
    assert known_games.is_listed(pyspiel.load_game("kuhn_poker"))
    assert not known_games.is_listed(pyspiel.load_game("kuhn_poker(players=3)"))
