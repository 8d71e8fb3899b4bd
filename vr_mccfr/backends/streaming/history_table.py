"""Records of the histories that samples come back to, which are the top of the game's tree.

Each updating player has a tree of *records*. A history gets one on its third visit, if its parent
has one and there is room. In a game that nearly fits, the first visit is enough until half of the
room is taken, and then the second. A record is a head, and then an edge for each action:

- The head has the phase of the history's stratified draws (`drawing.py`).
- An edge has the mean of û(ha) for the baseline, and the place of the child's record.

A history is found by following the edges from the root, so two histories never share a record,
unless the game draws hidden numbers of its own. Like any wrong baseline, that only adds variance.

Heads and edges are *cells* of one array, so that a record comes from memory in one piece. Cell 0 is
not used, and cell 1 + p is the edge into the root for player p.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vr_mccfr.core import equations
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import (
    Array,
    Flags,
    Floats,
    Ints,
    Record,
    Records,
    inlined,
    kernel,
    record_type,
    short_loops,
    signed,
)
from vr_mccfr.runtime.simd import prefetch

HEAD = record_type(
    phase="u4",  # the next stratified number, in units of 2^-32
    actions="u4",
    actor="i4",  # the player, once `row` is known; until then CHANCE
    row="u4",
)
EDGE = record_type(
    value="f8",  # the decaying mean of û(ha)
    tries="u4",  # how often it was followed, or ENDS
    child="u4",  # the head of the record of ha, or NONE
)
NONE = 0  # in place of a head or an edge
ENDS = 2**32 - 1  # The edge ends the game, and its value is the payoff.
BYTES_A_CELL = EDGE.itemsize

_DEFAULT_MEGABYTES = 512
_SHARE_OF_THE_CAP = 0.25
_MOST_CELLS = 2**31
_HISTORIES_A_CELL = 2  # in a game that nearly fits; play meets only some of them
_CELLS_A_LINE = 4  # of the processor's cache


class HistoryTable(NamedTuple):
    """The records, end to end."""

    head: Records  # [cells] of HEAD
    edge: Records  # [cells] the same memory, of EDGE
    used: Ints  # [1] the number of cells


def empty(players: int) -> HistoryTable:
    """Returns a table with no records."""
    return _of_cells(np.zeros(1 + players, EDGE), 1 + players)


def _of_cells(cells: Records, used: int) -> HistoryTable:
    return HistoryTable(cells.view(HEAD), cells, np.array([used], np.int64))


def most_cells(max_memory_mb: float | None) -> int:
    """Returns the bound on the records. The rest of `max_memory_mb` is left to the rows."""
    megabytes = _DEFAULT_MEGABYTES if max_memory_mb is None else _SHARE_OF_THE_CAP * max_memory_mb
    return int(min(megabytes * 2**20 / BYTES_A_CELL, _MOST_CELLS))


def nearly_fits(histories: float, max_memory_mb: float | None) -> bool:
    """Whether a game is so small that most of the histories that play meets will come back."""
    return histories <= _HISTORIES_A_CELL * most_cells(max_memory_mb)


@inlined
def has_room(table: HistoryTable, more: int, most: int) -> bool:
    """Whether so many more cells fit, as far as the bound of `most` lets them be added."""
    return bool(min(table.used[0] + more, most) <= len(table.edge))


def with_room(table: HistoryTable, more: int, most: int) -> HistoryTable:
    """Returns the same contents, of which `has_room` holds."""
    used = int(table.used[0])
    return _of_cells(arrays.grown(table.edge, used, min(more, most - used)), used)


@inlined
def into_root(player: int) -> int:
    """Returns the edge that leads to the root in a player's passes."""
    return 1 + player


@inlined
def edge_of(record: int, a: int) -> int:
    """Returns the edge of a record's a-th action, or NONE if there is no record."""
    return NONE if record == NONE else int(signed(record) + 1 + signed(a))


@inlined
def below(table: HistoryTable, edge: int, actions: int) -> int:
    """Returns the record that an edge leads to, or NONE unless it has so many actions."""
    record = signed(table.edge[edge].child)
    return int(record) if table.head[record].actions == actions else NONE


