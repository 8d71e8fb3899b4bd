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

from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm, Sequences
from vr_mccfr.runtime.arrays import total_bytes
from vr_mccfr.runtime.jit import ZERO, Floats, Indices, inlined, kernel, unsigned
from vr_mccfr.runtime.simd import prefetch
from vr_mccfr.runtime.thread_pool import ThreadPool

RUN = 16  # leaves
_LISTED = 1024  # runs whose guards are read at a time
_AHEAD = 12  # runs that are on their way from memory
_MARGIN = 16  # spare numbers, which keep two threads off one cache line
_MOST_PARTS = 16
_LEAVES_A_PART = 50_000  # at least


class Leaves(NamedTuple):
    """A whole number of runs. Those at the end that only fill up the last one pay nothing."""

    own: Indices  # [players, leaves] each player's last sequence
    outcome: Indices  # [leaves] a column of `weight`, since few of those differ
    weight: Floats  # [players, outcomes] chance's reach times the payoff
    guard: Indices  # [runs, players]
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


class Weigher:
    """A sequence form whose `value` it fills from the leaves, with its threads and their room."""

    def __init__(self, sequences: Sequences, leaves: Leaves, threads: int) -> None:
        parts = len(leaves.first_run) - 1
        count = len(sequences.parent)
        self._leaves = leaves
        self._pool = ThreadPool(threads)
        self._sums = np.zeros((parts, count + _MARGIN))  # each part's own
        self._term = np.zeros((parts, RUN + _MARGIN))
        self._due = np.zeros((parts, _LISTED + _AHEAD + _MARGIN), np.uint32)
        self.form = sequence_form.weighed(sequences, self._sums[0, :count])

    def nbytes(self) -> int:
        """Returns the memory of the leaves, the sequences and the sums."""
        return total_bytes((self._leaves, self.form.sequences, self.form.reach, self._sums))

    def realize(self, strategy: Floats) -> None:
        """Sets the form's `reach` for all players."""
        _realize_all(self.form, strategy)

    def weigh(self, player: int, weight: Floats | None = None) -> slice:
        """Sets the form's `value` of a player's sequences from its `reach`. Returns their range.

        `weight` is [outcomes], and by default that of the player's own payoffs.
        """
        own = slice(*self.form.sequences.first[player : player + 2].tolist())
        weight = self._leaves.weight[player] if weight is None else weight

        def add(_: int, part: int) -> None:
            self._sums[part, own] = 0.0
            room = self._sums[part], self._term[part], self._due[part]
            _add_part(self._leaves, part, player, weight, self.form.reach, *room)

        self._pool.share(add, len(self._sums))
        for sums in self._sums[1:]:
            self.form.value[own] += sums[own]
        return own


@kernel
def _realize_all(form: SequenceForm, strategy: Floats) -> None:
    for player in range(unsigned(len(form.sequences.first) - 1)):
        sequence_form.realize(form, strategy, player)


@kernel
def _add_part(
    leaves: Leaves,
    part: int,
    player: int,
    weight: Floats,
    reach: Floats,
    value: Floats,
    term: Floats,
    due: Indices,
) -> None:
    """Adds π₋ᵢ(z) uᵢ(z) of each of a part's leaves to the player's sequence there.

    The runs that are reached are listed first, so that each can be fetched ahead of its turn.

    Args:
        leaves: the game's.
        part: which of their parts.
        player: whose values are wanted.
        weight: [outcomes] chance's reach times their payoff.
        reach: [sequences] the probability that the sequence's own player plays it.
        value: [sequences] what is added to.
        term: [RUN] room for the terms of a run.
        due: [_LISTED + _AHEAD] room for a list of runs.
    """
    players = unsigned(len(leaves.own))
    end = unsigned(leaves.first_run[part + 1])
    for first in range(unsigned(leaves.first_run[part]), end, unsigned(_LISTED)):
        count = ZERO
        for run in range(first, min(first + unsigned(_LISTED), end)):
            is_reached = True
            for other in range(players):
                is_reached &= (other == unsigned(player)) | (reach[leaves.guard[run, other]] != 0.0)
            due[count] = run
            count += unsigned(is_reached)
        for k in range(count):
            later = due[k + unsigned(_AHEAD)] * unsigned(RUN)
            prefetch(leaves.outcome, later)
            for other in range(players):
                prefetch(leaves.own[other], later)
            _add_run(leaves, due[k] * unsigned(RUN), player, weight, reach, value, term)


@inlined
def _add_run(
    leaves: Leaves,
    first: int,
    player: int,
    weight: Floats,
    reach: Floats,
    value: Floats,
    term: Floats,
) -> None:
    for k in range(ZERO, unsigned(RUN)):
        term[k] = weight[leaves.outcome[first + k]]
    for other in range(unsigned(len(leaves.own))):
        if other != unsigned(player):
            theirs = leaves.own[other]
            for k in range(ZERO, unsigned(RUN)):
                term[k] *= reach[theirs[first + k]]
    own = leaves.own[player]
    for k in range(ZERO, unsigned(RUN)):
        value[own[first + k]] += term[k]
