"""Asking a state what solvers need, in the forms that they need, and refusing what is unsound.

A game written in Python may answer with tuples, arrays or NumPy numbers.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import SupportsInt

import pyspiel

from vr_mccfr.games import own_names
from vr_mccfr.runtime import errors

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)
WRAPPER = "turn_based_simultaneous_game"  # OpenSpiel's name for a converted simultaneous game
MOST_PAYOFF = 1e200  # This leaves room for the weights of samples and iterations.
CHANCE_TOLERANCE = 1e-5  # of the sum of its probabilities, which may be in single precision
AFTER_THE_MOVES = "after the moves"


class UnsoundGameError(ValueError):
    """The game breaks a rule that every backend relies on."""


def history(state: pyspiel.State) -> list[int]:
    """Returns the actions that led to a state, even if it keeps a log of its own by that name."""
    moves = own_names.ask(state, "history")
    if type(moves) is list and (not moves or isinstance(moves[-1], int)):
        return moves
    return pyspiel.State.history(state) or as_list(moves)


def where(state: pyspiel.State) -> str:
    """Returns a phrase for error messages that names a state by its moves."""
    return after(history(state))


def after(moves: list[int]) -> str:
    """Returns the same phrase from the moves."""
    return f"{AFTER_THE_MOVES} {errors.excerpt(moves)}"


def actor(state: pyspiel.State) -> int:
    """Returns the player to act, `CHANCE` or `TERMINAL`."""
    if state.is_terminal():
        return TERMINAL
    return CHANCE if state.is_chance_node() else int(state.current_player())


def as_list(actions: Iterable[SupportsInt]) -> list[int]:
    """Returns actions as a list of plain integers, whatever a Python game has put them in."""
    return actions if type(actions) is list else [int(action) for action in actions]


def legal(state: pyspiel.State) -> list[int]:
    """Returns the legal actions. Raises `UnsoundGameError` if there are none."""
    if actions := as_list(state.legal_actions()):
        return actions
    raise stuck(state)


def stuck(state: pyspiel.State) -> ValueError:
    """Returns the error for a state that is not over and has no legal action."""
    return UnsoundGameError(
        f"The game has no legal action {where(state)}, though it is not over. A solver needs the "
        "game to list its actions."
    )


def unknown_player(state: pyspiel.State, player: int, players: int) -> ValueError:
    """Returns the error for a state whose actor is none of the game's players."""
    return UnsoundGameError(
        f"The game has {players} players, and lets player {player} act {where(state)}. Check its "
        "parameters; players count from 0."
    )


def action_mismatch(player: int, key: str, first: Sequence[int], now: Sequence[int]) -> ValueError:
    """Returns the error for a key that two states with different legal actions share."""
    return ValueError(
        f"The information-state key {errors.excerpt(key)!r} of player {player} merges states with "
        f"different legal actions: {errors.excerpt(list(first))} and {errors.excerpt(list(now))}. "
        "Pass an infostate_key that tells them apart, for example by adding "
        "str(state.legal_actions()) to the key."
    )


def outcomes(state: pyspiel.State, impossible: bool = False) -> list[tuple[int, float]]:
    """Returns chance's actions and probabilities, without those of 0 unless `impossible`."""
    listed = state.chance_outcomes()
    if type(state).chance_outcomes is not pyspiel.State.chance_outcomes:
        listed = [(int(action), float(probability)) for action, probability in listed]
    above_zero = possible(state, listed)
    return listed if impossible else above_zero


