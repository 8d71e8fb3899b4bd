"""CFR without sampling, in sequence form.

A pass has three steps. `realize` finds how likely the others are to play each of their sequences.
`sum_part` weighs the payoffs by that. `estimate` then carries those sums up the player's own
sequences. In a large game the caller does the first two, so that threads can share the second.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree import leaves as leaf_runs
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.leaves import Leaves
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    indices,
    inlined,
    kernel,
    offsets,
    unsigned,
)
from vr_mccfr.runtime.thread_pool import ThreadPool

_MARGIN = 16  # spare numbers, which keep two threads off one cache line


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
    """The game by sequences and leaves, with room to work in."""

    sequences: Sequences
    leaves: Leaves
    reach: Floats  # [sequences] the probability that its player plays it
    value: Floats  # [parts, sequences] each part's sum; then, in the first, counterfactual values
    term: Floats  # [parts, ...] room for `leaves.add_part`, as is the next
    due: Indices
    sums_itself: bool  # whether `estimate` does the first two steps too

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
        if self.sums_itself:
            for other in range(unsigned(len(sequences.first) - 1)):
                if other != player:
                    realize(self, work.strategy, other)
            sum_part(self, ZERO, player, self.reach)
        value = self.value[0]
        s = sequences.first[player + ONE] - ONE
        while s > sequences.first[player]:  # equation 2, from the bottom up
            work.value[sequences.slot[s]] += value[s]
            value[sequences.parent[s]] += work.strategy[sequences.slot[s]] * value[s]
            s -= ONE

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


def new_form(sequences: Sequences, leaves: Leaves, sums_itself: bool = False) -> SequenceForm:
    """Returns a form with room of its own. One that sums itself must have only one part."""
    parts = len(leaves.first_run) - 1
    count = len(sequences.parent)
    value = np.zeros((parts, count + _MARGIN))
    term = np.zeros((parts, leaf_runs.RUN + _MARGIN))
    due = np.zeros((parts, leaf_runs.LISTED + leaf_runs.AHEAD + _MARGIN), np.uint32)
    return SequenceForm(sequences, leaves, np.ones(count), value, term, due, sums_itself)


@inlined
def realize(form: SequenceForm, strategy: Floats, player: int) -> None:
    """Sets `reach` to the probability that the player plays each of their sequences."""
    sequences = form.sequences
    for s in range(sequences.first[player] + ONE, sequences.first[player + ONE]):
        form.reach[s] = form.reach[sequences.parent[s]] * strategy[sequences.slot[s]]


@inlined
def sum_part(form: SequenceForm, part: int, player: int, reach: Floats) -> None:
    """Sets one part's `value` of each of the player's sequences, from the leaves that it ends."""
    value = form.value[part]
    for s in range(form.sequences.first[player], form.sequences.first[player + ONE]):
        value[s] = 0.0
    leaf_runs.add_part(form.leaves, part, player, reach, value, form.term[part], form.due[part])


@kernel
def realize_players(form: SequenceForm, strategy: Floats, first: int, end: int) -> None:
    """Does `realize` for a range of players."""
    for player in range(unsigned(first), unsigned(end)):
        realize(form, strategy, player)


@kernel
def _sum_part(form: SequenceForm, part: int, player: int, reach: Floats) -> None:
    sum_part(form, unsigned(part), unsigned(player), reach)


def sum_leaves(form: SequenceForm, player: int, reach: Floats, pool: ThreadPool) -> Floats:
    """Sums all parts on a pool's threads, into `value[0]`. Returns the player's range of that."""
    pool.share(lambda _, part: _sum_part(form, part, player, reach), len(form.value))
    total, *others = form.value[:, slice(*form.sequences.first[player : player + 2])]
    for other in others:
        total += other
    return total


def of_tree(tree: Tree, opponents: Tree | None = None) -> SequenceForm:
    """Returns the form of a tree that is already in memory. It sums itself.

    If `opponents` is given, it is the same game under another key, and the leaves' `other` are its
    sequences.
    """
    sequences, own = _sequences(tree)
    theirs, other = (sequences, own) if opponents is None else _sequences(opponents)

    # Leaves with the same sequences add up, and those that pay nothing are left out.
    number, example = distinct(*own) if opponents is None else distinct(*own, *other)
    paid = tree.chance_reach()[tree.terminal] * tree.payoff[:, tree.terminal]
    weight = np.array([np.bincount(number, own_paid) for own_paid in paid])
    pays = np.flatnonzero(weight.any(axis=0))
    count = leaf_runs.padded(len(pays))
    kept = np.pad(example[pays], (0, count - len(pays)), mode="edge") if len(pays) else pays
    own = np.ascontiguousarray(own[:, kept])
    other = own if opponents is None else np.ascontiguousarray(other[:, kept])
    leaves = Leaves(
        own=own,
        other=other,
        outcome=indices(np.arange(count)),
        weight=np.ascontiguousarray(np.pad(weight[:, pays], [(0, 0), (0, count - len(pays))])),
        guard=leaf_runs.guards(other, theirs.parent),
        first_run=indices([0, count // leaf_runs.RUN]),
    )
    return new_form(sequences, leaves, sums_itself=True)


def _sequences(tree: Tree) -> tuple[Sequences, Indices]:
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
    return sequences, indices(at_terminals)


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
