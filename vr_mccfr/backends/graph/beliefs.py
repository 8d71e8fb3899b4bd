"""Gives each information state its place in the tables, with no strings and no hash table.

A player's information state is all that they have observed and done at their own turns. There can
be far more of those than the graph has nodes, so they are not listed. Each is a path through a
smaller graph, which is built as the subset construction builds a deterministic automaton:

- A *token* is a number for what a player observes at a turn of theirs.
- A *belief* is the set of nodes that the player may then be facing. Information states with the
  same belief have the same future, and so share all that follows here.
- A *fork* is a belief and one of its actions. Each player also has one for the start of the game.
- A *link* leads from a fork to the player's next belief. There is one for each token that can come.

The tables hold a row, and then all that follows it, depth first. So a link can store the distance
from one row to the next on the path, and a row's place is the sum of those distances. A forced move
takes no room.

In Kuhn poker, slots 0 and 1 are the empty sequences, and player 0's jack takes slots 2 to 5. So the
link from the start to "queen" has the offset 6. That row takes two slots, so the link from "queen,
pass" to "queen, facing a bet" has the offset 2, and the latter's row starts at slot 6 + 2.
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

LINK = record_type(
    token="u4",  # what the player observes at the belief that the link leads to, its *target*
    fork="u4",  # of the target's first action; those of its other actions follow
    slot="u4",  # the target's first slot, counted from that of the belief that the link leaves
    row="u4",  # the target's row, counted likewise
)
# A fork whose links `_fill_rows` has yet to follow, as one information state meets it.
_WAITING_FORK = record_type(
    fork="i8",
    slot="i8",  # the information state's first
    row="i8",
    sequence="i8",  # the slot of the player's latest move that was not forced
)
_MOST_MEMBERS = 400_000_000  # bounds the work: the nodes in all the sets that are ever joined
_LINKS_TO_SCAN = 4  # A search bisects a fork's links until no more than these are left.

Fork = list[tuple[int, int]]  # the (token, target belief) of each link, in order of token
_Nodes = tuple[int, ...]


class Layout(NamedTuple):
    """Where each information state lies in the tables.

    They are in depth-first order, so all that follows an information state is one range.
    Fork p, for each player p, is the start of the game.
    """

    first_link: Indices  # [forks + 1] a fork's links end where the next one's begin
    link: Records  # [links] of LINK
    span: Indices  # [forks, 2] the start and end of the slots after the action, counted as in LINK
    actions: Indices  # [links] how many the target has
    rows: Indices  # [links] how many the target and all that follows it have


class Counts(NamedTuple):
    """The sizes of the tables, and of the game."""

    slots: int
    rows: int
    information_states: int  # the rows and the forced moves


def tokens(graph: Graph, timed: bool) -> Indices:
    """Returns [nodes] a number for the actor's observation and actions, and depth if `timed`."""
    observer = np.maximum(graph.actor, 0)  # Where no player acts, any will do.
    sight = graph.sight[observer, np.arange(len(graph))]
    depth = graph.depth if timed else np.zeros(len(graph), int)
    token, _ = distinct(graph.actor, sight, graph.menu, depth)
    return token


def lay_out(
    graph: Graph, token: Indices, most_slots: int, report: Callable[[], object]
) -> tuple[Layout, Counts]:
    """Finds every belief, calling `report` after each. Raises `UnfitError` beyond `most_slots`."""
    players = len(graph.payoff)
    finder = _BeliefFinder(graph, token, most_slots, report)
    starts = [finder.explore(player) for player in range(players)]
    layout, slots, rows = _place_beliefs(starts, finder.forks, finder.order)
    return layout, Counts(slots, rows, finder.information_states)


class _BeliefFinder:
    """Finds the beliefs of one player after another, and numbers them as it meets them."""

    def __init__(
        self, graph: Graph, token: Indices, most_slots: int, report: Callable[[], object]
    ) -> None:
        self.forks: list[list[Fork]] = []  # [beliefs][actions]
        self.order: list[int] = []  # of the beliefs: each after all that lead to it
        self.information_states = 0
        self._slots = 0
        self._most_slots = most_slots
        self._members_joined = 0
        self._report = report
        # Python reads lists and memory views faster than arrays.
        self._first_edge = graph.first.tolist()
        self._actor = graph.actor.tolist()
        self._token = token.tolist()
        self._child: Any = graph.child.data

    def explore(self, player: int) -> Fork:
        """Finds all of a player's beliefs, and returns the fork that starts the game.

        Beliefs are expanded in the order of their least nodes. Every edge leads to a later node, so
        by then all paths to a belief are counted, and each of them is one information state.
        """
        first_edge = self._first_edge
        child = self._child
        token_of = self._token.__getitem__
        next_turns = self._next_turns(player)
        belief_of: dict[_Nodes, int] = {}  # from a belief's nodes, ascending, to its number
        paths_to: dict[int, int] = {}  # of each belief
        unexpanded: list[_Nodes] = []  # a heap

        def fork_into(nodes: Iterable[int], paths: int) -> Fork:
            """Returns the fork of a move that ends at one of `nodes`, and lies on so many paths."""
            turns = sorted(self._join([next_turns[node] for node in nodes]))
            turns.sort(key=token_of)  # This is stable, so each token's nodes stay ascending.
            links = []
            for token, group in itertools.groupby(turns, token_of):
                members = tuple(group)
                belief = belief_of.setdefault(members, len(self.forks))
                if belief == len(self.forks):  # It is new.
                    self.forks.append([])
                    heapq.heappush(unexpanded, members)
                paths_to[belief] = paths_to.get(belief, 0) + paths
                links.append((token, belief))
            return links

        start = fork_into([0], paths=1)
        while unexpanded:
            members = heapq.heappop(unexpanded)
            belief = belief_of[members]
            first_edges = [first_edge[node] for node in members]
            actions = first_edge[members[0] + 1] - first_edges[0]  # the same at every member
            paths = paths_to[belief]
            self.information_states += paths
            if actions > 1:
                self._slots += paths * actions
            if self._slots > self._most_slots:
                raise UnfitError(f"its information states have over {self._most_slots:,} actions")
            self.order.append(belief)
            for action in range(actions):
                children = {child[edge + action] for edge in first_edges}
                self.forks[belief].append(fork_into(children, paths))
            self._report()
        return start

    def _next_turns(self, player: int) -> list[_Nodes]:
        """Returns [nodes] where the player can first be to act, from the node itself on."""
        next_turns: list[_Nodes] = [()] * len(self._actor)
        for node in reversed(range(len(next_turns))):
            if self._actor[node] == player:
                next_turns[node] = (node,)
            else:
                children = self._child[self._first_edge[node] : self._first_edge[node + 1]]
                next_turns[node] = tuple(self._join([next_turns[child] for child in children]))
        return next_turns

    def _join(self, parts: list[_Nodes]) -> set[int]:
        """Returns the union of some sets of nodes, and counts the work against its limit."""
        self._members_joined += sum(map(len, parts))
        if self._members_joined > _MOST_MEMBERS:
            raise UnfitError("its players may be facing too many different sets of positions")
        return set().union(*parts)


