"""Lays out the information states with no strings and no hash table, by the subset construction.

A *token* is what a player observes at a turn of theirs. A *belief* is the set of nodes that the
player may then be facing. A *fork* is a belief and an action, and its *links* lead to the next
beliefs, one for each token. An information state is a path of links, and its place in the tables
is the sum of their offsets. A forced move takes no room there.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.graph.positions import Graph
from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import (
    ONE,
    Indices,
    Ints,
    Record,
    Records,
    Unsigned,
    indices,
    inlined,
    kernel,
    offsets,
    record_type,
    unsigned,
)

# `slot` and `row` count from the belief that the link leaves. `fork` is the target's first.
LINK = record_type(token="u4", fork="u4", slot="u4", row="u4")
_MOST_MEMBERS = 400_000_000  # summed over all the sets that are joined

Fork = list[tuple[int, int]]  # (token, belief), by token


class Layout(NamedTuple):
    """Where each information state lies in the tables.

    They are in depth-first order, so all that follows an information state is one range.
    Fork p, for each player p, is the start of the game.
    """

    first_link: Indices  # [forks + 1] a fork's links end where the next one's begin
    link: Records  # [links] of LINK
    span: Indices  # [forks, 2] the slots that follow the action, counted like a link's
    actions: Indices  # [links] how many the target has
    rows: Indices  # [links] how many the target and all that follows it have


class Counts(NamedTuple):
    """The sizes of the tables, and of the game."""

    slots: int
    rows: int
    information_states: int  # the rows and the forced moves


def tokens(graph: Graph, timed: bool) -> Indices:
    """Returns [nodes] a number for the actor's observation and actions, and depth if `timed`."""
    sight = graph.sight[np.maximum(graph.actor, 0), np.arange(len(graph))]
    return distinct(graph.actor, sight, graph.menu, graph.depth * timed)[0]


def lay_out(
    graph: Graph, token: Indices, most_slots: int, report: Callable[[], object]
) -> tuple[Layout, Counts]:
    """Finds every belief, calling `report` after each. Raises `UnfitError` beyond `most_slots`."""
    players = len(graph.payoff)
    builder = _Builder(graph, token, most_slots, report)
    starts = [builder.explore(player) for player in range(players)]
    forks = builder.forks
    first_fork = offsets([len(own) for own in forks], first=players).tolist()
    links: list[list[tuple[int, ...]]] = [[] for _ in range(first_fork[-1])]
    span = np.zeros((len(links), 2), np.uint32)
    sizes: dict[int, tuple[int, int]] = {}

    def place(number: int, fork: Fork, slot: int, row: int) -> tuple[int, int]:
        before = slot
        for seen, belief in fork:
            slots, rows = sizes[belief]
            links[number].append((seen, first_fork[belief], slot, row, len(forks[belief]), rows))
            slot = slot + slots
            row = row + rows
        span[number] = before, slot
        return slot, row

    for belief in reversed(builder.order):
        count = len(forks[belief])
        size = (count, 1) if count > 1 else (0, 0)
        for action, fork in enumerate(forks[belief]):
            size = place(first_fork[belief] + action, fork, *size)
        sizes[belief] = size
    size = players, 0
    for player, fork in enumerate(starts):
        size = place(player, fork, *size)
    columns = indices(list(itertools.chain.from_iterable(links))).reshape(-1, 6).T
    link = np.zeros(columns.shape[1], LINK)
    link["token"], link["fork"], link["slot"], link["row"] = columns[:4]
    layout = Layout(offsets(list(map(len, links))), link, span, *map(indices, columns[4:]))
    return layout, Counts(*size, builder.information_states)


