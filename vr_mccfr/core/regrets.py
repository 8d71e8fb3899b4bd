"""The tables of regrets and of the average strategy, and what happens to one row of them.

A *row* is an information state, and a *slot* is one of its actions, which is also a sequence of
its player. Slot p, for each player p, is that player's empty sequence.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.core import regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime.jit import ONE, Floats, Indices, Ints, inlined, kernel


class Tables(NamedTuple):
    """All that has been learned about the information states. A row's parent comes before it."""

    start: Indices  # [rows + 1] a row's first slot
    parent: Indices  # [rows] the sequence that leads to the row
    settled: Floats  # [rows] average[parent] when the row's average was last brought up to date
    regret: Floats  # [slots] what regret matching plays by: R(I,a)
    average: Floats  # [slots] the cumulative weight of the sequence
    # These two are empty unless they are in use.
    cumulative: Floats = np.zeros(0)  # [slots] R(I,a), where `regret` includes a prediction
    locked: Ints = np.zeros(0, bool)  # [rows] whether `regret` holds a strategy that must stay

    def learned(self) -> dict[str, Ints]:
        """What a checkpoint must hold, beside the layout."""
        optional = {name: getattr(self, name) for name in self._field_defaults}
        always = {"settled": self.settled, "regret": self.regret, "average": self.average}
        return always | {name: array for name, array in optional.items() if len(array)}


def new_tables(start: Indices, parent: Indices, config: Config) -> Tables:
    rows, slots = len(parent), start[-1]
    cumulative = np.zeros(slots if config.regrets == "predictive+" else 0)
    locked = np.zeros(0 if config.locked is None else rows, bool)
    return Tables(
        start, parent, np.zeros(rows), np.zeros(slots), np.zeros(slots), cumulative, locked
    )


def lock(tables: Tables, strategy: Floats) -> None:
    """Fixes the rows in which the strategy is not NaN."""
    tables.locked[:] = ~np.isnan(strategy[tables.start[:-1]])
    first = tables.start[0]
    tables.regret[first:] = np.nan_to_num(strategy[first:])


@inlined
def is_locked(tables: Tables, row: int) -> bool:
    return len(tables.locked) > 0 and bool(tables.locked[row])


@inlined
def match_slots(regret: Floats, first: int, actions: int, strategy: Floats, at: int) -> None:
    """Writes a row's strategy to `strategy[at:]`."""
    total = 0.0
    for a in range(actions):
        total += max(regret[first + a], 0.0)
    for a in range(actions):
        strategy[at + a] = regret_rules.matched(regret[first + a], total, float(actions))


@inlined
def match_regrets(tables: Tables, row: int, strategy: Floats, at: int) -> None:
    first = tables.start[row]
    match_slots(tables.regret, first, tables.start[row + ONE] - first, strategy, at)


@inlined
def settle_slots(
    tables: Tables, row: int, parent: int, first: int, actions: int, strategy: Floats, at: int
) -> None:
    """Exact averaging: credits the row's strategy with the weight that has reached it unseen.

    Call it just before the strategy changes, and after settling the rows above.
    """
    weight = tables.average[parent]
    growth = weight - tables.settled[row]
    tables.settled[row] = weight
    for a in range(actions):
        tables.average[first + a] += growth * strategy[at + a]


@inlined
def settle(tables: Tables, row: int, strategy: Floats, at: int) -> None:
    first = tables.start[row]
    actions = tables.start[row + ONE] - first
    settle_slots(tables, row, tables.parent[row], first, actions, strategy, at)


@inlined
def add_regret(tables: Tables, weights: Weights, slot: int, regret: float) -> None:
    if len(tables.cumulative) == 0:
        tables.regret[slot] = regret_rules.accumulated(weights, tables.regret[slot], regret)
    else:
        tables.cumulative[slot] = regret_rules.accumulated(weights, tables.cumulative[slot], regret)
        tables.regret[slot] = regret_rules.predicted(tables.cumulative[slot], regret)


@inlined
def update(
    tables: Tables, weights: Weights, exact: bool, row: int, strategy: Floats, value: Floats
) -> None:
    """Learns from the row's counterfactual values, clears them, and renews its strategy."""
    first, end = tables.start[row], tables.start[row + ONE]
    if exact:
        settle(tables, row, strategy, first)
    expected, free = 0.0, not is_locked(tables, row)
    for slot in range(first, end):
        expected += strategy[slot] * value[slot]
    for slot in range(first, end):
        if free:
            add_regret(tables, weights, slot, value[slot] - expected)
        value[slot] = 0.0
    match_regrets(tables, row, strategy, first)


@kernel
def current_strategy(tables: Tables, strategy: Floats) -> None:
    for row in range(len(tables.parent)):
        match_regrets(tables, row, strategy, tables.start[row])


@kernel
def average_strategy(tables: Tables, exact: bool, strategy: Floats) -> None:
    """Writes the average strategy, uniform where it has no weight, and changes no table."""
    strategy[: tables.start[0]] = 0.0
    for row in range(len(tables.parent)):
        first, end = tables.start[row], tables.start[row + ONE]
        growth = 0.0
        if exact:
            parent = tables.parent[row]
            growth = tables.average[parent] + strategy[parent] - tables.settled[row]
        match_regrets(tables, row, strategy, first)
        for slot in range(first, end):
            strategy[slot] *= max(growth, 0.0)  # what `settle` would add
    for row in range(len(tables.parent)):
        first, end = tables.start[row], tables.start[row + ONE]
        total, locked = 0.0, is_locked(tables, row)
        for slot in range(first, end):
            strategy[slot] = (
                tables.regret[slot] if locked else strategy[slot] + tables.average[slot]
            )
            total += strategy[slot]
        for slot in range(first, end):
            strategy[slot] = strategy[slot] / total if total > 0.0 else 1.0 / (end - first)


def current_of(tables: Tables) -> Floats:
    strategy = np.ones(len(tables.regret))
    current_strategy(tables, strategy)
    return strategy


def average_of(tables: Tables, exact: bool) -> Floats:
    strategy = np.empty(len(tables.regret))
    average_strategy(tables, exact, strategy)
    return strategy