@inlined
def send_for(table: HistoryTable, edge: int) -> None:
    """Starts to bring the record that an edge leads to into the processor's cache."""
    record = signed(table.edge[edge].child)
    prefetch(table.head, record)
    prefetch(table.head, record + _CELLS_A_LINE - 1)


@inlined
@short_loops
def write_baselines(table: HistoryTable, record: int, inherited: float, baselines: Floats) -> None:
    """Writes [actions] b(h,a). `inherited` is the baseline of the edge into h.

    An action that was tried n times counts its own mean by n / (n + 1), and `inherited` makes up
    the rest. So a young baseline adds little noise, and one without a record adds none.
    """
    for a in range(len(baselines)):
        baselines[a] = inherited
    if record != NONE:
        for a in range(len(baselines)):
            edge = table.edge[signed(record) + 1 + a]
            baselines[a] += (edge.value - inherited) * (edge.tries / (edge.tries + 1.0))


@inlined
def learn(edge: Record, value: float, decay: float) -> None:
    """Moves an edge's mean toward û(ha). Its first 1 / decay values weigh alike."""
    edge.tries = min(signed(edge.tries) + 1, ENDS - 1)
    edge.value = equations.decayed(edge.value, value, max(decay, 1 / edge.tries))


@inlined
def add(table: HistoryTable, edge: Record, actions: int, phase: int) -> int:
    """Gives the history after an edge a record, and returns that. The table must have room."""
    record = table.used[0]
    table.used[0] += 1 + signed(actions)
    edge.child = record
    head = table.head[record]
    head.phase = phase
    head.actions = actions
    head.actor = CHANCE
    return int(record)


@kernel
def read(table: HistoryTable, player: int, counts: Ints, taken: Ints, baselines: Floats) -> None:
    """Writes the baselines at the end of a line, with [most actions] room for any on the way.

    `counts` has [depth + 1] the number of actions of each of its histories, and `taken` [depth]
    which of them was played.
    """
    edge = into_root(player)
    inherited = table.edge[edge].value
    for depth in range(len(counts)):
        record = below(table, edge, counts[depth])
        write_baselines(table, record, inherited, baselines[: counts[depth]])
        if depth < len(taken):
            edge = edge_of(record, taken[depth])
            inherited = baselines[taken[depth]]


def members(table: HistoryTable, players: int) -> dict[str, Array]:
    """Returns the records as members of a checkpoint. Samples will find their rows again."""
    used = int(table.used[0])
    is_head = np.zeros(used, bool)
    _mark_heads(table, into_root(players), is_head)
    heads = table.head[:used]
    edges = table.edge[:used]
    of_heads = {f"record_{name}": heads[name][is_head] for name in ("actions", "phase")}
    of_edges = {f"record_{name}": edges[name][~is_head][1:] for name in ("value", "tries", "child")}
    return of_heads | of_edges


@kernel
def _mark_heads(table: HistoryTable, record: int, is_head: Flags) -> None:
    while record < len(is_head):
        is_head[record] = True
        record += 1 + signed(table.head[record].actions)


def restored(stored: Mapping[str, Array], players: int) -> HistoryTable:
    """Undoes `members`. Raises `ValueError` unless one edge leads to each record."""
    if "record_actions" not in stored:
        return empty(players)
    actions = stored["record_actions"].astype(np.int64)
    children = stored["record_child"]
    heads = into_root(players) + np.cumsum(1 + actions) - (1 + actions)
    if len(children) != players + actions.sum() or not actions.all():
        raise ValueError("its records do not fit together")
    if not np.array_equal(np.sort(children[children != NONE]), heads):
        raise ValueError("its records do not form a tree")
    used = 1 + len(heads) + len(children)
    table = _of_cells(np.zeros(used, EDGE), used)
    is_edge = np.arange(used) > 0
    is_edge[heads] = False
    for name in ("value", "tries", "child"):
        table.edge[name][is_edge] = stored[f"record_{name}"].reshape(len(children))
    table.head["phase"][heads] = stored["record_phase"].reshape(len(heads))
    table.head["actions"][heads] = actions
    table.head["actor"][heads] = CHANCE
    return table
