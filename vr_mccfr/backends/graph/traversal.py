"""Traversing the histories of the graph, for full CFR and for best responses.

A traversal skips what the other players never reach, and stops at a node that is not *open*: one
from which all lines pay the same. That payoff is the model's `sure`.

Several histories share a node of the graph, but may lie in different information states. So a node
is visited once for each history, and the search works out the history's *row*, which is its
information state's place in the tables. To that end it carries a *cursor* for each player:

- The *fork* numbers their latest move, together with what they believed then.
- The *slot* is where the row of that move starts.

At the player's next turn, the fork and what they observe (a *token*) select a *link*. The link
says how many slots further on the new row starts. `beliefs.py` builds these, and has an example.

A search calls `begin`, and then takes histories off the stack. For each it calls `enter`, and
`push` for the children that it wants. Both take `here`, the record of the history's node, which is
an ARRIVAL of `model.py`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel, root_edge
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
# The two parts of a cursor.
_FORK = 0
_SLOT = 1

_VISITS_A_TASK = 2_000_000  # about the most, since a task cannot be interrupted
_LEAST_VISITS_A_TASK = 20_000  # A traversal is not cut much finer for the threads' sake.
_SLOTS_A_TASK = 256  # about the least
_TASKS_A_THREAD = 8  # for each thread but the first
_PROBES = 10_000  # random lines, from which a traversal's size is estimated
_MARGIN = 16  # spare places on a stack, which keep two threads off one cache line


class Stack(NamedTuple):
    """The histories that a depth-first search has waiting."""

    visit: Records  # [visits] of VISIT
    cursor: Indices  # [visits + 1, players, 2] each player's fork and slot; the last is the present


def new_stack(model: Model) -> Stack:
    """Returns room for a search of the model's whole graph."""
    height = model.stack_height + _MARGIN
    return Stack(np.zeros(height, VISIT), np.zeros((height, model.facts.players, 2), np.uint32))


class GraphTraverser:
    """Runs traversals, split by the slots that they write, so that no sum depends on the split."""

    def __init__(self, model: Model, threads: int) -> None:
        self._model = model
        self.pool = ThreadPool(threads)
        self._stacks = [new_stack(model) for _ in range(self.pool.size)]
        floats = np.zeros(0)  # Only the types of these arguments matter.
        self._spread = bind(_spread, model.packed, self._stacks[0], floats, floats, 0, 0, 0)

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
        """Adds Σ π₋ᵢ(z) uᵢ(z) to each sequence, over the terminals z that i reaches with it last.

        `visits` names the players, each with the likely size of their traversal. `report` gets the
        share that is done.
        """
        packed = self._model.packed
        tasks = []  # (player, first slot, end slot)
        for player, count in visits:
            low, high = packed.layout.span[player].tolist()  # the range of all their slots
            cuts_for_interrupts = count // _VISITS_A_TASK
            cuts_for_threads = min(
                _TASKS_A_THREAD * (self.pool.size - 1), count // _LEAST_VISITS_A_TASK
            )
            most_cuts = (high - low) // _SLOTS_A_TASK
            cuts = min(max(cuts_for_interrupts, cuts_for_threads), most_cuts)
            parts = int(cuts) + 1
            ends = np.linspace(low, high, parts + 1).astype(int).tolist()
            tasks += [(player, ends[k], ends[k + 1]) for k in range(parts)]

        def work(thread: int, task: int) -> None:
            self._spread(packed, self._stacks[thread], strategy, value, *tasks[task])

        self.pool.share(work, len(tasks), lambda done: report(done / len(tasks)))


@inlined
def begin(packed: PackedModel, stack: Stack, mark: Unsigned) -> Unsigned:
    """Puts the root on an empty stack, and returns the stack's height."""
    root = stack.visit[0]
    root.edge = root_edge(packed)
    root.mark = mark
    root.reach = 1.0
    for player in range(stack.cursor.shape[1]):
        stack.cursor[0, player, _FORK] = player
        stack.cursor[0, player, _SLOT] = 0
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
    link = find_link(packed.layout, stack.cursor[top, actor, _FORK], here.token)
    return unsigned(link.fork), unsigned(stack.cursor[top, actor, _SLOT] + link.slot)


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
        stack.cursor[top, actor, _FORK] = fork + a
        stack.cursor[top, actor, _SLOT] = slot
    return top + ONE


@inlined
@short_loops
def _copy(cursor: Indices, source: Unsigned, target: Unsigned) -> None:
    player = ZERO
    while player < unsigned(cursor.shape[1]):
        cursor[target, player, _FORK] = cursor[source, player, _FORK]
        cursor[target, player, _SLOT] = cursor[source, player, _SLOT]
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
    """Does one task of `GraphTraverser.spread`, which writes only the slots [first, end).

    It follows an action of the player's only if its slot, or one after it, is among those. The task
    that has the player's first slot *leads*, and also writes their empty sequence.
    """
    low = unsigned(first)
    high = unsigned(end)
    sure = packed.sure[player]
    span = packed.layout.span
    leads = low == span[player, 0]
    if leads:
        value[player] += sure[root_edge(packed)]
    top = begin(packed, stack, player) if packed.arrival[root_edge(packed)].open else ZERO
    while top:
        top -= ONE
        visit = stack.visit[top]
        position = packed.arrival[visit.edge]
        sequence = unsigned(visit.mark)
        reach = visit.reach
        fork, slot = enter(packed, stack, top, position)
        if position.actor == player and position.actions > 1:
            for a in range(position.actions):
                owned = low <= slot + a < high
                if owned:
                    value[slot + a] += reach * sure[position.first + a]
                # Go on if the task has this slot, or some of the span that follows it.
                if packed.arrival[position.first + a].open and (
                    owned or (slot + span[fork + a, 0] < high and slot + span[fork + a, 1] > low)
                ):
                    top = push(stack, top, position, fork, slot, a, slot + a, reach)
        else:
            total = 0.0
            for a in range(position.actions):
                onward = reach * probability(packed, strategy, position, slot, a)
                total += onward * sure[position.first + a]
                if onward > 0.0 and packed.arrival[position.first + a].open:
                    top = push(stack, top, position, fork, slot, a, sequence, onward)
            if low <= sequence < high or (leads and sequence == unsigned(player)):
                value[sequence] += total


@kernel
def _estimate(
    packed: PackedModel, stack: Stack, strategy: Floats, player: int, counter: draws.Counter
) -> float:
    """Returns the mean, over random probes, of the size that each probe suggests for the tree.

    A probe goes down to one random child of those that a traversal would visit. It takes each depth
    to be as wide as the product of the numbers of such children so far. The stack holds only the
    children of the latest history.
    """
    total = 0.0
    for _ in range(_PROBES):
        top = begin(packed, stack, 0)
        width = 1.0
        while top and packed.arrival[stack.visit[0].edge].open:
            width *= top
            total += width
            chosen = unsigned(draws.uniform(counter) * top)
            position = packed.arrival[stack.visit[chosen].edge]
            fork, slot = enter(packed, stack, chosen, position)
            top = ZERO
            for a in range(position.actions):
                played = (
                    position.actor == player
                    or probability(packed, strategy, position, slot, a) > 0.0
                )
                if played and packed.arrival[position.first + a].open:
                    top = push(stack, top, position, fork, slot, a, 0, 1.0)
    return total / _PROBES
