"""Traversing the histories of the graph, for full CFR and for best responses.

A traversal skips what the other players never reach, and stops where the payoffs are decided.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Chart, Model
from vr_mccfr.core import draws
from vr_mccfr.core.crew import Crew
from vr_mccfr.core.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    bind,
    inlined,
    kernel,
    record_type,
    unsigned,
)
from vr_mccfr.games.states import CHANCE

VISIT = record_type(edge="u4", mark="u4", reach="f8")
_VISITS_A_TASK, _SLOTS_A_TASK, _PROBES = 2_000_000, 256, 10_000


class Stack(NamedTuple):
    """The histories that a depth-first search has waiting."""

    visit: Ints  # of VISIT
    cursor: Indices  # [visits + 1, players, 2] each player's fork and slot; the last is the present


def new_stack(model: Model) -> Stack:
    height = model.stack_height + 16  # The margin keeps two threads off one cache line.
    return Stack(np.zeros(height, VISIT), np.zeros((height, model.facts.players, 2), np.uint32))


class Traverser:
    """Splits a traversal by the slots that it writes. So no sum depends on how it is split."""

    def __init__(self, model: Model, threads: int) -> None:
        self._model, self.crew = model, Crew(threads)
        self._stacks = [new_stack(model) for _ in range(threads)]
        self._spread = bind(_spread, model.chart, self._stacks[0], *np.zeros((2, 0)), 0, 0, 0)

    def visits(self, strategy: Floats) -> list[float]:
        """About how many histories each player's traversal visits, by Knuth's method."""
        model = self._model
        if model.histories < _PROBES:
            return [model.histories] * model.facts.players
        chart, stack, counter = model.chart, self._stacks[0], draws.new_dice(0).counter
        players = range(model.facts.players)
        return [_estimate(chart, stack, strategy, player, counter) for player in players]

    def spread(
        self,
        strategy: Floats,
        value: Floats,
        visits: Iterable[tuple[int, float]],
        report: Callable[[float], object] = lambda share: None,
    ) -> None:
        """Adds Σ π₋ᵢ(z) uᵢ(z) to each sequence, over the ends z that follow with no other of i's.

        `visits` names the players, each with the likely size of their traversal. `report` gets the
        share that is done.
        """
        chart, tasks = self._model.chart, []
        for player, count in visits:
            low, high = chart.layout.span[player].tolist()
            wanted = max(count // _VISITS_A_TASK, min(8 * (self.crew.size - 1), count // 20_000))
            parts = int(min(wanted, (high - low) // _SLOTS_A_TASK)) + 1
            ends = np.linspace(low, high, parts + 1).astype(int).tolist()
            tasks += [(player, ends[k], ends[k + 1]) for k in range(parts)]

        def work(member: int, task: int) -> None:
            self._spread(chart, self._stacks[member], strategy, value, *tasks[task])

        self.crew.share(work, len(tasks), lambda done: report(done / len(tasks)))


@inlined
def begin(chart: Chart, stack: Stack, mark: Any) -> Any:
    """Puts the root on an empty stack, and returns the stack's height."""
    root = stack.visit[0]
    root.edge, root.mark, root.reach = len(chart.action), mark, 1.0
    for player in range(stack.cursor.shape[1]):
        stack.cursor[0, player, 0], stack.cursor[0, player, 1] = player, 0
    return ONE


@inlined
def enter(chart: Chart, stack: Stack, top: Any, here: Any) -> tuple[Any, Any]:
    """Makes a waiting history the present one. Returns its row's first fork and first slot."""
    present = unsigned(len(stack.cursor) - 1)
    _copy(stack.cursor, top, present)
    if here.actor == CHANCE:
        return ZERO, ZERO
    actor = unsigned(here.actor)
    link = find_link(chart.layout, stack.cursor[top, actor, 0], here.token)
    return unsigned(link.fork), unsigned(stack.cursor[top, actor, 1] + link.slot)


@inlined
def push(
    stack: Stack, top: Any, here: Any, fork: Any, slot: Any, a: Any, mark: Any, reach: float
) -> Any:
    """Adds a child of the present history, and returns the stack's height."""
    visit = stack.visit[top]
    visit.edge, visit.mark, visit.reach = here.first + a, mark, reach
    _copy(stack.cursor, unsigned(len(stack.cursor) - 1), top)
    if here.actor != CHANCE:
        actor = unsigned(here.actor)
        stack.cursor[top, actor, 0], stack.cursor[top, actor, 1] = fork + a, slot
    return top + ONE


@inlined
def _copy(cursor: Indices, source: Any, target: Any) -> None:
    player = ZERO
    while player < unsigned(cursor.shape[1]):
        cursor[target, player, 0] = cursor[source, player, 0]
        cursor[target, player, 1] = cursor[source, player, 1]
        player += ONE


@inlined
def probability(chart: Chart, strategy: Floats, here: Any, slot: Any, a: Any) -> float:
    if here.actor == CHANCE or here.actions == 1:
        return float(chart.odds[here.first + a])
    return float(strategy[slot + a])


@kernel
def _spread(
    chart: Chart, stack: Stack, strategy: Floats, value: Floats, player: int, first: int, end: int
) -> None:
    """Writes only the slots [first, end), and with the first of them the empty sequence."""
    low, high, sure, span = unsigned(first), unsigned(end), chart.sure[player], chart.layout.span
    leads = low == span[player, 0]
    if leads:
        value[player] += sure[len(chart.action)]
    top = begin(chart, stack, player) if chart.arrival[len(chart.action)].open else ZERO
    while top:
        top -= ONE
        visit = stack.visit[top]
        here, sequence, reach = chart.arrival[visit.edge], unsigned(visit.mark), visit.reach
        fork, slot = enter(chart, stack, top, here)
        if here.actor == player and here.actions > 1:
            for a in range(here.actions):
                owned = low <= slot + a < high
                if owned:
                    value[slot + a] += reach * sure[here.first + a]
                if chart.arrival[here.first + a].open and (
                    owned or (slot + span[fork + a, 0] < high and slot + span[fork + a, 1] > low)
                ):
                    top = push(stack, top, here, fork, slot, a, slot + a, reach)
        else:
            total = 0.0
            for a in range(here.actions):
                onward = reach * probability(chart, strategy, here, slot, a)
                total += onward * sure[here.first + a]
                if onward > 0.0 and chart.arrival[here.first + a].open:
                    top = push(stack, top, here, fork, slot, a, sequence, onward)
            if low <= sequence < high or (leads and sequence == unsigned(player)):
                value[sequence] += total


@kernel
def _estimate(chart: Chart, stack: Stack, strategy: Floats, player: int, counter: Ints) -> float:
    total = 0.0
    for _ in range(_PROBES):
        top, width = begin(chart, stack, 0), 1.0
        while top and chart.arrival[stack.visit[0].edge].open:
            width *= top
            total += width
            chosen = unsigned(draws.uniform(counter) * top)
            here = chart.arrival[stack.visit[chosen].edge]
            fork, slot = enter(chart, stack, chosen, here)
            top = ZERO
            for a in range(here.actions):
                played = here.actor == player or probability(chart, strategy, here, slot, a) > 0.0
                if played and chart.arrival[here.first + a].open:
                    top = push(stack, top, here, fork, slot, a, 0, 1.0)
    return total / _PROBES
