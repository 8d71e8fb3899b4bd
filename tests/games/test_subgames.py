"""Subgames: their deals, their policies and their files."""

import math
import pickle

import pyspiel
import pytest
import rules
from open_spiel.python.algorithms import exploitability

import vr_mccfr
from vr_mccfr import Solver, load_policy, subgame
from vr_mccfr.backends import audit
from vr_mccfr.games.states import replay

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
        monkeypatch.setattr(audit, "WALKABLE", 0)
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
    solver = Solver(subgame(state), "fastest")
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
