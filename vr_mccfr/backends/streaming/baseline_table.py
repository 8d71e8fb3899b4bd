"""Learned baselines in an open-addressed hash table, which holds only what has been sampled.

Asking pyspiel for a second information-state string at each step would cost more than a baseline
gains. So a player's view of a history, I_i(h), is named by their latest information state and the
moves made since. That is the same thing wherever those moves are public, and finer elsewhere.

The name of a view is a hash. The keys of its actions are consecutive numbers, and so are the places
at which they are looked for, so that a view's baselines come from memory together.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vr_mccfr.core import baselines
from vr_mccfr.core.draws import STEP, scramble, unscramble
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import (
    ONE,
    Array,
    Floats,
    Ints,
    Record,
    Records,
    Unsigned,
    inlined,
    kernel,
    record_type,
    short_loops,
)
from vr_mccfr.runtime.simd import prefetch

ENTRY = record_type(key="u8", value="f8")  # Key 0 marks a free entry.
_MOST_LOAD = 0.8
_GROWTH = 1.25
_BLOCK = 256  # So many consecutive keys have consecutive places.
_INVERSE_STEP = np.uint64(pow(int(STEP), -1, 2**64))
_FEW_ACTIONS = 16  # Among more, most have no baseline yet.
MOST_BYTES_AN_ENTRY = _GROWTH * (ENTRY.itemsize + 1) / _MOST_LOAD  # just after the table has grown


class BaselineTable(NamedTuple):
    """In a large game most of the keys that are looked for are absent, and `hint` says so early."""

    entry: Records  # [entries] of ENTRY
    hint: Ints  # [entries] a byte with the `_bit` of each key whose search starts at this entry
    used: Ints  # [1] the number of keys


@inlined
def view_of_row(row: int) -> Unsigned:
    """Returns the name of a player's view at one of their own information states."""
    return scramble(np.uint64(row) + ONE) | ONE


@inlined
def view_after(view: Unsigned, action: int) -> Unsigned:
    """Returns the name of the view after a move.

    The name 0 stands for no view, and is followed by 0.
    """
    if view == 0:
        return view
    return scramble(view + (np.uint64(action) + ONE) * STEP) | ONE


@inlined
def key(layout: int, view: Unsigned, action: int) -> Unsigned:
    """Returns the key of the baseline for an action at a view."""
    return baselines.cell(layout, view, view * _INVERSE_STEP + np.uint64(action) + ONE)


@inlined
def _home(table: BaselineTable, wanted: Unsigned) -> Unsigned:
    """Returns the first entry to try: the key's block as a share of all the entries, and so on."""
    block = (wanted // np.uint64(_BLOCK) * STEP) >> np.uint64(32)
    first = (block * np.uint64(len(table.entry) - _BLOCK)) >> np.uint64(32)
    return first + wanted % np.uint64(_BLOCK)


@inlined
def _bit(wanted: Unsigned) -> Unsigned:
    return np.uint64(1) << (wanted >> np.uint64(61))


@inlined
def _may_have(table: BaselineTable, wanted: Unsigned) -> bool:
    return bool(table.hint[_home(table, wanted)] & _bit(wanted))


@inlined
def _place(table: BaselineTable, wanted: Unsigned) -> Record:
    """Returns the key's entry, or the free one that it would take, whose value is 0."""
    size = np.uint64(len(table.entry))
    at = _home(table, wanted)
    while table.entry[at].key != wanted and table.entry[at].key != 0:
        at = at + ONE if at + ONE < size else np.uint64(0)
    return table.entry[at]


@inlined
@short_loops
def send_for(table: BaselineTable, layout: int, view: Unsigned, actions: Ints) -> None:
    """Starts to bring a view's hints into the processor's cache, and its entries if few."""
    prefetch(table.hint, _home(table, key(layout, view, actions[0])))
    prefetch(table.hint, _home(table, key(layout, view, actions[-1])))
    if len(actions) <= _FEW_ACTIONS:
        for a in range(len(actions)):
            prefetch(table.entry, _home(table, key(layout, view, actions[a])))


@inlined
def value_of(table: BaselineTable, wanted: Unsigned) -> float:
    """Returns the baseline under a key, which is 0 until it has been learned."""
    return float(_place(table, wanted).value) if _may_have(table, wanted) else 0.0


@inlined
def claim(table: BaselineTable, wanted: Unsigned) -> Record:
    """Returns the key's entry, which is added if need be. The table must have room."""
    entry = _place(table, wanted)
    if entry.key == 0:
        table.used[0] += 1
        entry.key = wanted
        table.hint[_home(table, wanted)] |= _bit(wanted)
    return entry


@inlined
def has_room(table: BaselineTable, more: int) -> bool:
    """Whether the table can take so many more keys."""
    return bool(table.used[0] + more <= _MOST_LOAD * len(table.entry))


def with_room(table: BaselineTable, more: int) -> BaselineTable:
    """Returns the same contents, with room for so many more keys."""
    if has_room(table, more):
        return table
    return of(table.entry["key"], table.entry["value"], int(table.used[0]) + more)


@kernel
def _insert(table: BaselineTable, keys: Ints, values: Floats) -> None:
    for k in range(len(keys)):
        if keys[k] != 0:
            claim(table, keys[k]).value = values[k]


def of(keys: Ints, values: Floats, entries: int) -> BaselineTable:
    """Returns a table with these baselines, but for keys of 0, and room for so many entries."""
    size = arrays.hash_table_size(entries / _MOST_LOAD, _GROWTH) + _BLOCK
    entry = arrays.temporary_zeros([size], ENTRY)
    hint = arrays.temporary_zeros([size], np.uint8)
    table = BaselineTable(entry, hint, np.zeros(1, np.int64))
    if entries and keys.any():
        _insert(table, keys, values)
    return table


def stored(members: Mapping[str, Array], layout: int) -> tuple[Ints, Floats]:
    """Returns a checkpoint's keys and baselines. Raises `ValueError` if their counts differ.

    Older files have an action's baseline under the name of the view after it, in which the lowest
    bit is lost. That leaves two keys that it could have, and both get it. One is never asked for.
    """
    is_old = "baseline_key" in members
    keys = members["baseline_key" if is_old else "baseline_name"]
    values = members["baseline"]
    if len(keys) != len(values):
        raise ValueError("its tables do not fit together")
    if is_old and layout == baselines.VIEW_AND_ACTION:
        return unscramble(np.concatenate([keys, keys ^ ONE])) * _INVERSE_STEP, np.tile(values, 2)
    return keys, values


@kernel
def read(
    table: BaselineTable, layout: int, row: int, moves: Ints, actions: Ints, values: Floats
) -> None:
    """Writes the learned b(h,a) of each action, at the history some moves after a row's."""
    view = view_of_row(row)
    for move in moves:
        view = view_after(view, move)
    for a in range(len(actions)):
        values[a] = value_of(table, key(layout, view, actions[a]))
