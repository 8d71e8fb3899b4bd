"""Regret matching (equations 3 and 4) and the average strategy.

A *row* is an information state, and a *slot* is one of its actions, which is also a sequence of
its player. Slot p, for each player p, is that player's empty sequence.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.core.config import Config
from vr_mccfr.core.jit import ONE, Floats, Indices, inlined, kernel


class Tables(NamedTuple):
    """All that has been learned about the information states. A row's parent comes before it."""

    start: Indices  # [rows + 1] a row's first slot
    parent: Indices  # [rows] the sequence that leads to the row
    settled: Floats  # [rows] average[parent] when the row's average was last brought up to date
    regret: Floats  # [slots] R(I,a)
    average: Floats  # [slots] the cumulative weight of the sequence


class Rules(NamedTuple):
    """The options that kernels read."""

    plus: bool
    linear_regrets: bool
    linear_average: bool
    exact_average: bool
    bootstrap: bool
    predictive: bool
    decay: float  # 0 for a baseline that is not a decaying mean

    @classmethod
    def of(cls, config: Config) -> "Rules":
        return cls(
            plus=config.regrets == "plus",
            linear_regrets=config.regrets == "linear",
            linear_average=config.regrets != "plain",
            exact_average=config.averaging == "exact",
            bootstrap=config.bootstrap,
            predictive=config.baseline == "predictive",
            decay=config.decay or 0.0,
        )


@inlined
def iteration_weights(rules: Rules, iteration: int) -> tuple[float, float]:
    """The weights of an iteration, counted from 1, in the regrets and in the average."""
    t = float(iteration)
    return t if rules.linear_regrets else 1.0, t if rules.linear_average else 1.0


@inlined
def match_regrets(tables: Tables, row: int, strategy: Floats, at: int) -> None:
    """Equation 4: writes the row's strategy to `strategy[at:]`."""
    first = tables.start[row]
    actions = tables.start[row + ONE] - first
    total = 0.0
    for a in range(actions):
        total += max(tables.regret[first + a], 0.0)
    # With no positive regret, one unit for each action gives the uniform strategy.
    floor = 0.0 if total > 0.0 else 1.0
    total += floor * actions
    for a in range(actions):
        strategy[at + a] = max(tables.regret[first + a], floor) / total


@inlined
def settle(tables: Tables, row: int, strategy: Floats, at: int) -> None:
    """Exact averaging: credits the row's strategy with the weight that has reached it unseen.

    Call it just before the strategy changes, and after settling the rows above.
    """
    weight = tables.average[tables.parent[row]]
    growth = weight - tables.settled[row]
    tables.settled[row] = weight
    first = tables.start[row]
    for a in range(tables.start[row + ONE] - first):
        tables.average[first + a] += growth * strategy[at + a]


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
        total = 0.0
        for slot in range(first, end):
            strategy[slot] += tables.average[slot]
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
