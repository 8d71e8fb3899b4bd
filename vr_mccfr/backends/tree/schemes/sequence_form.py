"""CFR without sampling, in sequence form."""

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
from vr_mccfr.runtime.jit import ONE, Floats, Indices, indices, inlined, offsets


class SequenceForm(NamedTuple):
    """The game by *sequences*, each of which is all of one player's moves so far.

    Under imperfect recall, some sequences share a slot.
    """

    first: Indices  # [players + 1] the player's empty sequence, which the others follow
    parent: Indices  # [sequences] the same without its last move
    slot: Indices  # [sequences] that last move
    edges: Floats  # [sequences] how many edges of the tree end the sequence
    player_rows: Indices  # [players + 1] a player's first row
    payoffs: Payoffs
    reach: Floats  # [sequences] the probability that its player plays it
    value: Floats  # [sequences] its counterfactual value

    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Lists all of the player's rows, and returns their number."""
        first = self.player_rows[player]
        count: int = self.player_rows[player + ONE] - first
        for k in range(count):
            work.visited[k] = first + k
        return count

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Adds the player's exact counterfactual values to `work.value`."""
        for other in range(np.uint64(len(self.first) - 1)):
            if other != player:
                realize(self, work.strategy, other)
        empty = self.first[player]
        s = self.first[player + ONE] - ONE
        for sequence in range(empty, s + ONE):
            self.value[sequence] = 0.0
        while s > empty:
            value = self.value[s] + payoffs.value_of(self.payoffs, s, self.reach)  # equation 2
            work.value[self.slot[s]] += value
            self.value[self.parent[s]] += work.strategy[self.slot[s]] * value
            s -= ONE

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the player's exact reach-weighted strategy to `average`."""
        realize(self, work.strategy, player)
        for s in range(self.first[player] + ONE, self.first[player + ONE]):
            average[self.slot[s]] += weight * self.edges[s] * self.reach[s]

    def predict(self, work: Pass) -> None:
        """Does nothing, since without sampling there is no baseline."""

    def restarts(self, player: int) -> Iterator[Indices]:
        """Yields all of the player's rows at once, since nothing is drawn."""
        yield indices(np.arange(*self.player_rows[player : player + 2]))


@inlined
def realize(form: SequenceForm, strategy: Floats, player: int) -> None:
    """Sets `reach` to the probability that the player plays each of their sequences."""
    for s in range(form.first[player] + ONE, form.first[player + ONE]):
        form.reach[s] = form.reach[form.parent[s]] * strategy[form.slot[s]]


def build(tree: Tree, opponents: Tree | None = None) -> SequenceForm:
    """Returns a tree's sequence form.

    If `opponents` is given, it is the same game under another key, and the payoffs' columns are its
    sequences.
    """
    parents = []
    slots = []
    edges = []
    ends = []
    for player, (sequence, first, size) in enumerate(_sequences(tree)):
        moved = tree.moved(player)
        parent = np.full(size, first, np.uint32)
        slot = np.full(size, player, np.uint32)
        ended = sequence[moved] - first
        parent[ended], slot[ended] = sequence[tree.parent[moved]], tree.slot[moved]
        parents.append(parent)
        slots.append(slot)
        edges.append(np.bincount(ended, minlength=size).astype(float))
        ends.append(sequence[tree.terminal])
    columns = ends if opponents is None else [s[tree.terminal] for s, _, _ in _sequences(opponents)]
    count = sum(map(len, parents))
    return SequenceForm(
        first=offsets([len(parent) for parent in parents]),
        parent=np.concatenate(parents),
        slot=np.concatenate(slots),
        edges=np.concatenate(edges),
        player_rows=tree.player_rows,
        payoffs=payoffs.build(tree, ends, columns, count),
        reach=np.ones(count),
        value=np.zeros(count),
    )


def _sequences(tree: Tree) -> Iterator[tuple[Indices, int, int]]:
    """Yields for each player their sequence at each history, their first one, and their count."""
    first = 0
    for player in range(tree.players):
        sequence = np.full(len(tree), first, np.uint32)
        size = 1
        if tree.recall[1]:  # The sequences are the slots, in the same order.
            low, high = tree.infostates.start[tree.player_rows[player : player + 2]].tolist()
            sequence += indices(np.maximum(tree.last_slot(player).astype(np.int64) - low + 1, 0))
            size += high - low
        else:
            moved = tree.moved(player)
            for level in tree.levels():
                sequence[level] = sequence[tree.parent[level]]
                moves = level.start + np.flatnonzero(moved[level])
                number, examples = distinct(sequence[moves], tree.slot[moves])
                sequence[moves] = first + size + number
                size += len(examples)
        yield sequence, first, size
        first += size
