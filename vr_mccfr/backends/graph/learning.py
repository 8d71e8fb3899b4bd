"""The second half of a pass of full CFR: from the sequences' payoffs to new regrets.

Rows are in depth-first order. So the tables fall into *parts*, which fit in a core's cache and
touch no other part, and the few rows on *top* of them. No sum depends on who takes which part.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.core import regrets
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime import work_queue
from vr_mccfr.runtime.jit import (
    Floats,
    Indices,
    Ints,
    Unsigned,
    bind,
    indices,
    inlined,
    kernel,
    unsigned,
)
from vr_mccfr.runtime.thread_pool import ThreadPool
from vr_mccfr.runtime.work_queue import Queue

_ROWS_A_PART = 2_000  # at most
_ROWS_FOR_THREADS = 20_000  # Smaller tables are updated on one thread.
_BATCHES_A_THREAD = 8  # A thread takes a batch of parts at a time.


class _Split(NamedTuple):
    """One player's rows, divided for threads."""

    top: Indices  # [rows of the top] in order
    part: Indices  # [parts, 2] ranges of rows, each all that follows one row of the top


class Learner:
    """Updates the tables after each traversal.

    `ranges` is [players, 2], with the start and the end of each player's rows. A pass adds 1 to
    `passes[0]` as it ends.
    """

    def __init__(self, tables: Tables, passes: Ints, ranges: Ints, pool: ThreadPool) -> None:
        self._tables = tables
        self._passes = passes
        self._pool = pool if len(tables.parent) >= _ROWS_FOR_THREADS else ThreadPool(1)
        self._splits = _split_rows(tables, ranges)
        # Only the types of these arguments matter.
        weights = Weights(0.0, 0.0, 0.0, 0.0)
        floats = np.zeros(0)
        queue = work_queue.new_queue()
        self._learn = bind(
            _learn, tables, self._splits[0], weights, floats, floats, passes, 0, 1, queue, True
        )

    def learn(self, player: int, weights: Weights, strategy: Floats, value: Floats) -> None:
        """Takes what a traversal has left in `value`, clears it, and renews the strategy."""
        fixed = self._tables, self._splits[player], weights, strategy, value, self._passes, player
        batches = _BATCHES_A_THREAD * self._pool.size
        work_queue.run(
            self._pool,
            1,
            batches,
            lambda queue, _, leads: self._learn(*fixed, batches, queue, leads),
        )


def _split_rows(tables: Tables, ranges: Ints) -> list[_Split]:
    """Divides each player's range of rows.

    A row is *small* if it and all that follows it would fit in a part. The top has the rows that
    follow no small one, and what follows a small row of the top is a part.
    """
    # [rows] the row of the player's previous move. Where there is none it is -1, and so `size` and
    # `small` have an extra last entry, which stands above the players' first rows.
    above = np.searchsorted(tables.start, tables.parent, side="right") - 1
    size = np.ones(len(above) + 1, np.int64)
    _add_up(above, size)
    small = size <= _ROWS_A_PART
    small[-1] = False
    splits = []
    for low, high in ranges:
        follows_small = small[above[low:high]]
        top = low + np.flatnonzero(~follows_small)
        roots = top[small[top] & (size[top] > 1)]
        parts = np.stack([roots + 1, roots + size[roots]], axis=1)
        splits.append(_Split(indices(top), indices(parts)))
    return splits


@kernel
def _add_up(above: Ints, size: Ints) -> None:
    """Adds to each row's `size` those of the rows that follow it."""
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
    batches: int,
    queue: Queue,
    leads: bool,
) -> None:
    """Does one thread's share of the work. The queue hands out the parts in equal `batches`.

    The average's weight flows down the rows, so the top is settled before the parts. Values flow
    up, so the top's regrets are updated after them.
    """
    step = work_queue.next_step(queue, leads, work_queue.START)
    parts = len(split.part)
    while step.stage != work_queue.DONE:
        if step.stage == work_queue.BEFORE:
            tables.average[player] += weights.average
            for number in split.top:
                row = regrets.row_at(tables, unsigned(number))
                regrets.settle(tables, row, strategy, row.first)
        elif step.stage == work_queue.PART:
            first_part = parts * step.part // batches
            end_part = parts * (step.part + 1) // batches
            for k in range(first_part, end_part):
                _learn_part(tables, weights, strategy, value, split.part[k, 0], split.part[k, 1])
        else:
            for k in range(len(split.top) - 1, -1, -1):
                _pass_up(tables, unsigned(split.top[k]), strategy, value)
            for number in split.top:
                regrets.update(tables, weights, False, unsigned(number), strategy, value)
            value[player] = 0.0
            passes[0] += 1
        step = work_queue.next_step(queue, leads, step)


@inlined
def _learn_part(
    tables: Tables, weights: Weights, strategy: Floats, value: Floats, low: Unsigned, high: Unsigned
) -> None:
    """Updates the rows [low, high), and adds their value to the slots of the row above them."""
    if _is_unchanged(tables, weights, value, tables.start[low], tables.start[high]):
        return
    for number in range(int(high) - 1, int(low) - 1, -1):
        _pass_up(tables, unsigned(number), strategy, value)
    for number in range(low, high):
        regrets.update(tables, weights, True, unsigned(number), strategy, value)


@inlined
def _is_unchanged(
    tables: Tables, weights: Weights, value: Floats, first: Unsigned, end: Unsigned
) -> bool:
    """Returns whether these slots would keep their regrets, so that settling them can wait.

    They would if no discount applies, the pass gave them no value, and they hold no prediction.
    """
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
def _pass_up(tables: Tables, number: Unsigned, strategy: Floats, value: Floats) -> None:
    """Adds a row's expected value to the sequence that leads to it."""
    row = regrets.row_at(tables, number)
    value[row.parent] += regrets.expectation(row, strategy, value, row.first)
