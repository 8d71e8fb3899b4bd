"""Asking OpenSpiel's `exploitability` module, on the games where that is safe."""

import pyspiel
from open_spiel.python.algorithms import exploitability

from vr_mccfr import games
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import errors

Move = tuple[str, int] | None  # a player's latest information state and action there


class UnsuitableError(ValueError):
    """OpenSpiel's module cannot rate this game. The message is a clause that says why."""


def rate(game: pyspiel.Game, policy: Policy) -> float:
    """Returns the policy's exploitability, or its NashConv if the game has none.

    Raises `UnsuitableError` where OpenSpiel's module fails or could crash.
    """
    if game.new_initial_state().is_terminal():
        raise UnsuitableError("OpenSpiel's module needs a game with a move")
    try:
        with errors.muted_open_spiel():
            _require_perfect_recall(game)
            if games.has_exploitability(game):
                return exploitability.exploitability(game, policy)
            return exploitability.nash_conv(game, policy)
    except RecursionError:
        raise UnsuitableError("the game is too deep for OpenSpiel's module") from None
    except pyspiel.SpielError as error:
        raise UnsuitableError(f"OpenSpiel's module failed: {errors.excerpt(error, 80)}") from None


def _require_perfect_recall(game: pyspiel.Game) -> None:
    """Walks all that OpenSpiel would, outcomes of probability 0 included.

    Its best response at an information state recurses into those below. That overflows the C++
    stack if one path meets a state twice, and also if two paths meet two states in opposite
    orders. Perfect recall rules out both. A game has it if all histories of an information state
    agree on the latest move of the player who acts there.
    """
    first_visits: dict[str, tuple[int, Move]] = {}  # by info state: who acts, and their latest move
    no_moves: tuple[Move, ...] = (None,) * game.num_players()
    stack = [(game.new_initial_state(), no_moves)]  # a state, and each player's latest move
    while stack:
        state, latest = stack.pop()
        if state.is_chance_node():
            stack.extend((state.child(action), latest) for action, _ in state.chance_outcomes())
        elif not state.is_terminal():
            player = state.current_player()
            info_state = state.information_state_string(player)
            owner, move = first_visits.setdefault(info_state, (player, latest[player]))
            if owner != player:
                raise UnsuitableError("OpenSpiel's module needs each player's strings to differ")
            if move != latest[player]:
                raise UnsuitableError("OpenSpiel's module needs perfect recall")
            for action in state.legal_actions():
                moves = (*latest[:player], (info_state, action), *latest[player + 1 :])
                stack.append((state.child(action), moves))