def _place_beliefs(
    starts: list[Fork], forks: list[list[Fork]], order: list[int]
) -> tuple[Layout, int, int]:
    """Gives every link its offsets. Returns the layout, and the tables' numbers of slots and rows.

    A belief takes the room of its own row, and then that of each link's target in turn. So the
    beliefs are sized from the last to the first.

    Args:
        starts: [players] the forks that start the game.
        forks: [beliefs][actions] all other forks.
        order: the beliefs, each after all that lead to it.
    """
    players = len(starts)
    actions_of = [len(belief_forks) for belief_forks in forks]
    first_fork = offsets(actions_of, first=players).tolist()
    links_of: list[list[tuple[int, ...]]] = [[] for _ in range(first_fork[-1])]  # [forks]
    span = np.zeros((len(links_of), 2), np.uint32)
    room_of: dict[int, tuple[int, int]] = {}  # the slots and rows of a belief and all after it

    def place(number: int, fork: Fork, slot: int, row: int) -> tuple[int, int]:
        """Puts a fork's targets end to end from these offsets on, and returns where they end."""
        first_slot = slot
        for token, target in fork:
            slots, rows = room_of[target]
            link = (token, first_fork[target], slot, row, actions_of[target], rows)
            links_of[number].append(link)
            slot += slots
            row += rows
        span[number] = first_slot, slot
        return slot, row

    for belief in reversed(order):
        has_row = actions_of[belief] > 1
        slots = actions_of[belief] if has_row else 0
        rows = 1 if has_row else 0
        for action, fork in enumerate(forks[belief]):
            slots, rows = place(first_fork[belief] + action, fork, slots, rows)
        room_of[belief] = slots, rows

    slots = players  # The empty sequences come first.
    rows = 0
    for player, fork in enumerate(starts):
        slots, rows = place(player, fork, slots, rows)
    return _as_layout(links_of, span), slots, rows


def _as_layout(links_of: list[list[tuple[int, ...]]], span: Indices) -> Layout:
    """Packs [forks] lists of links, each of them (token, fork, slot, row, actions, rows)."""
    links = list(itertools.chain.from_iterable(links_of))
    token, fork, slot, row, actions, rows = indices(links).reshape(-1, 6).T
    link = np.zeros(len(links), LINK)
    link["token"] = token
    link["fork"] = fork
    link["slot"] = slot
    link["row"] = row
    first_link = offsets(list(map(len, links_of)))
    return Layout(first_link, link, span, indices(actions), indices(rows))


@inlined
def find_link(layout: Layout, fork: Unsigned, token: Unsigned) -> Record:
    """Returns the fork's link for a token. There must be one."""
    low = unsigned(layout.first_link[fork])
    high = unsigned(layout.first_link[fork + ONE])
    while high - low > unsigned(_LINKS_TO_SCAN):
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
    stack = np.zeros(len(layout.span), _WAITING_FORK)
    _fill_rows(layout, players, stack, start, parent)
    return start, parent


@kernel
def _fill_rows(
    layout: Layout, players: int, stack: Records, start: Indices, parent: Indices
) -> None:
    """Follows every path of links, and fills in the row at its end. `stack` must be all zeros."""
    for player in range(players):
        stack[player].fork = player
        stack[player].sequence = player
    top = players
    while top:
        top -= 1
        fork = stack[top].fork
        slot_before = stack[top].slot
        row_before = stack[top].row
        sequence = stack[top].sequence
        for k in range(layout.first_link[fork], layout.first_link[fork + 1]):
            link = layout.link[k]
            actions = np.int64(layout.actions[k])
            slot = slot_before + link.slot
            row = row_before + link.row
            if actions > 1:
                start[row] = slot
                parent[row] = sequence
            for a in range(actions):
                waiting = stack[top]
                waiting.fork = link.fork + a
                waiting.slot = slot
                waiting.row = row
                waiting.sequence = slot + a if actions > 1 else sequence
                top += 1
