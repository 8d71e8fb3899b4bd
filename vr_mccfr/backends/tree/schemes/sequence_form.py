"""CFR without sampling, in sequence form.

A pass finds how likely the others are to play each of their sequences, weighs the payoffs by that,
and carries those sums up the player's own sequences. In a large game, `large/leaves.py` does the
weighing beforehand, so that threads can share it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree import payoffs
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.payoffs import Payoffs
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import (
    ONE,
    Floats,
    Indices,
    indices,
    inlined,
    offsets,
    unsigned,
)


class Sequences(NamedTuple):
    """Each player's tree of *sequences*, each of which is all of their moves so far.

    Under imperfect recall, some sequences share a slot.
    """

    first: Indices  # [players + 1] the player's empty sequence, which the others follow
    parent: Indices  # [sequences] the same without its last move
    slot: Indices  # [sequences] that last move
    edges: Floats  # [sequences] how many edges of the game's tree end the sequence
    player_rows: Indices  # [players + 1] a player's first row


class SequenceForm(NamedTuple):
    """The game by sequences and payoffs, with room to work in."""

    sequences: Sequences
    payoffs: Payoffs  # It has no entries if `is_weighed`.
    is_weighed: bool  # whether a pass starts with the payoffs' sums in `value`
    reach: Floats  # [sequences] the probability that its player plays it
    value: Floats  # [sequences] its counterfactual value

    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Lists all of the player's rows, and returns their number."""
        first = self.sequences.player_rows[player]
        count: int = self.sequences.player_rows[player + ONE] - first
        for k in range(count):
            work.visited[k] = first + k
        return count

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Adds the player's exact counterfactual values to `work.value`."""
        sequences = self.sequences
        if not self.is_weighed:
            for other in range(unsigned(len(sequences.first) - 1)):
                if other != player:
                    realize(self, work.strategy, other)
            for sequence in range(sequences.first[player], sequences.first[player + ONE]):
                self.value[sequence] = 0.0
        carry_up(self, work.strategy, player, work.value)

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the player's exact reach-weighted strategy to `average`."""
        sequences = self.sequences
        realize(self, work.strategy, player)
        for s in range(sequences.first[player] + ONE, sequences.first[player + ONE]):
            average[sequences.slot[s]] += weight * sequences.edges[s] * self.reach[s]

    def predict(self, work: Pass) -> None:
        """Does nothing, since without sampling there is no baseline."""

    def restarts(self, player: int) -> Iterator[Indices]:
        """Yields all of the player's rows at once, since nothing is drawn."""
        yield indices(np.arange(*self.sequences.player_rows[player : player + 2]))


@inlined
def realize(form: SequenceForm, strategy: Floats, player: int) -> None:
    """Sets `reach` to the probability that the player plays each of their sequences."""
    sequences = form.sequences
    for s in range(sequences.first[player] + ONE, sequences.first[player + ONE]):
        form.reach[s] = form.reach[sequences.parent[s]] * strategy[sequences.slot[s]]


@inlined
def carry_up(form: SequenceForm, strategy: Floats, player: int, by_slot: Floats) -> None:
    """Sums `value` up a player's sequences, and adds each counterfactual value to [slots]."""
    sequences = form.sequences
    empty = sequences.first[player]
    s = sequences.first[player + ONE] - ONE
    while s > empty:
        value = form.value[s] + payoffs.value_of(form.payoffs, s, form.reach)  # equation 2
        by_slot[sequences.slot[s]] += value
        form.value[sequences.parent[s]] += strategy[sequences.slot[s]] * value
        s -= ONE


def weighed(sequences: Sequences, value: Floats) -> SequenceForm:
    """Returns a form without payoffs, whose caller puts their sums into [sequences] `value`."""
    first = np.zeros(len(value) + 1, np.uint32)
    no_payoffs = Payoffs(first, np.zeros(0), np.zeros((1, 0), np.uint32))
    return SequenceForm(sequences, no_payoffs, True, np.ones(len(value)), value)


def of_tree(tree: Tree, opponents: Tree | None = None) -> SequenceForm:
    """Returns the form of a tree that is already in memory.

    If `opponents` is given, it is the same game under another key, and the payoffs' columns are its
    sequences.
    """
    sequences, at_terminals = _sequences(tree)
    columns = at_terminals if opponents is None else _sequences(opponents)[1]
    count = len(sequences.parent)
    matrix = payoffs.build(tree, at_terminals, columns, count)
    return SequenceForm(sequences, matrix, False, np.ones(count), np.zeros(count))


def _sequences(tree: Tree) -> tuple[Sequences, list[Indices]]:
    """Returns a tree's sequences, and [players, terminals] each player's last one at each."""
    parents = []
    slots = []
    edges = []
    at_terminals = []
    first = 0
    for player in range(tree.players):
        sequence, size = _numbered(tree, player)
        moved = tree.moved(player)
        ended = sequence[moved]
        parents.append(np.full(size, first, np.uint32))
        parents[-1][ended] = first + sequence[tree.parent[moved]]
        slots.append(np.full(size, player, np.uint32))
        slots[-1][ended] = tree.slot[moved]
        edges.append(np.bincount(ended, minlength=size).astype(float))
        at_terminals.append(first + sequence[tree.terminal])
        first += size
    sequences = Sequences(
        first=offsets([len(parent) for parent in parents]),
        parent=np.concatenate(parents),
        slot=np.concatenate(slots),
        edges=np.concatenate(edges),
        player_rows=tree.player_rows,
    )
    return sequences, at_terminals


def _numbered(tree: Tree, player: int) -> tuple[Indices, int]:
    """Returns [histories] the player's sequence at each, counted from 0, and how many there are."""
    if tree.recall[1]:  # The sequences are the slots, in the same order.
        low, high = tree.infostates.start[tree.player_rows[player : player + 2]].tolist()
        last_slot = tree.last_slot(player).astype(np.int64)
        return indices(np.maximum(last_slot - low + 1, 0)), 1 + high - low
    sequence = np.zeros(len(tree), np.uint32)
    size = 1
    moved = tree.moved(player)
    for level in tree.levels():
        sequence[level] = sequence[tree.parent[level]]
        moves = level.start + np.flatnonzero(moved[level])
        number, examples = distinct(sequence[moves], tree.slot[moves])
        sequence[moves] = size + number
        size += len(examples)
    return sequence, size
