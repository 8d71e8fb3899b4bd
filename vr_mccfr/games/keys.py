"""How states are grouped into information states."""

from collections.abc import Sequence
from typing import Any, cast

from vr_mccfr import games
from vr_mccfr.core import errors
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import loading


def key_function(game: Any, custom: KeyFunction | None) -> KeyFunction:
    key = own_key(game) if custom is None else _checked(custom)
    if key is None:
        observed = game.get_type().provides_observation_string
        example = (
            "state.observation_string(player)" if observed else "what_they_know(state, player)"
        )
        raise ValueError(
            f"{loading.title(game)} hides information but has no information-state strings. Say "
            "from Python what a player knows, for example: Solver(game, infostate_key=lambda "
            f"state, player: {example} + str(state.legal_actions()))"
        )
    return key


def own_key(game: Any) -> KeyFunction | None:
    """The game's information states; else the history, if the players can see all of it."""
    if game.get_type().provides_information_state_string:
        return cast(KeyFunction, type(game.new_initial_state()).information_state_string)
    original = loading.unconverted(game)
    if not games.has_perfect_information(original):
        return None
    if original is not game:
        return _history_before_this_turn
    return _history_and_state if games.is_sampled_stochastic(game) else _history


def observation_function(game: Any) -> KeyFunction | None:
    """The information state of any player, acting or not, where the game has one worth asking."""
    kind = game.get_type()
    # An EFG game describes the acting player's information set whoever is asked.
    useless = games.has_perfect_information(game) or kind.short_name == "efg_game"
    return None if useless or not kind.provides_information_state_string else own_key(game)


def action_mismatch(player: int, key: str, first: Sequence[int], now: Sequence[int]) -> ValueError:
    return ValueError(
        f"The information-state key {errors.excerpt(key)!r} of player {player} merges states with "
        f"different legal actions: {errors.excerpt(list(first))} and {errors.excerpt(list(now))}. "
        "Pass an infostate_key that tells them apart, for example by adding "
        "str(state.legal_actions()) to the key."
    )


def _history(state: Any, player: int) -> str:
    return str(state.history_str())


def _history_before_this_turn(state: Any, player: int) -> str:
    """Leaves out the moves that others have already chosen for the same simultaneous turn."""
    return f"Player {player} after {state.simultaneous_game_state().history_str()}"


def _history_and_state(state: Any, player: int) -> str:
    """The history does not show what a hidden generator dealt, but the state does."""
    return f"{state.history_str()}\n{state}"


def _checked(custom: KeyFunction) -> KeyFunction:
    def key(state: Any, player: int) -> str:
        name = custom(state, player)
        if not isinstance(name, str):
            raise ValueError(
                f"infostate_key returned {errors.excerpt(repr(name))}, which is not a string. "
                "Wrap its result in str()."
            )
        return name

    return key
