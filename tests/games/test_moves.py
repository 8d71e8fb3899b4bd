"""Moves, typed as people say them."""

import pyspiel
import pytest

from vr_mccfr.games import moves

HOLD_EM = pyspiel.hunl_game_string("fchpa")
EVERY_SIZE = pyspiel.hunl_game_string("fullgame").replace("20000 20000", "400 400")
DEAL = ["2c", "2d", "2h", "2s"]


@pytest.mark.parametrize(
    ("game", "before", "typed", "action"),
    [
        (HOLD_EM, [], "2c", 0),
        (HOLD_EM, [], "10H", 34),
        (HOLD_EM, [], "A♠", 51),
        (HOLD_EM, [], "deal 3c", 4),
        (HOLD_EM, [], "player=-1 move=Deal 2d", 1),
        (HOLD_EM, [], " 10 ", 10),
        (HOLD_EM, DEAL, "Fold", 0),
        (HOLD_EM, DEAL, "call", 1),
        (HOLD_EM, DEAL, "raise", 2),
        (HOLD_EM, DEAL, "all in", 3),
        (HOLD_EM, DEAL, "All-In", 3),
        (HOLD_EM, DEAL, "half pot", 4),
        (HOLD_EM, [*DEAL, "call"], "check", 1),
        (EVERY_SIZE, DEAL, "raise to 250", 250),
        (EVERY_SIZE, DEAL, "allin", 400),
        ("leduc_poker", [0, 1], "bet", 2),
        ("leduc_poker", [0, 1], "check", 1),
        ("kuhn_poker", [0, 1], "check", 0),
        ("kuhn_poker", [0, 1, "bet"], "call", 1),
        ("kuhn_poker", [1, 0, "bet"], "fold", 0),
        ("tic_tac_toe", [], "X(1,1)", 4),
        ("liars_dice", [0, 0], "1-2", 1),
    ],
)
def test_a_move_is_found(game, before, typed, action):
    assert moves.find(moves.replay(pyspiel.load_game(game), before), typed) == action


@pytest.mark.parametrize(
    ("game", "before", "typed", "message"),
    [
        (HOLD_EM, DEAL, "check", r"not a move .* 0 \(Fold\), 1 \(Call\)"),
        (HOLD_EM, ["2c"], "2c", "not a move"),
        (HOLD_EM, [*DEAL, "fold"], "call", "game is over"),
        (EVERY_SIZE, DEAL, "raise", r"fits 201 moves .* 200 \(Bet200\), 201 \(Bet201\)"),
        ("kuhn_poker", [0, 1], "fold", "not a move"),
        ("liars_dice", [0, 0], "12", "not a move"),
    ],
)
def test_a_move_is_refused(game, before, typed, message):
    with pytest.raises(ValueError, match=message):
        moves.find(moves.replay(pyspiel.load_game(game), before), typed)


def test_a_menu_keeps_the_numbers_for_itself():
    state = moves.replay(pyspiel.load_game(HOLD_EM), DEAL)
    assert [moves.short_name(state, action) for action in (0, 3)] == ["Fold", "AllIn"]
    with pytest.raises(ValueError, match="Choose from: Fold, Call"):
        moves.find(state, "1", by_number=False)
