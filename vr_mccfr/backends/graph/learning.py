"""The second half of a pass of full CFR: from the sequences' payoffs to new regrets.

Rows are in depth-first order. So the tables fall into *parts*, which fit in a core's cache and
touch no other part, and the few rows on *top* of them. No sum depends on who takes which part.
"""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.core import regrets
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import ONE, Floats, Indices, Ints, indices, inlined, kernel, unsigned
from vr_mccfr.runtime.thread_pool import ThreadPool

_ROWS_A_PART, _ROWS_FOR_THREADS, _CALLS_A_THREAD = 2_000, 20_000, 8
_BEFORE, _PARTS, _AFTER = 1, 2, 4


class _Split(NamedTuple):
    top: Indices  # rows, in order
    part: Indices  # [parts, 2] ranges of rows, each all that follows one row of the top


class Learner:
    def __init__(self, tables: Tables, passes: Ints, ranges: Ints, pool: ThreadPool) -> None:
        """`ranges` has each player's rows. A pass adds 1 to `passes[0]` as it ends."""
        self._tables, self._passes, self._pool = tables, passes, pool
        above = np.searchsorted(tables.start, tables.parent, side="right") - 1
        size = np.ones(len(above) + 1, np.int64)  # The last stands above the players' first rows.
        _add_up(above, size)
        small = size <= _ROWS_A_PART
        small[-1] = False
        self._splits = []
        for low, high in ranges:
            top = low + np.flatnonzero(~small[above[low:high]])
            roots = top[small[top] & (size[top] > 1)]
            parts = np.stack([roots + 1, roots + size[roots]], axis=1)
            self._splits.append(_Split(indices(top), indices(parts)))

    def learn(self, player: int, weights: Weights, strategy: Floats, value: Floats) -> None:
        """Takes what a traversal has left in `value`, clears it, and renews the strategy."""
        fixed = self._tables, self._splits[player], weights, strategy, value, self._passes, player
        calls = _CALLS_A_THREAD * self._pool.size

        def in_stages() -> None:
            _learn(*fixed, _BEFORE, 0, 1)
            self._pool.share(lambda _, call: _learn(*fixed, _PARTS, call, calls), calls)
            _learn(*fixed, _AFTER, 0, 1)

        if self._pool.size > 1 and len(self._tables.parent) >= _ROWS_FOR_THREADS:
            self._pool.to_the_end(in_stages)
        else:
            _learn(*fixed, _BEFORE | _PARTS | _AFTER, 0, 1)


@kernel
def _add_up(above: Ints, size: Ints) -> None:
    for row in range(len(above) - 1, -1, -1):
        size[above[row]] += size[row]


@kernel
def _learn(
    tables: Tables,
    split: _Split,
    weights: Weights,
    strategy: Floats,
    value: Floats,
    passes: Ints,
    player: int,
    stages: int,
    share: int,
    shares: int,
) -> None:
    """Of the parts, it takes one of so many equal `shares`."""
    if stages & _BEFORE:
        tables.average[player] += weights.average
        for row in split.top:
            regrets.settle(tables, row, strategy, tables.start[row])
    if stages & _PARTS:
        count = len(split.part)
        for k in range(count * share // shares, count * (share + 1) // shares):
            low, high = int(split.part[k, 0]), int(split.part[k, 1])
            if _rests(tables, weights, value, tables.start[low], tables.start[high]):
                continue
            for row in range(high - 1, low - 1, -1):
                _pass_up(tables, unsigned(row), strategy, value)
            for row in range(low, high):
                regrets.update(tables, weights, True, unsigned(row), strategy, value)
    if stages & _AFTER:
        for k in range(len(split.top) - 1, -1, -1):
            _pass_up(tables, split.top[k], strategy, value)
        for row in split.top:
            regrets.update(tables, weights, False, row, strategy, value)
        value[player] = 0.0
        passes[0] += 1


@inlined
def _rests(tables: Tables, weights: Weights, value: Floats, first: Any, end: Any) -> bool:
    """Whether these slots would keep their regrets. Their averages can then be settled later."""
    if weights.positive != 1.0 or weights.negative not in (0.0, 1.0):
        return False
    moving = 0
    for slot in range(first, end):
        moving += value[slot] != 0.0
    if moving == 0 and len(tables.cumulative):
        for slot in range(first, end):
            moving += tables.regret[slot] != tables.cumulative[slot]
    return moving == 0


@inlined
def _pass_up(tables: Tables, row: Any, strategy: Floats, value: Floats) -> None:
    expected = 0.0
    for slot in range(tables.start[row], tables.start[row + ONE]):
        expected += strategy[slot] * value[slot]
    value[tables.parent[row]] += expected
