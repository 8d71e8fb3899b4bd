"""How states are grouped into information states.

A *key* is the string that names an information state, and a key function gives it for a state and a
player. Most games have such strings. For the others, the history serves or the user gives a key.
"""

import pyspiel

from vr_mccfr import games
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import loading, own_names, states
from vr_mccfr.games.probing import replays
from vr_mccfr.runtime import errors


def key_function(game: pyspiel.Game, custom: KeyFunction | None) -> KeyFunction:
    """Returns the function that names information states: the user's, or else the game's own."""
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


def own_key(game: pyspiel.Game) -> KeyFunction | None:
    """Returns the game's own function that names information states, or None if it has none.

    In a game with no such strings the history serves, if the players can see all of it.
    """
    if game.get_type().provides_information_state_string:
        return _any_string if replays.is_python(game) else string_key
    original = loading.unconverted(game)
    if not games.has_perfect_information(original):
        # A Python game may have strings and not declare them.
        has_strings = replays.is_python(game) and _answers(game, everyone=False)
        return _any_string if has_strings else None
    if original is not game:
        return _history_before_this_turn
    return history_key if replays.is_replayable(game) else _history_and_state


def observation_function(game: pyspiel.Game) -> KeyFunction | None:
    """Returns a function for the information state of any player, acting or not.

    It is None where the game hides nothing, or describes only the player who acts.
    """
    kind = game.get_type()
    # An EFG game describes the acting player's information set whoever is asked.
    useless = games.has_perfect_information(game) or kind.short_name == "efg_game"
    if useless or not kind.provides_information_state_string:
        return None
    if not replays.is_python(game):
        return string_key
    return _string_if_any if _answers(game, everyone=True) else None


def tensor_key(state: pyspiel.State, player: int) -> str:
    """Names an information state by the entries of its tensor that are not 0.

    The tensor [0, 1, 0, 0.5] has the key "1 3=0.5".
    """
    pairs = enumerate(state.information_state_tensor(player))
    return " ".join(str(k) if value == 1 else f"{k}={value!r}" for k, value in pairs if value)


string_key: KeyFunction = pyspiel.State.information_state_string


def _any_string(state: pyspiel.State, player: int) -> str:
    """Returns the game's key as a string. OpenSpiel's Python solvers take any that is hashable."""
    key = state.information_state_string(player)
    return key if isinstance(key, str) else repr(key)


def _string_if_any(state: pyspiel.State, player: int) -> str:
    """The key is empty where the game fails to describe a player who does not act."""
    try:
        return _any_string(state, player)
    except Exception:
        if player == state.current_player():
            raise
        return ""


def _answers(game: pyspiel.Game, everyone: bool) -> bool:
    """Whether the first decision has a string for the player who acts, or for everyone."""
    state = game.new_initial_state()
    actor, actions = states.choices(state)
    while actor == states.CHANCE:
        state.apply_action(actions[0])
        actor, actions = states.choices(state)
    try:
        with errors.muted_open_spiel():
            # If the game ends without a decision, player 0 stands in for the actor.
            players = range(game.num_players()) if everyone else [max(actor, 0)]
            for player in players:
                state.information_state_string(player)
    except Exception:  # Whatever the game's own code raises.
        return False
    return True


def history_key(state: pyspiel.State, player: int) -> str:
    """Names an information state by the whole history, for a game that hides nothing."""
    return str(own_names.ask(state, "history_str"))


def _history_before_this_turn(state: pyspiel.State, player: int) -> str:
    """Leaves out the moves that others have already chosen for the same simultaneous turn."""
    return f"Player {player} after {history_key(state.simultaneous_game_state(), player)}"


def _history_and_state(state: pyspiel.State, player: int) -> str:
    """The history does not show what a hidden generator dealt, but the state does."""
    return f"{history_key(state, player)}\n{state}"


def _checked(custom: KeyFunction) -> KeyFunction:
    def key(state: pyspiel.State, player: int) -> str:
        name = custom(state, player)
        if not isinstance(name, str):
            raise ValueError(
                f"infostate_key returned {errors.excerpt(repr(name))}, which is not a string. "
                "Wrap its result in str()."
            )
        return name

    return key
