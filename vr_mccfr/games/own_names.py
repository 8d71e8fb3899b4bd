"""Keeps the attributes of a game in Python apart from OpenSpiel's methods, and from ours.

A state may keep its log of moves in `self.history`, and a game its bound in `self.max_utility`.
That hides a method which OpenSpiel's solvers never call, so they accept the game, and so must we.
Likewise, a user's `full_state` has nothing to do with that of our subgames.
"""

from typing import Any

import pyspiel


class Ours:
    """Marks the games and states that this package builds from data: they draw and hide nothing."""


def ask(owner: pyspiel.Game | pyspiel.State, method: str, *arguments: Any) -> Any:
    """Calls a method of a game or a state, or OpenSpiel's own where an attribute hides it."""
    attribute = getattr(owner, method)
    if callable(attribute):
        return attribute(*arguments)
    base = pyspiel.State if isinstance(owner, pyspiel.State) else pyspiel.Game
    return getattr(base, method)(owner, *arguments)


def our(owner: object, attribute: str, default: Any) -> Any:
    """Returns an attribute that only some of our games or states have, or else the default."""
    return getattr(owner, attribute, default) if isinstance(owner, Ours) else default


def full_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game that a subgame is a part of. Any other game is its own full game."""
    return our(game, "full_game", game)


def full_state(state: pyspiel.State) -> pyspiel.State:
    """Returns the state of the full game. That is None while a subgame is still dealing."""
    return our(state, "full_state", state)
