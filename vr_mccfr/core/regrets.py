"""The tables of regrets and of the average strategy, and what happens to one row of them.

A *row* is an information state, and a *slot* is one of its actions, which is also a sequence of
its player. Slot p, for each player p, is that player's empty sequence.

The functions that take a `Row` also work on a SIMD vector of rows at once. That is how
`backends/hands/tables.py` uses them, on tables of its own that have the same names.
"""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.core import regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime.jit import (
    ONE,
    Array,
    Flags,
    Floats,
    Indices,
    Unsigned,
    inlined,
    kernel,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.scalar_or_vector import Value, read, write
from vr_mccfr.runtime.simd import maximum


class Tables(NamedTuple):
    """All that has been learned about the information states. A row's parent comes before it."""

    start: Indices  # [rows + 1] a row's first slot
    parent: Indices  # [rows] the sequence that leads to the row
    settled: Floats  # [rows] average[parent] when the row's average was last brought up to date
    regret: Floats  # [slots] what regret matching plays by: R(I,a)
    average: Floats  # [slots] the cumulative weight of the sequence
    # These two are empty unless they are in use.
    cumulative: Floats = np.zeros(0)  # [slots] R(I,a), where `regret` includes a prediction
    locked: Flags = np.zeros(0, bool)  # [rows] whether `regret` holds a strategy that must stay

    def learned(self) -> dict[str, Array]:
        """Returns the arrays that a checkpoint must hold, beside the layout."""
        optional = {name: getattr(self, name) for name in self._field_defaults}
        always = {"settled": self.settled, "regret": self.regret, "average": self.average}
        return always | {name: array for name, array in optional.items() if len(array)}


AnyTables = Any  # a named tuple with the `settled`, `regret`, `average` and `cumulative` above


class Row(NamedTuple):
    """Where a row lies in the tables, or the first of a SIMD vector of adjacent rows."""

    number: Unsigned  # its index in `settled`
    parent: Unsigned  # the slot of the sequence that leads to it
    first: Unsigned  # its first slot
    actions: Unsigned
    stride: Unsigned  # the distance from one of its slots to the next
    zero: Value  # 0.0 for one row, and a vector of zeros for a vector of rows


def new_tables(start: Indices, parent: Indices, config: Config) -> Tables:
    """Returns tables in which nothing is learned yet, with the arrays that the options need."""
    rows = len(parent)
    slots = start[-1]
    cumulative = np.zeros(slots if config.regrets == "predictive+" else 0)
    locked = np.zeros(0 if config.locked is None else rows, bool)
    return Tables(
        start, parent, np.zeros(rows), np.zeros(slots), np.zeros(slots), cumulative, locked
    )


def lock(regret: Floats, locked: Array, first: Array, strategy: Floats) -> None:
    """Fixes the rows in which a strategy is not NaN, by storing it in place of their regrets.

    Args:
        regret: [slots] the regrets.
        locked: [rows] is set for each row that this fixes.
        first: [rows] each row's first slot.
        strategy: [slots] the probabilities to play, and NaN in the rows that stay free.
    """
    locked[~np.isnan(strategy[first])] = True
    np.copyto(regret, strategy, where=~np.isnan(strategy))


@inlined
def is_locked(tables: Tables, number: Unsigned) -> bool:
    """Returns whether the row of this number must keep its strategy."""
    return len(tables.locked) > 0 and tables.locked[number]


@inlined
def row_at(tables: Tables, number: Unsigned) -> Row:
    """Returns where the row of this number lies."""
    at = unsigned(number)
    first = unsigned(tables.start[at])
    end = unsigned(tables.start[at + ONE])
    return Row(at, unsigned(tables.parent[at]), first, end - first, ONE, 0.0)


@inlined
@short_loops
def match(table: Floats, row: Row, strategy: Floats, at: Unsigned) -> None:
    """Regret matching: writes to `strategy[at:]` in proportion to a row's positive entries."""
    total = row.zero
    for a in range(row.actions):
        total = total + maximum(read(table, row.first + a * row.stride, total), 0.0)
    for a in range(row.actions):
        entry = read(table, row.first + a * row.stride, total)
        write(strategy, at + a * row.stride, regret_rules.matched(entry, total, float(row.actions)))


@inlined
@short_loops
def expectation(row: Row, strategy: Floats, value: Floats, at: Unsigned) -> Value:
    """Returns Σ_a σ(I,a) v(I,a), where both arrays hold the row's numbers from `at` on."""
    total = row.zero
    for a in range(row.actions):
        slot = at + a * row.stride
        total = total + read(strategy, slot, total) * read(value, slot, total)
    return total


@inlined
@short_loops
def settle(tables: AnyTables, row: Row, strategy: Floats, at: Unsigned) -> None:
    """Exact averaging: credits the strategy in `strategy[at:]` with the weight that it is owed.

    That is the weight that has reached the row's parent since the row was last settled. Call it
    just before the strategy changes, and after settling the rows above.
    """
    weight = read(tables.average, row.parent, row.zero)
    growth = weight - read(tables.settled, row.number, weight)
    write(tables.settled, row.number, weight)
    for a in range(row.actions):
        slot = row.first + a * row.stride
        sigma = read(strategy, at + a * row.stride, weight)
        write(tables.average, slot, read(tables.average, slot, weight) + growth * sigma)


@inlined
@short_loops
def write_settled(tables: AnyTables, row: Row, weights: Floats) -> None:
    """Writes to `weights` what `settle` would make of the row's average, and changes no table.

    `weights` has a number for each slot, and must already hold that of the row's parent.
    """
    match(tables.regret, row, weights, row.first)
    owed = read(weights, row.parent, row.zero) - read(tables.settled, row.number, row.zero)
    growth = maximum(owed, 0.0)
    for a in range(row.actions):
        slot = row.first + a * row.stride
        write(weights, slot, read(tables.average, slot, owed) + growth * read(weights, slot, owed))


@inlined
def next_regret(
    tables: AnyTables, weights: Weights, slot: Unsigned, old: Value, regret: Value
) -> Value:
    """Equation 3: returns what follows `old` in `tables.regret`, and updates `cumulative`."""
    if len(tables.cumulative) == 0:
        return regret_rules.accumulated(weights, old, regret)
    cumulative = regret_rules.accumulated(weights, read(tables.cumulative, slot, old), regret)
    write(tables.cumulative, slot, cumulative)
    return regret_rules.predicted(cumulative, regret)


@inlined
def add_regret(tables: Tables, weights: Weights, slot: Unsigned, regret: float) -> None:
    """Adds one iteration's regret to a slot, which must not be locked."""
    tables.regret[slot] = next_regret(tables, weights, slot, tables.regret[slot], regret)


@inlined
@short_loops
def update(
    tables: Tables, weights: Weights, exact: bool, number: Unsigned, strategy: Floats, value: Floats
) -> None:
    """Learns from a row's counterfactual values, clears them, and renews its strategy.

    `strategy` and `value` have a number for each slot. If `exact`, the row is settled first.
    """
    row = row_at(tables, number)
    if exact:
        settle(tables, row, strategy, row.first)
    expected = expectation(row, strategy, value, row.first)
    free = not is_locked(tables, row.number)
    for slot in range(row.first, row.first + row.actions):
        if free:
            add_regret(tables, weights, slot, value[slot] - expected)
        value[slot] = 0.0
    match(tables.regret, row, strategy, row.first)


def current_of(tables: Tables) -> Floats:
    """Returns [slots] the strategy that regret matching plays now."""
    strategy = np.ones(len(tables.regret))
    current_strategy(tables, strategy)
    return strategy


def average_of(tables: Tables, exact: bool) -> Floats:
    """Returns [slots] the average strategy, which is uniform where it has no weight."""
    strategy = tables.average.copy()
    _average_strategy(tables, exact, strategy)
    strategy[: tables.start[0]] = 0.0
    return strategy


@kernel
def current_strategy(tables: Tables, strategy: Floats) -> None:
    """Writes the strategy that regret matching plays now into the slots of every row."""
    for number in range(unsigned(len(tables.parent))):
        row = row_at(tables, number)
        match(tables.regret, row, strategy, row.first)


@kernel
def _average_strategy(tables: Tables, exact: bool, strategy: Floats) -> None:
    """Turns a copy of `tables.average` into probabilities."""
    if exact:
        for number in range(unsigned(len(tables.parent))):
            write_settled(tables, row_at(tables, number), strategy)
    for number in range(unsigned(len(tables.parent))):
        row = row_at(tables, number)
        match(tables.regret if is_locked(tables, number) else strategy, row, strategy, row.first)
