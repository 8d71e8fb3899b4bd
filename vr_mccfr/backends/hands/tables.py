"""Regrets and averages with a lane for each hand, and what happens to one decision's rows."""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.core import regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import ZERO, Floats, Ints, inlined, kernel, unsigned
from vr_mccfr.runtime.simd import WIDTH, load, store


class Tables(NamedTuple):
    """As in `core.regrets`, but flattened from [rows, hands] or [decisions, hands]."""

    settled: Floats  # by decision
    regret: Floats
    average: Floats
    # These are empty unless they are in use.
    cumulative: Floats
    frozen: Floats  # by decision: 1 for a locked hand, else 0
    discount: (
        Floats  # [decisions + 2] log Π d(t, α), when each was last visited; then each player's now
    )

    def learned(self) -> dict[str, Ints]:
        return {name: array for name, array in self._asdict().items() if len(array)}


def new_tables(model: Model, config: Config) -> Tables:
    by_turn, lazy = (
        model.turns * model.width,
        (config.sampling, config.regrets) == ("full", "discounted+"),
    )
    sizes = (
        *(by_turn, model.cells, model.cells),
        model.cells if config.regrets == "predictive+" else 0,
        0 if config.locked is None else by_turn,
        model.turns + 2 if lazy else 0,
    )
    return Tables(*map(simd.aligned_zeros, sizes))


def lock(model: Model, tables: Tables, strategy: Floats) -> None:
    """Fixes the hands at which the strategy is not NaN."""
    first = model.tree.first_child[:-1][model.tree.actor >= 0]
    tables.frozen[:] = ~np.isnan(strategy.reshape(-1, model.width)[first]).ravel()
    tables.regret[:] = np.nan_to_num(strategy)


@inlined
def begin_pass(packed: PackedModel, tables: Tables, weights: Weights, player: Any) -> None:
    empty = (unsigned(len(packed.node)) + player) * packed.width
    for at in range(empty, empty + packed.width, WIDTH):
        store(tables.average, at, load(tables.average, at) + weights.average)


@inlined
def match(table: Floats, width: Any, node: Any, sigma: Floats, at: Any) -> None:
    """Writes the strategy that is in proportion to the node's rows of a table to `sigma[at:]`."""
    first, size, count = node.child * width, node.actions * width, float(node.actions)
    for h in range(ZERO, width, WIDTH):
        total = simd.splat(0.0)
        for k in range(h, size, width):
            total += simd.maximum(load(table, first + k), 0.0)
        for k in range(h, size, width):
            store(sigma, at + k, regret_rules.matched(load(table, first + k), total, count))


@inlined
def settle(tables: Tables, width: Any, node: Any, sigma: Floats, at: Any) -> None:
    """`core.regrets.settle`, for all hands."""
    first, turn = node.child * width, node.turn * width
    for h in range(ZERO, width, WIDTH):
        weight = load(tables.average, node.sequence * width + h)
        growth = weight - load(tables.settled, turn + h)
        store(tables.settled, turn + h, weight)
        for k in range(h, node.actions * width, width):
            store(
                tables.average,
                first + k,
                load(tables.average, first + k) + growth * load(sigma, at + k),
            )


@inlined
def expectation(width: Any, node: Any, sigma: Floats, value: Floats, at: Any, h: Any) -> Any:
    mean = simd.splat(0.0)
    for k in range(at + h, at + node.actions * width, width):
        mean += load(sigma, k) * load(value, k)
    return mean


@inlined
def add_regret(
    tables: Tables, weights: Weights, missed: float, cell: Any, own_cell: Any, regret: Any
) -> None:
    """`missed` is the discount of iterations that skipped it. `own_cell` is the decision's."""
    old = load(tables.regret, cell)
    if len(tables.cumulative) == 0:
        new = regret_rules.accumulated(weights, old * missed, regret)
    else:
        cumulative = regret_rules.accumulated(weights, load(tables.cumulative, cell), regret)
        store(tables.cumulative, cell, cumulative)
        new = regret_rules.predicted(cumulative, regret)
    store(tables.regret, cell, unless_locked(tables.frozen, own_cell, new, old))


@inlined
def unless_locked(frozen: Floats, own_cell: Any, free: Any, locked: Any) -> Any:
    if len(frozen) == 0:
        return free
    mask = load(frozen, own_cell)
    return free * (1.0 - mask) + locked * mask


@kernel
def write_strategy(packed: PackedModel, tables: Tables, average: bool, strategy: Floats) -> None:
    """The current strategy, or the average with all that is yet to be settled. Changes no table."""
    width, empty = packed.width, unsigned(len(packed.node)) * packed.width
    for at in range(empty, empty + width + width, WIDTH):
        store(strategy, at, load(tables.average, at))
    for number in range(len(packed.node)):
        node = packed.node[number]
        if node.actor >= 0:
            first = node.child * width
            match(tables.regret, width, node, strategy, first)
            for h in range(ZERO, width if average else ZERO, WIDTH):
                weight = load(strategy, node.sequence * width + h)
                growth = simd.maximum(weight - load(tables.settled, node.turn * width + h), 0.0)
                for k in range(first + h, first + node.actions * width, width):
                    store(strategy, k, load(tables.average, k) + growth * load(strategy, k))
    for number in range(len(packed.node) if average else 0):
        node = packed.node[number]
        if node.actor >= 0:
            first = node.child * width
            for h in range(ZERO, width if len(tables.frozen) else ZERO, WIDTH):
                for k in range(first + h, first + node.actions * width, width):
                    own_cell, fixed = node.turn * width + h, load(tables.regret, k)
                    store(
                        strategy,
                        k,
                        unless_locked(tables.frozen, own_cell, load(strategy, k), fixed),
                    )
            match(strategy, width, node, strategy, first)
