"""Whether two states play alike: the same turns, moves, chances, information and payoffs."""

import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.identity import payoffs
from vr_mccfr.games.states import CHANCE, TERMINAL


class BudgetError(Exception):
    """A check would visit more states than it may."""


class Budget:
    """The number of states that a check may still visit."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def spend(self, steps: int = 1) -> None:
        """Raises `BudgetError` once too many are spent."""
        self._left -= steps
        if self._left < 0:
            raise BudgetError


def play_alike(
    first: pyspiel.State,
    second: pyspiel.State,
    key: KeyFunction,
    budget: Budget,
) -> bool:
    """Compares all that can follow two states.

    `key` gives the information state of the player who acts. Neither state is changed.
    """
    stack = [(first, second)]
    kept = []  # In some games a child points into its ancestors.
    while stack:
        budget.spend()
        pair = stack.pop()
        kept.append(pair)
        one, other = pair
        actor, actions, details = _view(one, key)
        other_actor, other_actions, other_details = _view(other, key)
        if actor != other_actor or actions != other_actions or not _close(details, other_details):
            return False
        for action in actions:
            stack.append((one.child(action), other.child(action)))
    return True


def _view(state: pyspiel.State, key: KeyFunction) -> tuple[int, list[int], str | list[float]]:
    """The actor, the actions, and the payoffs, the probabilities or the information state."""
    actor, actions = states.choices(state)
    if actor == TERMINAL:
        return actor, actions, states.payoffs(state, state.get_game().num_players())
    if actor == CHANCE:
        return actor, actions, [probability for _, probability in states.outcomes(state)]
    return actor, actions, key(state, actor)


def _close(one: str | list[float], other: str | list[float]) -> bool:
    """Strings must be equal, and numbers equal up to rounding."""
    if one == other:
        return True
    if isinstance(one, str) or isinstance(other, str):
        return False
    return payoffs.close(one, other)