class _Builder:
    def __init__(
        self, graph: Graph, token: Indices, most_slots: int, report: Callable[[], object]
    ) -> None:
        self.forks: list[list[Fork]] = []  # for each belief and action
        self.order: list[int] = []  # of the beliefs: each after all that lead to it
        self.information_states = self._slots = self._members = 0
        self._most_slots = most_slots
        self._report = report
        self._first, self._actor, self._token = (
            a.tolist() for a in (graph.first, graph.actor, token)
        )
        self._child: Any = graph.child.data

    def explore(self, player: int) -> Fork:
        """Finds all of a player's beliefs, and returns the fork that starts the game."""
        first = self._first
        child = self._child
        token = self._token
        ahead = self._next_turns(player)
        known: dict[tuple[int, ...], int] = {}
        paths: dict[int, int] = {}  # how many information states each belief is
        queue: list[tuple[int, ...]] = []  # Its least node puts a belief after those before it.

        def fork(nodes: Iterable[int], count: int) -> Fork:
            turns = sorted(self._join([ahead[node] for node in nodes]))
            links = []
            for seen, group in itertools.groupby(
                sorted(turns, key=token.__getitem__), token.__getitem__
            ):
                members = tuple(group)
                belief = known.setdefault(members, len(self.forks))
                if belief == len(self.forks):
                    self.forks.append([])
                    heapq.heappush(queue, members)
                paths[belief] = paths.get(belief, 0) + count
                links.append((seen, belief))
            return links

        start = fork([0], 1)
        while queue:
            members = heapq.heappop(queue)
            belief = known[members]
            edges = [first[node] for node in members]
            actions = first[members[0] + 1] - edges[0]
            count = paths[belief]
            self.information_states += count
            self._slots += count * actions * (actions > 1)
            if self._slots > self._most_slots:
                raise UnfitError(f"its information states have over {self._most_slots:,} actions")
            self.order.append(belief)
            self.forks[belief] = [
                fork({child[e + a] for e in edges}, count) for a in range(actions)
            ]
            self._report()
        return start

    def _next_turns(self, player: int) -> list[tuple[int, ...]]:
        """Returns [nodes] the player's first turns from the node on."""
        ahead: list[tuple[int, ...]] = [()] * len(self._actor)
        for node in reversed(range(len(ahead))):
            if self._actor[node] == player:
                ahead[node] = (node,)
            else:
                children = self._child[self._first[node] : self._first[node + 1]]
                ahead[node] = tuple(self._join([ahead[child] for child in children]))
        return ahead

    def _join(self, parts: list[tuple[int, ...]]) -> set[int]:
        self._members += sum(map(len, parts))
        if self._members > _MOST_MEMBERS:
            raise UnfitError("its players may be facing too many different sets of positions")
        return set().union(*parts)


@inlined
def find_link(layout: Layout, fork: Unsigned, token: Unsigned) -> Record:
    """Returns the fork's link for a token. There must be one."""
    low = unsigned(layout.first_link[fork])
    high = unsigned(layout.first_link[fork + ONE])
    while high - low > unsigned(4):
        middle = (low + high) >> ONE
        if layout.link[middle].token <= token:
            low = middle
        else:
            high = middle
    while layout.link[low].token != token:
        low += ONE
    return layout.link[low]


def rows_of(layout: Layout, counts: Counts, players: int) -> tuple[Indices, Indices]:
    """Returns [rows + 1] each row's first slot, and [rows] the slot of its previous move."""
    start = np.full(counts.rows + 1, counts.slots, np.uint32)
    parent = np.zeros(counts.rows, np.uint32)
    _fill_rows(layout, players, np.zeros((len(layout.span), 4), np.int64), start, parent)
    return start, parent


@kernel
def _fill_rows(layout: Layout, players: int, stack: Ints, start: Indices, parent: Indices) -> None:
    for player in range(players):
        stack[player, 0] = player
        stack[player, 3] = player
    top = players
    while top:
        top -= 1
        fork = stack[top, 0]
        base = stack[top, 1]
        row_base = stack[top, 2]
        sequence = stack[top, 3]
        for k in range(layout.first_link[fork], layout.first_link[fork + 1]):
            link = layout.link[k]
            count = np.int64(layout.actions[k])
            slot = base + link.slot
            row = row_base + link.row
            if count > 1:
                start[row] = slot
                parent[row] = sequence
            for a in range(count):
                stack[top, 0] = link.fork + a
                stack[top, 1] = slot
                stack[top, 2] = row
                stack[top, 3] = slot + a if count > 1 else sequence
                top += 1
