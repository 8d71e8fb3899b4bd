"""Traversing the histories of the graph, for full CFR and for best responses.

A traversal skips what the other players never reach, and stops where the payoffs are decided.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel
from vr_mccfr.core import draws
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Record,
    Records,
    Unsigned,
    bind,
    inlined,
    kernel,
    record_type,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.thread_pool import ThreadPool

VISIT = record_type(
    edge="u4",  # the one that leads to the history
    mark="u4",  # what the search carries down; in `spread`, the player's latest sequence
    reach="f8",  # π₋ᵢ(h)
)
_VISITS_A_TASK = 2_000_000
_SLOTS_A_TASK = 256
_PROBES = 10_000


class Stack(NamedTuple):
    """The histories that a depth-first search has waiting."""

    visit: Records  # [visits] of VISIT
    cursor: Indices  # [visits + 1, players, 2] each player's fork and slot; the last is the present


def new_stack(model: Model) -> Stack:
    """Returns room for a search of the model's whole graph."""
    height = model.stack_height + 16  # The margin keeps two threads off one cache line.
    return Stack(np.zeros(height, VISIT), np.zeros((height, model.facts.players, 2), np.uint32))


class GraphTraverser:
    """Runs traversals, split by the slots that they write, so that no sum depends on the split."""

    def __init__(self, model: Model, threads: int) -> None:
        self._model = model
        self.pool = ThreadPool(threads)
        self._stacks = [new_stack(model) for _ in range(self.pool.size)]
        self._spread = bind(_spread, model.packed, self._stacks[0], *np.zeros((2, 0)), 0, 0, 0)

    def visits(self, strategy: Floats) -> list[float]:
        """Returns about how many histories each player's traversal visits, by Knuth's method."""
        model = self._model
        if model.histories < _PROBES:
            return [model.histories] * model.facts.players
        packed = model.packed
        stack = self._stacks[0]
        counter = draws.new_generator(0).counter
        players = range(model.facts.players)
        return [_estimate(packed, stack, strategy, player, counter) for player in players]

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
        packed = self._model.packed
        tasks = []
        for player, count in visits:
            low, high = packed.layout.span[player].tolist()
            wanted = max(count // _VISITS_A_TASK, min(8 * (self.pool.size - 1), count // 20_000))
            parts = int(min(wanted, (high - low) // _SLOTS_A_TASK)) + 1
            ends = np.linspace(low, high, parts + 1).astype(int).tolist()
            tasks += [(player, ends[k], ends[k + 1]) for k in range(parts)]

        def work(thread: int, task: int) -> None:
            self._spread(packed, self._stacks[thread], strategy, value, *tasks[task])

        self.pool.share(work, len(tasks), lambda done: report(done / len(tasks)))


@inlined
def begin(packed: PackedModel, stack: Stack, mark: Unsigned) -> Unsigned:
    """Puts the root on an empty stack, and returns the stack's height."""
    root = stack.visit[0]
    root.edge = len(packed.action)
    root.mark = mark
    root.reach = 1.0
    for player in range(stack.cursor.shape[1]):
        stack.cursor[0, player, 0] = player
        stack.cursor[0, player, 1] = 0
    return ONE


@inlined
def enter(
    packed: PackedModel, stack: Stack, top: Unsigned, here: Record
) -> tuple[Unsigned, Unsigned]:
    """Makes a waiting history the present one. Returns its row's first fork and first slot."""
    present = unsigned(len(stack.cursor) - 1)
    _copy(stack.cursor, top, present)
    if here.actor == CHANCE:
        return ZERO, ZERO
    actor = unsigned(here.actor)
    link = find_link(packed.layout, stack.cursor[top, actor, 0], here.token)
    return unsigned(link.fork), unsigned(stack.cursor[top, actor, 1] + link.slot)


@inlined
def push(
    stack: Stack,
    top: Unsigned,
    here: Record,
    fork: Unsigned,
    slot: Unsigned,
    a: Unsigned,
    mark: Unsigned,
    reach: float,
) -> Unsigned:
    """Adds a child of the present history, and returns the stack's height."""
    visit = stack.visit[top]
    visit.edge = here.first + a
    visit.mark = mark
    visit.reach = reach
    _copy(stack.cursor, unsigned(len(stack.cursor) - 1), top)
    if here.actor != CHANCE:
        actor = unsigned(here.actor)
        stack.cursor[top, actor, 0] = fork + a
        stack.cursor[top, actor, 1] = slot
    return top + ONE


@inlined
@short_loops
def _copy(cursor: Indices, source: Unsigned, target: Unsigned) -> None:
    player = ZERO
    while player < unsigned(cursor.shape[1]):
        cursor[target, player, 0] = cursor[source, player, 0]
        cursor[target, player, 1] = cursor[source, player, 1]
        player += ONE


@inlined
def probability(
    packed: PackedModel, strategy: Floats, here: Record, slot: Unsigned, a: Unsigned
) -> float:
    """Returns the probability of the action `a` at a node whose row starts at `slot`."""
    if here.actor == CHANCE or here.actions == 1:
        return float(packed.odds[here.first + a])
    return float(strategy[slot + a])


@kernel
def _spread(
    packed: PackedModel,
    stack: Stack,
    strategy: Floats,
    value: Floats,
    player: int,
    first: int,
    end: int,
) -> None:
    """Writes only the slots [first, end), and with the first of them the empty sequence."""
    low = unsigned(first)
    high = unsigned(end)
    sure = packed.sure[player]
    span = packed.layout.span
    leads = low == span[player, 0]
    if leads:
        value[player] += sure[len(packed.action)]
    top = begin(packed, stack, player) if packed.arrival[len(packed.action)].open else ZERO
    while top:
        top -= ONE
        visit = stack.visit[top]
        here = packed.arrival[visit.edge]
        sequence = unsigned(visit.mark)
        reach = visit.reach
        fork, slot = enter(packed, stack, top, here)
        if here.actor == player and here.actions > 1:
            for a in range(here.actions):
                owned = low <= slot + a < high
                if owned:
                    value[slot + a] += reach * sure[here.first + a]
                if packed.arrival[here.first + a].open and (
                    owned or (slot + span[fork + a, 0] < high and slot + span[fork + a, 1] > low)
                ):
                    top = push(stack, top, here, fork, slot, a, slot + a, reach)
        else:
            total = 0.0
            for a in range(here.actions):
                onward = reach * probability(packed, strategy, here, slot, a)
                total += onward * sure[here.first + a]
                if onward > 0.0 and packed.arrival[here.first + a].open:
                    top = push(stack, top, here, fork, slot, a, sequence, onward)
            if low <= sequence < high or (leads and sequence == unsigned(player)):
                value[sequence] += total


@kernel
def _estimate(
    packed: PackedModel, stack: Stack, strategy: Floats, player: int, counter: draws.Counter
) -> float:
    """Returns the mean, over random probes, of the size that each probe suggests for the tree."""
    total = 0.0
    for _ in range(_PROBES):
        top = begin(packed, stack, 0)
        width = 1.0
        while top and packed.arrival[stack.visit[0].edge].open:
            width *= top
            total += width
            chosen = unsigned(draws.uniform(counter) * top)
            here = packed.arrival[stack.visit[chosen].edge]
            fork, slot = enter(packed, stack, chosen, here)
            top = ZERO
            for a in range(here.actions):
                played = here.actor == player or probability(packed, strategy, here, slot, a) > 0.0
                if played and packed.arrival[here.first + a].open:
                    top = push(stack, top, here, fork, slot, a, 0, 1.0)
    return total / _PROBES
