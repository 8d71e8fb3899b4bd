"""Drops the average strategy's least likely actions, in games too large to traverse.

A best response can skip only what has probability 0, and the average keeps a trace of every action
that early iterations tried. The threshold falls as the run goes on, so the limit is unchanged.
"""

import math

from vr_mccfr.core import regrets
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import Floats, kernel

# After t iterations the share is about 30 / √t, and at most 5%. So it starts to fall at 360,000.
_MOST_SHARE = 0.05
_SCALE = 30.0


def share(iterations: int) -> float:
    """Returns the share of the likeliest action's probability below which an action is dropped."""
    return min(_MOST_SHARE, _SCALE / math.sqrt(iterations + 1))


def trim(tables: Tables, strategy: Floats, iterations: int) -> None:
    """Trims a strategy of [slots] probabilities in place, except in the rows that are locked."""
    _trim(tables, strategy, share(iterations))


@kernel
def _trim(tables: Tables, strategy: Floats, least_share: float) -> None:
    for row in range(len(tables.parent)):
        if regrets.is_locked(tables, row):
            continue
        first = tables.start[row]
        end = tables.start[row + 1]
        likeliest = 0.0
        for slot in range(first, end):
            likeliest = max(likeliest, strategy[slot])
        threshold = least_share * likeliest
        total = 0.0
        for slot in range(first, end):
            strategy[slot] = strategy[slot] if strategy[slot] >= threshold else 0.0
            total += strategy[slot]
        for slot in range(first, end):
            strategy[slot] /= total
