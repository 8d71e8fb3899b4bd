"""All that a streamed run has learned, and how its arrays grow."""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.streaming import baseline_table, history_table
from vr_mccfr.backends.streaming.tape import Tapes
from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.strings.key_table import KeyTable
from vr_mccfr.core.draws import Counter
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.arrays import grown
from vr_mccfr.runtime.jit import Flags, Floats, Indices, Ints, Record, inlined, short_loops
from vr_mccfr.runtime.simd import prefetch

ROWS, MOVES, PASSES, TOUCHED = range(4)  # the entries of `Store.used`

_BYTES_A_ROW = 24
_BYTES_A_SLOT = 20
_BYTES_A_MOVE = 4


class Store(NamedTuple):
    """Each array has spare room at its end, which takes no memory until it is written."""

    tables: Tables
    keys: KeyTable
    action: Ints  # [slots] the game's number for it
    trail: Indices  # [rows, 2] see `InfoStates`
    moves: Ints  # those of all trails, end to end
    first_chance: Floats  # [rows] chance's reach of the first history in its sampled average, or 0
    discounted: Flags  # [rows] whether this pass has discounted the row; all False between passes
    baselines: baseline_table.BaselineTable
    histories: history_table.HistoryTable
    origin: Floats  # [players] what is taken off each player's payoffs: `baselines.origin`
    used: Ints  # [4] the counts of ROWS, MOVES, PASSES and nodes TOUCHED
    counter: Counter  # [1] the generator's state


def empty(origin: Floats, counter: Counter) -> Store:
    """Returns a store with no rows and no room."""
    players = len(origin)
    tables = Tables(
        start=np.full(1, players, np.uint32),
        parent=np.zeros(0, np.uint32),
        settled=np.zeros(0),
        regret=np.zeros(players),
        average=np.zeros(players),
    )
    return Store(
        tables=tables,
        keys=key_table.empty(),
        action=np.zeros(players, np.int32),
        trail=np.zeros((0, 2), np.uint32),
        moves=np.zeros(0, np.int32),
        first_chance=np.zeros(0),
        discounted=np.zeros(0, bool),
        baselines=baseline_table.of(np.zeros(0, np.uint64), np.zeros(0), 0),
        histories=history_table.empty(players),
        origin=np.array(origin, float),
        used=np.zeros(4, np.int64),
        counter=counter,
    )


@inlined
def has_room(store: Store, sample: Record, most_cells: int) -> bool:
    """Whether a sample fits, even if each of its steps adds a row, a baseline and a record."""
    steps = sample.end - sample.first
    rows = store.used[ROWS] + steps
    return bool(
        rows < len(store.tables.start)
        and rows <= len(store.tables.parent)
        and store.tables.start[store.used[ROWS]] + sample.edges <= len(store.action)
        and store.used[MOVES] + sample.moves <= len(store.moves)
        and baseline_table.has_room(store.baselines, steps)
        and history_table.has_room(store.histories, steps + sample.edges, most_cells)
        and key_table.has_room(store.keys, steps, sample.words)
    )


def with_room(
    store: Store, steps: int, actions: int, moves: int, words: int, most_cells: int = 0
) -> Store:
    """Returns the same contents, with room for a sample of this size whatever is new in it."""
    used = store.used.tolist()
    tables = store.tables
    rows = used[ROWS]
    slots = int(tables.start[rows])
    if max(slots + actions, used[MOVES] + moves) >= 2**31:
        raise MemoryError("The tables are full, at 2^31 actions. Use a coarser infostate_key.")
    return store._replace(
        tables=Tables(
            start=grown(tables.start, rows + 1, steps),
            parent=grown(tables.parent, rows, steps),
            settled=grown(tables.settled, rows, steps),
            regret=grown(tables.regret, slots, actions),
            average=grown(tables.average, slots, actions),
        ),
        keys=key_table.with_room(store.keys, steps, words),
        action=grown(store.action, slots, actions),
        trail=grown(store.trail, rows, steps),
        moves=grown(store.moves, used[MOVES], moves),
        first_chance=grown(store.first_chance, rows, steps),
        discounted=grown(store.discounted, rows, steps),
        baselines=baseline_table.with_room(store.baselines, steps),
        histories=history_table.with_room(store.histories, steps + actions, most_cells),
    )


@inlined
def counted_bytes(store: Store) -> float:
    """Returns the memory that counts toward `max_memory_mb`.

    It counts the hash tables at their emptiest, so that the figure never jumps.
    """
    used = store.used
    return float(
        _BYTES_A_ROW * used[ROWS]
        + _BYTES_A_SLOT * np.int64(store.tables.start[used[ROWS]])
        + _BYTES_A_MOVE * used[MOVES]
        + baseline_table.MOST_BYTES_AN_ENTRY * store.baselines.used[0]
        + history_table.BYTES_A_CELL * store.histories.used[0]
        + key_table.counted_bytes(store.keys)
    )


@inlined
@short_loops
def has_actions(store: Store, tape: Tapes, step: Record) -> bool:
    """Whether a step's row has the actions that the step has."""
    first = store.tables.start[step.row]
    if store.tables.start[step.row + 1] - first != step.count:
        return False
    are_same = True
    for a in range(step.count):
        are_same &= store.action[first + a] == tape.action[step.edge + a]
    return bool(are_same)


@inlined
def find_row(store: Store, words: Ints, first: int, hashed: int, will_learn: bool) -> int:
    """Returns the row of the key at `words[first]`, or `NOT_FOUND`.

    A large table is slow to read from memory. So the row's parts are sent for side by side, as soon
    as a cell has the key's hash.
    """
    cells = store.keys.cell
    likely = cells[key_table.candidate(cells, hashed, key_table.home(cells, hashed))]
    send_for(store, likely.row, likely.slot, will_learn)
    return key_table.row_in(key_table.place(store.keys, words, first, hashed))


@inlined
def send_for(store: Store, row: int, slot: int, will_learn: bool) -> None:
    """Starts to bring a row into the processor's cache. `slot` is its first."""
    prefetch(store.tables.start, row)
    prefetch(store.tables.regret, slot)
    prefetch(store.action, slot)
    if will_learn:
        prefetch(store.tables.average, slot)
        prefetch(store.tables.settled, row)
        prefetch(store.tables.parent, row)
