"""The named baselines, and which edges share a value under each.

A *cell* is one stored value. A player's *view* of a history, I_i(h), is what they know there,
whoever acts. Edges at different depths of one path must not share a cell: the deeper one would move
it before it is read, and bias the estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vr_mccfr.runtime.jit import Flags, Floats, Unsigned, inlined

Baseline = str | Callable[..., float]  # the option: a name, or the user's function

# The layouts, which say what a baseline's value depends on.
NOTHING, VIEW, VIEW_AND_ACTION, EDGE = range(4)


class Kind(NamedTuple):
    """What kernels need to know about a baseline."""

    layout: int  # one of the four above
    decays: bool  # whether it is a decaying mean


KINDS = {
    "none": Kind(NOTHING, False),
    "state": Kind(VIEW, True),
    "infoset": Kind(VIEW_AND_ACTION, True),
    "history": Kind(EDGE, True),
    "predictive": Kind(EDGE, False),
    "oracle": Kind(EDGE, False),
}


def kind(baseline: Baseline) -> Kind:
    """Returns the kind of a baseline. A user's function gives each edge a fixed value."""
    return Kind(EDGE, False) if callable(baseline) else KINDS[baseline]


def is_shared(baseline: Baseline) -> bool:
    """Returns whether a baseline's values belong to a player's views of histories, I_i(h)."""
    return kind(baseline).layout not in (NOTHING, EDGE)


@inlined
def cell(layout: int, view: Unsigned, step: Unsigned) -> Unsigned:
    """Returns the cell of an edge (h, a) under a shared baseline, for every scheme and backend.

    The caller numbers the view I_i(h) and the step (I_i(h), a) in its own way, singly or in arrays.
    """
    return view if layout == VIEW else step


@inlined
def table_and_sign(value: Floats, player: int) -> tuple[int, float]:
    """Returns which of the [tables, cells] baselines a player reads, and with which sign.

    A player without a table reads the first one negated, since regrets ignore the constant sum.
    """
    if player < len(value):
        return player, 1.0
    return player - player, -1.0  # a 0 of the player's own integer type


def payoff_tables(payoff: Floats, terminal: Flags) -> Floats:
    """Returns those of the [players, nodes] payoffs that need a table of baselines.

    One table serves both players of a constant-sum game.
    """
    endings = payoff[:, terminal]
    rounding = 1e-12 * min(np.ptp(endings, axis=1).max(), 1.0)
    shareable = len(payoff) == 2 and np.ptp(endings.sum(axis=0)) <= rounding
    return payoff[:1] if shareable else payoff


def origin(baseline: Baseline, endings: ArrayLike) -> Floats:
    """Returns [players] the value at which a baseline starts, where it has to be learned.

    That is the payoff nearest to 0 within the range of the [players, endings] payoffs. Starting at
    0 would add noise as large as any constant that all of a player's payoffs have in common.
    """
    nearest = nearest_to_zero(endings)
    return nearest if is_shared(baseline) else np.zeros(len(nearest))


def nearest_to_zero(endings: ArrayLike) -> Floats:
    """Returns [players] the number nearest to 0 within each row of [players, endings] payoffs."""
    return np.asarray(np.clip(0.0, np.min(endings, axis=1), np.max(endings, axis=1)))
