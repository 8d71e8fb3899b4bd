"""One line of play through pyspiel: the loop that the package's playouts share."""

import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import pyspiel

from vr_mccfr.games import states

# Each of these takes a state, its actor and the actions that can follow.
Chooser = Callable[[pyspiel.State, int, list[int]], int]
Odds = Callable[[pyspiel.State, int, list[int]], Sequence[float] | None]


class Step(NamedTuple):
    """A move that is about to be made. The state is valid only until the next step."""

    state: pyspiel.State
    actor: int  # a player, or `CHANCE`
    actions: list[int]
    action: int


def steps(state: pyspiel.State, choose: Chooser) -> Iterator[Step]:
    """Plays a state to its end in place, and yields each step before it is taken."""
    while True:
        actor, actions = states.choices(state)
        if actor == states.TERMINAL:
            return
        action = choose(state, actor, actions)
        yield Step(state, actor, actions, action)
        state.apply_action(action)


def moves(state: pyspiel.State, choose: Chooser) -> list[int]:
    """Plays a state to its end in place, and returns the moves."""
    return [step.action for step in steps(state, choose)]


def uniformly(generator: random.Random) -> Chooser:
    """Returns the chooser to which all actions are alike, chance's too."""
    return lambda state, actor, actions: generator.choice(actions)


def by_odds(generator: random.Random, odds: Odds) -> Chooser:
    """Returns the chooser that follows some odds. Where those are None, all actions are alike."""

    def choose(state: pyspiel.State, actor: int, actions: list[int]) -> int:
        return generator.choices(actions, odds(state, actor, actions))[0]

    return choose
