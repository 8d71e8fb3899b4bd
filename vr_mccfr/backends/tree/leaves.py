"""The terminals of a game by the players' sequences, which is all that CFR needs of its payoffs.

A player's counterfactual values start from Σ π₋ᵢ(z) uᵢ(z), over the terminals z that end each of
their sequences. Nearly all of a traversal's time goes into that sum. Two things shorten it:

- Leaves come in *runs* of neighbours. A run's *guard* for a player is the longest sequence that all
  of its leaves begin with. If an opponent never plays their guard, the run is skipped.
- Runs are summed in *parts*, which threads can share. The parts depend only on the game, and are
  added up in their order, so no result depends on the threads.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Indices, inlined, unsigned
from vr_mccfr.runtime.simd import prefetch

RUN = 16  # leaves
LISTED = 1024  # runs whose guards are read at a time
AHEAD = 12  # runs that are on their way from memory
_MOST_PARTS = 16
_LEAVES_A_PART = 50_000  # at least


class Leaves(NamedTuple):
    """A whole number of runs. Those at the end that only fill up the last one pay nothing."""

    own: Indices  # [players, leaves] each player's last sequence, where its value goes
    other: Indices  # the same, as the others read its reach; it differs only under another key
    outcome: Indices  # [leaves] a column of `weight`, since few of those differ
    weight: Floats  # [players, outcomes] chance's reach times the payoff
    guard: Indices  # [runs, players] among the sequences of `other`
    first_run: Indices  # [parts + 1]


def padded(count: int) -> int:
    """Returns the next number of leaves that fills its runs."""
    return -(-count // RUN) * RUN


def in_parts(leaves: int, sequences: int) -> Indices:
    """Returns `first_run`. Each part costs a pass over the sequences, so it needs more leaves."""
    parts = min(leaves // max(_LEAVES_A_PART, 2 * sequences), _MOST_PARTS)
    even_parts = max(parts - parts % 2, 1)
    return np.linspace(0, leaves // RUN, even_parts + 1).astype(np.uint32)


@inlined
def common_start(parent: Indices, one: int, other: int) -> int:
    """Returns the longest sequence that two of a player's begin with. Parents come first."""
    while one != other:
        if one > other:
            one = parent[one]
        else:
            other = parent[other]
    return one


def guards(other: Indices, parent: Indices) -> Indices:
    """Returns `guard` by NumPy alone, which spares a small game a kernel."""
    guard = other.T.reshape(-1, RUN, len(other)).transpose(1, 0, 2)  # [RUN, runs, players]
    while len(guard) > 1:  # Neighbours are joined in pairs, as in `common_start`.
        low = guard[::2]
        high = guard[1::2]
        while (differs := low != high).any():
            low, high = np.minimum(low, high), np.maximum(low, high)
            high = np.where(differs, parent[high], high)
        guard = low
    return np.ascontiguousarray(guard[0])


@inlined
def add_part(
    leaves: Leaves, part: int, player: int, reach: Floats, value: Floats, term: Floats, due: Indices
) -> None:
    """Adds π₋ᵢ(z) uᵢ(z) of each of a part's leaves to the player's sequence there.

    The runs that are reached are listed first, so that each can be fetched ahead of its turn.

    Args:
        leaves: the game's.
        part: which of their parts.
        player: whose values are wanted.
        reach: [sequences] the probability that the sequence's own player plays it.
        value: [sequences] what is added to.
        term: [RUN] room for the terms of a run.
        due: [LISTED + AHEAD] room for a list of runs.
    """
    players = unsigned(len(leaves.own))
    end = unsigned(leaves.first_run[part + ONE])
    for first in range(unsigned(leaves.first_run[part]), end, unsigned(LISTED)):
        count = ZERO
        for run in range(first, min(first + unsigned(LISTED), end)):
            is_reached = True
            for other in range(players):
                is_reached &= (other == player) | (reach[leaves.guard[run, other]] != 0.0)
            due[count] = run
            count += unsigned(is_reached)
        for k in range(count):
            later = due[k + unsigned(AHEAD)] * unsigned(RUN)
            prefetch(leaves.outcome, later)
            for other in range(players):
                prefetch(leaves.other[other], later)
            _add_run(leaves, due[k] * unsigned(RUN), player, reach, value, term)


@inlined
def _add_run(
    leaves: Leaves, first: int, player: int, reach: Floats, value: Floats, term: Floats
) -> None:
    weight = leaves.weight[player]
    for k in range(ZERO, unsigned(RUN)):
        term[k] = weight[leaves.outcome[first + k]]
    for other in range(unsigned(len(leaves.own))):
        if other != player:
            theirs = leaves.other[other]
            for k in range(ZERO, unsigned(RUN)):
                term[k] *= reach[theirs[first + k]]
    own = leaves.own[player]
    for k in range(ZERO, unsigned(RUN)):
        value[own[first + k]] += term[k]
