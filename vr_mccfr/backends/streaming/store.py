"""The streaming backend's arrays, and how they grow."""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.streaming import baseline_table
from vr_mccfr.core.draws import Counter
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import Array, Flags, Floats, Indices, Ints, Records, record_type

# Entries of `Store.used`.
ROWS, MOVES, BASELINES, PASSES, TOUCHED = range(5)

STEP = record_type(
    edge="i8",  # where its actions start, among the sample's
    number="i8",  # where its numbers start
    depth="i8",
    last_slot="i8",  # the updating player's latest move
    own_view="u8",  # the updating player's; 0 until their first decision
    sampled="i8",  # the action that was followed last
    xi="f8",
    reach_ratio="f8",  # π₋ᵢ(h) / q(h)
    own_ratio="f8",  # the next player's reach over q(h), for the sampled average
    chance="f8",  # chance's reach, likewise
)


class Store(NamedTuple):
    """All that the kernel reads and writes.

    Each array has spare room at its end, which takes no memory until it is written.
    """

    tables: Tables
    action: Ints  # [slots] the game's number for it
    trail: Indices  # [rows, 2] see `InfoStates`
    moves: Ints  # those of all trails, end to end
    first_chance: Floats  # [rows] chance's reach of the first history in its sampled average, or 0
    baselines: Records  # [entries] a `baseline_table`
    used: Ints  # [5] the counts of ROWS, MOVES, BASELINES, PASSES and nodes TOUCHED
    counter: Counter  # [1] the generator's state
    # Room to work on one sample.
    discounted: Flags  # [rows] whether this pass has discounted the row; all False between passes
    step: Records  # [the sample's steps] of STEP
    sigma: Floats  # [the sample's actions] σ(h,a)
    baseline: Floats  # [the sample's actions] b(h,a)
    child_value: Floats  # [the sample's actions] û(ha), and later û(h,a)


def empty(players: int, counter: Counter) -> Store:
    """Returns a store with no rows and no room."""
    slots = np.zeros((2, players))
    tables = Tables(np.full(1, players, np.uint32), np.zeros(0, np.uint32), np.zeros(0), *slots)
    return Store(
        tables,
        np.zeros(players, np.int32),
        np.zeros((0, 2), np.uint32),
        np.zeros(0, np.int32),
        np.zeros(0),
        np.zeros(1, baseline_table.ENTRY),
        np.zeros(5, np.int64),
        counter,
        np.zeros(0, bool),
        np.zeros(0, STEP),
        *np.zeros((3, 0)),
    )


def with_room(store: Store, steps: int, actions: int, moves: int) -> Store:
    """Returns the same contents, with room for a sample of this size whatever is new in it."""
    used = store.used.tolist()
    tables = store.tables
    rows = used[ROWS]
    slots = int(tables.start[rows])
    if max(slots + actions, used[MOVES] + moves) >= 2**31:
        raise MemoryError("The tables are full, at 2^31 actions. Use a coarser infostate_key.")
    baselines = store.baselines
    if used[BASELINES] + steps > baseline_table.MAX_LOAD * len(baselines):
        baselines = baseline_table_of(baselines["key"], baselines["value"], used[BASELINES] + steps)
    return store._replace(
        tables=Tables(
            start=_grown(tables.start, rows + 1, steps),
            parent=_grown(tables.parent, rows, steps),
            settled=_grown(tables.settled, rows, steps),
            regret=_grown(tables.regret, slots, actions),
            average=_grown(tables.average, slots, actions),
        ),
        action=_grown(store.action, slots, actions),
        trail=_grown(store.trail, rows, steps),
        moves=_grown(store.moves, used[MOVES], moves),
        first_chance=_grown(store.first_chance, rows, steps),
        baselines=baselines,
        discounted=_grown(store.discounted, rows, steps),
        step=_grown(store.step, 0, steps),
        sigma=_grown(store.sigma, 0, actions),
        baseline=_grown(store.baseline, 0, actions),
        child_value=_grown(store.child_value, 0, actions),
    )


def baseline_table_of(keys: Ints, values: Floats, entries: int) -> Records:
    """Returns a table that holds these baselines, and has room for so many entries."""
    size = int(baseline_table.GROWTH * entries / baseline_table.MAX_LOAD) + 16
    table = np.zeros(size, baseline_table.ENTRY)
    baseline_table.insert(table, keys, values)
    return table


def _grown(array: Array, used: int, more: int) -> Array:
    if used + more <= len(array):
        return array
    larger = np.zeros((max(2 * (used + more), 1024), *array.shape[1:]), array.dtype)
    if used and array[:used].any():  # A table that is not in use stays untouched, and free.
        larger[:used] = array[:used]
    return larger
