"""Checking, for every deal, that all players saw the moves that lead to a subgame.

All deals follow the public moves together, from one decision to the next. At each, every other move
is tried too. If that leaves a player in an information state that the public move also leads to,
under any deal, then the player has not seen which move was made.
"""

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
    info_states: list[str]  # each player's, there


class _Progress(NamedTuple):
    """How far one history of the opening deal has come along the public moves."""

    deal: Deal
    state: pyspiel.State
    made: int  # the number of public moves behind it


def check(start: ListedStart, key: KeyFunction, budget: lockstep.Budget) -> None:
    """Raises `NoOpeningError` if some other line of moves looks to a player like the start's.

    It also finds `start.hand_tells_all`. It raises `BudgetError` if the work is too much.
    """
    frontier = [
        _Progress(deal, states.replay(start.game, moves), made=0)
        for moves, (deal, _) in start.related.items()
    ]
    earlier = []  # In some games a child points into its ancestors.
    while True:
        frontier = [progress for progress in frontier if progress.made < len(start.public)]
        if not frontier:
            return
        earlier.append(frontier)
        frontier = _advance(start, key, budget, frontier)


def _advance(
    start: ListedStart, key: KeyFunction, budget: lockstep.Budget, frontier: list[_Progress]
) -> list[_Progress]:
    """Takes each deal to its next decision, and checks that every player saw how it got there."""
    advanced = []
    # Each step off the public line, after the state that it leaves and before those that stay on.
    departures: list[tuple[pyspiel.State, _Step, list[_Step]]] = []
    on_line: set[tuple[int, str]] = set()  # each player with each information state on the line
    known: dict[tuple[int, int], str] = {}  # what the actor knows, for each of their hands
    for deal, state, made in frontier:
        actor = states.actor(state)
        if actor == TERMINAL:
            continue
        wanted = tuple(start.public[made:])
        taken: list[_Step] = []
        left = []
        for step in _steps(state, key, budget):
            # Either may be the longer, so they are compared as far as both go.
            if step.moves[: len(wanted)] == wanted[: len(step.moves)]:
                taken.append(step)
                advanced.append(_Progress(deal, step.state, made + len(step.moves)))
                on_line.update(enumerate(step.info_states))
            else:
                left.append(step)
        departures += [(state, step, taken) for step in left]
        if taken:
            info_state = key(state, actor)
            if known.setdefault((actor, deal[actor]), info_state) != info_state:
                start.hand_tells_all = False
    for state, step, taken in departures:
        blind = [
            player for player, name in enumerate(step.info_states) if (player, name) in on_line
        ]
        if blind and not any(_reorders(step, public, key, budget) for public in taken):
            same_action = any(public.moves[0] == step.moves[0] for public in taken)
            mover = "chance after the move" if same_action else "the move"
            raise NoOpeningError(
                f"player {blind[0]} does not see {mover} of player {states.actor(state)} "
                f"{states.where(state)}"
            )
    return advanced


def _steps(state: pyspiel.State, key: KeyFunction, budget: lockstep.Budget) -> list[_Step]:
    """Every way from one decision to the next."""
    steps = []
    players = range(state.get_game().num_players())
    for action in states.legal(state):
        for run, probability, end in opening_deals.chance_runs(state.child(action)):
            budget.spend()
            if states.actor(end) not in (CHANCE, TERMINAL):
                info_states = [key(end, player) for player in players]
                steps.append(_Step((action, *run), probability, end, info_states))
    return steps


def _reorders(one: _Step, other: _Step, key: KeyFunction, budget: lockstep.Budget) -> bool:
    """Whether two steps deal the same cards in another order, which changes nothing later."""
    return (
        one.moves[0] == other.moves[0]
        and sorted(one.moves) == sorted(other.moves)
        and one.info_states == other.info_states
        and math.isclose(one.probability, other.probability)
        and lockstep.play_alike(one.state, other.state, key, budget)
    )