def possible(state: pyspiel.State, listed: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Checks the outcomes that the state has listed, and returns those above 0."""
    odds = [probability for _, probability in listed]
    total = sum(odds)
    least = min(odds) if odds else 0.0
    if not abs(total - 1) <= CHANCE_TOLERANCE or least < 0:
        fault = f"include {least:g}" if least < 0 else f"sum to {total:g}"
        raise UnsoundGameError(
            f"Chance's probabilities {where(state)} {fault}. Make them non-negative, with a "
            "sum of 1."
        )
    return listed if least > 0 else [pair for pair in listed if pair[1] > 0]


def choices(state: pyspiel.State) -> tuple[int, list[int]]:
    """Returns the actor, and the actions that can follow. There are none at the end."""
    player = actor(state)
    if player == CHANCE:
        return player, [action for action, _ in outcomes(state)]
    return player, [] if player == TERMINAL else legal(state)


def payoffs(state: pyspiel.State, players: int) -> list[float]:
    """Returns each player's payoff, having checked that each has a finite one."""
    returns = [float(payoff) for payoff in state.returns()]
    if len(returns) != players or not all(abs(payoff) <= MOST_PAYOFF for payoff in returns):
        raise UnsoundGameError(
            f"The payoffs {where(state)} are {returns}. Give each of the {players} players a "
            f"finite number, of at most {MOST_PAYOFF:g} in size."
        )
    return returns


def action_names(state: pyspiel.State, player: int, actions: list[int]) -> list[str]:
    """Returns the game's names for some actions, or their numbers if it has no names."""
    try:
        return [str(own_names.ask(state, "action_to_string", player, action)) for action in actions]
    except (RuntimeError, NotImplementedError):  # A Python game need not name its actions.
        return [str(action) for action in actions]


def moves_made(state: pyspiel.State) -> list[int]:
    """A state's history, without any moves that its game makes before its first state."""
    return history(state)[len(history(state.get_game().new_initial_state())) :]


def replay(game: pyspiel.Game, moves: Iterable[int]) -> pyspiel.State:
    """The state after some moves, which are known to be legal."""
    state = game.new_initial_state()
    for move in moves:
        state.apply_action(move)
    return state


def replay_if_legal(game: pyspiel.Game, moves: Iterable[int]) -> pyspiel.State | None:
    """The state after some moves. None if one is illegal or has probability 0."""
    state = game.new_initial_state()
    return state if chance_reach(state, moves) else None


def chance_reach(state: pyspiel.State, moves: Iterable[int]) -> float:
    """Applies moves and gives chance's probability of them. It stops with 0 at an illegal one."""
    reach = 1.0
    for move in moves:
        player, actions = choices(state)
        if move not in actions:
            return 0.0
        reach *= dict(outcomes(state))[move] if player == CHANCE else 1.0
        state.apply_action(move)
    return reach


def decisions(game: pyspiel.Game) -> Iterator[pyspiel.State]:
    """Yields every history at which a player acts. Each is valid only until the next."""
    return (state for state, player in histories(game) if player >= 0)


def histories(game: pyspiel.Game) -> Iterator[tuple[pyspiel.State, int]]:
    """Yields every history with its actor, depth first. Each is valid only until the next."""
    # An EFG game is data, so even a branch of probability 0 is sound, and OpenSpiel walks those.
    impossible = game.get_type().short_name == "efg_game"
    stack = [game.new_initial_state()]
    while stack:
        state = stack.pop()
        player, actions = choices(state)
        yield state, player
        if player == CHANCE and impossible:
            actions = state.legal_actions()
        for action in actions[:0:-1]:  # all but the first, backwards, so that they pop in order
            stack.append(state.child(action))
        if actions:  # The state lives on in its first child, since some point into their parents.
            state.apply_action(actions[0])
            stack.append(state)


def in_game(game: pyspiel.Game, state: pyspiel.State, player: int) -> pyspiel.State:
    """Returns the state of `game` that a state of a related game stands for, to one player.

    The related games are its simultaneous form, its full game and its subgames. The result is None
    if the state lies outside a subgame or a poker spot.
    """
    translate = own_names.our(game, "own_state", None)
    if translate is not None:
        return translate(state, player)
    state = own_names.full_state(state)
    if state is None:
        return None
    wants_turns = game.get_type().short_name == WRAPPER
    has_turns = state.get_game().get_type().short_name == WRAPPER
    return _in_turns(game, state, player) if wants_turns and not has_turns else state


def _in_turns(game: pyspiel.Game, state: pyspiel.State, player: int) -> pyspiel.State:
    """The state of the turn-based `game` where `player` chooses at a state of the original game.

    The history is replayed in both games. It has a move of every player for a simultaneous turn,
    whereas the turn-based game passes over those who have no legal action. In the last turn, the
    players who choose before `player` take their first action.
    """
    original = state.get_game().new_initial_state()
    converted = game.new_initial_state()
    moves = history(state)[len(history(original)) :]
    players = game.num_players()
    while moves:
        if original.is_simultaneous_node():
            turn = moves[:players]
            moves = moves[players:]
            for mover, move in enumerate(turn):
                if len(original.legal_actions(mover)):
                    converted.apply_action(move)
            original.apply_actions(turn)
        else:
            move = moves.pop(0)
            converted.apply_action(move)
            original.apply_action(move)
    while 0 <= converted.current_player() < player:  # The player does not see these.
        converted.apply_action(converted.legal_actions()[0])
    return converted
