"""The named baselines, and which edges share a value under each.

Edges at different depths of one path must not share a cell: the deeper one would move it before
it is read, and bias the estimate.
"""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.runtime.jit import Floats, Ints, inlined

# What a baseline's value depends on.
NOTHING, VIEW, VIEW_AND_ACTION, EDGE = range(4)


class Kind(NamedTuple):
    layout: int
    decays: bool  # whether it is a decaying mean


KINDS = {
    "none": Kind(NOTHING, False),
    "state": Kind(VIEW, True),
    "infoset": Kind(VIEW_AND_ACTION, True),
    "history": Kind(EDGE, True),
    "predictive": Kind(EDGE, False),
    "oracle": Kind(EDGE, False),
}


def kind(baseline: Any) -> Kind:
    return Kind(EDGE, False) if callable(baseline) else KINDS[baseline]


def is_shared(baseline: Any) -> bool:
    """Whether its values belong to a player's views of histories, I_i(h)."""
    return kind(baseline).layout not in (NOTHING, EDGE)


@inlined
def cell(layout: int, view: Any, step: Any) -> Any:
    """The cell of an edge (h, a) under a shared baseline, for every scheme of every backend.

    The caller numbers the view I_i(h) and the step (I_i(h), a) in its own way, singly or in arrays.
    """
    return view if layout == VIEW else step


@inlined
def table_and_sign(value: Floats, player: int) -> tuple[int, float]:
    """A player without a table reads the first one negated: regrets ignore the constant."""
    return (player, 1.0) if player < len(value) else (player - player, -1.0)


def payoff_tables(payoff: Floats, terminal: Ints) -> Floats:
    """Of [players, nodes]: one table serves both players of a constant-sum game."""
    shareable = len(payoff) == 2 and np.ptp(payoff.sum(axis=0)[terminal]) <= 1e-12
    return payoff[:1] if shareable else payoff
