"""Checking, for every deal, that all players saw the moves that lead to a subgame."""

import math
from typing import NamedTuple

import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.deals import opening_deals
from vr_mccfr.games.deals.opening_deals import Deal, Moves, NoOpeningError
from vr_mccfr.games.probing import lockstep
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.games.subgames.listed import ListedStart


class _Step(NamedTuple):
    """A player's move, with the chance moves that follow it."""

    moves: Moves
    probability: float  # of the chance moves
    state: pyspiel.State  # at the next decision
    sights: list[str]  # each player's information state there


def check(start: ListedStart, key: KeyFunction, budget: lockstep.Budget) -> None:
    """Raises `NoOpeningError` if some other line of moves looks to a player like the start's.

    It also finds `start.hand_tells_all`. It raises `BudgetError` if the work is too much.
    """
    line = [(d, states.replay(start.game, moves), 0) for moves, (d, _) in start.related.items()]
    earlier = []  # In some games a child points into its ancestors.
    while line := [each for each in line if each[2] < len(start.public)]:
        earlier.append(line)
        line = _advance(start, key, budget, line)


def _advance(
    start: ListedStart,
    key: KeyFunction,
    budget: lockstep.Budget,
    line: list[tuple[Deal, pyspiel.State, int]],
) -> list[tuple[Deal, pyspiel.State, int]]:
    """Takes each deal's state, and the number of public moves behind it, to the next decision."""
    after = []
    others = []
    seen: set[tuple[int, str]] = set()
    known: dict[tuple[int, int], str] = {}  # what the actor knows, for each of their hands
    for deal, state, made in line:
        if (actor := states.actor(state)) == TERMINAL:
            continue
        wanted = tuple(start.public[made:])
        steps = _steps(state, key, budget)
        taken = [s for s in steps if s.moves[: len(wanted)] == wanted[: len(s.moves)]]
        others += [
            (state, s, taken) for s in steps if s.moves[: len(wanted)] != wanted[: len(s.moves)]
        ]
        after += [(deal, step.state, made + len(step.moves)) for step in taken]
        seen.update(pair for step in taken for pair in enumerate(step.sights))
        if taken and known.setdefault((actor, deal[actor]), sight := key(state, actor)) != sight:
            start.hand_tells_all = False
    for state, step, taken in others:
        blind = next((p for p, sight in enumerate(step.sights) if (p, sight) in seen), None)
        if blind is not None and not any(_reorders(step, each, key, budget) for each in taken):
            chance = any(each.moves[0] == step.moves[0] for each in taken)
            mover = "chance after the move" if chance else "the move"
            raise NoOpeningError(
                f"player {blind} does not see {mover} of player {states.actor(state)} "
                f"{states.where(state)}"
            )
    return after


def _steps(state: pyspiel.State, key: KeyFunction, budget: lockstep.Budget) -> list[_Step]:
    """Every way from one decision to the next."""
    steps = []
    players = range(state.get_game().num_players())
    for action in states.legal(state):
        for run, probability, end in opening_deals.chance_runs(state.child(action)):
            budget.spend()
            if states.actor(end) not in (CHANCE, TERMINAL):
                steps.append(
                    _Step((action, *run), probability, end, [key(end, p) for p in players])
                )
    return steps


def _reorders(one: _Step, other: _Step, key: KeyFunction, budget: lockstep.Budget) -> bool:
    """Whether two steps deal the same cards in another order, which changes nothing later."""
    return (
        (one.moves[0], sorted(one.moves)) == (other.moves[0], sorted(other.moves))
        and one.sights == other.sights
        and math.isclose(one.probability, other.probability)
        and lockstep.play_alike(one.state, other.state, key, budget)
    )
