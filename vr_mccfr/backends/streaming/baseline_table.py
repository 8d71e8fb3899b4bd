"""Learned baselines in an open-addressed hash table, which holds only what has been sampled.

Asking pyspiel for a second information-state string at each step would cost more than a baseline
gains. So a player's view of a history, I_i(h), is named by their latest information state and the
moves made since. That is the same thing wherever those moves are public, and finer elsewhere.
"""

import numpy as np

from vr_mccfr.core.draws import STEP, scramble
from vr_mccfr.runtime.jit import (
    ONE,
    Floats,
    Ints,
    Record,
    Records,
    Unsigned,
    inlined,
    kernel,
    record_type,
)

ENTRY = record_type(key="u8", value="f8")  # Key 0 marks a free entry.
MAX_LOAD = 0.8
GROWTH = 1.25


@inlined
def view_of_row(row: int) -> Unsigned:
    """Returns the name of a player's view at one of their own information states."""
    return scramble(np.uint64(row) + ONE) | ONE


@inlined
def view_after(view: Unsigned, action: int) -> Unsigned:
    """Returns the name of the view after a move, which is also the key of b(I, a)."""
    return scramble(view + (np.uint64(action) + ONE) * STEP) | ONE


@inlined
def place(table: Records, key: Unsigned) -> Record:
    """Returns the key's entry, or the free one that it would take, whose value is 0."""
    size = np.uint64(len(table))
    at = ((key >> np.uint64(32)) * size) >> np.uint64(32)
    while table[at].key != key and table[at].key != 0:
        at = at + ONE if at + ONE < size else np.uint64(0)
    return table[at]


@kernel
def insert(table: Records, keys: Ints, values: Floats) -> None:
    """Stores each value under its key, and skips the keys that are 0. The table must have room."""
    for k in range(len(keys)):
        if keys[k] != 0:
            entry = place(table, keys[k])
            entry.key = keys[k]
            entry.value = values[k]
