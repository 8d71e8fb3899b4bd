"""From a history to the start of a subgame, or to the reason why there is none."""

import warnings

import pyspiel

from vr_mccfr import games
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys, loading, moves, states
from vr_mccfr.games.deals import opening_deals
from vr_mccfr.games.deals.opening_deals import Drawn, Listed, NoOpeningError
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import lockstep, replays
from vr_mccfr.games.states import CHANCE
from vr_mccfr.games.subgames import hands, publicity
from vr_mccfr.games.subgames.by_hand import ByHandStart
from vr_mccfr.games.subgames.listed import ListedStart
from vr_mccfr.games.subgames.start import OpenStart, Start

_MOST_CHECKED = 200_000  # states, in showing that the moves to a subgame are public


def find(game: pyspiel.Game, history: list[int], stored: bool = False) -> Start:
    """Where the subgame after a history starts. Warns if its deal rests on a sample.

    Args:
        game: the full game.
        history: its moves, the deal included.
        stored: whether the subgame comes from a file. Such a one opens, with a warning, even if it
            fails a check that the release which saved it did not make.
    """
    try:
        start = _find(game, history, stored)
    except NoOpeningError as error:
        advice = (
            "Use a smaller game"
            if error.too_large
            else "A subgame needs a game that hides only an opening deal, or nothing. Solve the "
            "whole game, with locked= if part of it is settled"
        )
        raise ValueError(
            f"There is no subgame of {loading.title(game)} here: {error}. {advice}."
        ) from None
    if start.assumption:
        warnings.warn(
            f"This subgame of {loading.title(game)} assumes that {start.assumption}. Its figures "
            "are those of the subgame, and hold for the full game only if that is so.",
            stacklevel=3,
        )
    return start


def _find(game: pyspiel.Game, history: list[int], stored: bool) -> Start:
    """Picks the kind of start: with nothing hidden, with a listed deal, or dealt hand by hand."""
    if not replays.is_replayable(game):
        raise NoOpeningError("it deals from a hidden generator")
    state = moves.replay(game, history)
    if state.is_terminal():
        raise ValueError(f"The game is over {states.where(state)}. Pick an earlier state.")
    if isinstance(game, SpotGame):
        return ByHandStart(game, history, hands.of_spot(game))
    original = loading.unconverted(game)
    if games.has_perfect_information(original):
        if original is not game and history:
            _check_new_turn(states.replay(game, history[:-1]), state)
        return OpenStart(game, history)
    key = keys.observation_function(game)
    if key is None:
        raise NoOpeningError("it does not say what each player knows at every turn")
    if not opening_deals.is_known(game):
        return _inferred(game, history, key, stored)
    if opening_deals.can_list(game):
        return ListedStart(game, history, Listed(game, key))
    if universal.is_universal_poker(game):
        return ByHandStart(game, history, hands.of_universal_poker(game))
    return ByHandStart(game, history, hands.of_liars_dice(game))


def _check_new_turn(before: pyspiel.State, now: pyspiel.State) -> None:
    """In a converted simultaneous game, the last move must have completed a turn."""
    completed_before = states.history(before.simultaneous_game_state())
    completed_now = states.history(now.simultaneous_game_state())
    if completed_before == completed_now:
        raise NoOpeningError("a move of the present turn is hidden")


def _inferred(game: pyspiel.Game, history: list[int], key: KeyFunction, stored: bool) -> Start:
    """The start in a game whose rules we have not read.

    Playouts must show that all moves after the deal are public. Where the deals can be listed, the
    moves up to the start are then checked for each. What stays unchecked is the start's assumption.
    """
    opening_deals.check_public(game, key, history)
    if not opening_deals.can_list(game):
        opening = Drawn(game, key)
        _check_later_cards(game, history, opening.deck)
        drawn = ByHandStart(game, history, hands.of_drawn(opening), replays=True)
        drawn.assumption = (
            "each player is dealt private cards from one shuffled deck, in an order that does not "
            "matter, and sees every later move and nothing more. Playouts agree, but the game has "
            "too many deals to check them all"
        )
        return drawn
    start = ListedStart(game, history, Listed(game, key))
    seen_by_all = "all players see every move since the deal, and learn nothing more"
    try:
        publicity.check(start, key, lockstep.Budget(_MOST_CHECKED))
    except lockstep.BudgetError:
        start.assumption = f"{seen_by_all}. Playouts agree, but there are too many cases to check"
    except NoOpeningError as error:
        if not stored:
            raise
        start.assumption = f"{seen_by_all}, but {error}"
    return start


def _check_later_cards(game: pyspiel.Game, history: list[int], deck: list[int]) -> None:
    """Raises unless every chance move of the history draws from what is left of the deck."""
    state = game.new_initial_state()
    left = list(deck)
    for move in history:
        if states.actor(state) == CHANCE:
            if not opening_deals.is_draw(state, left):
                raise NoOpeningError("its later cards do not come from the same deck")
            left.remove(move)
        state.apply_action(move)
