"""Sparse payoff matrices: from the others' reach probabilities to counterfactual values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import ONE, Floats, Indices, inlined, offsets, short_loops


class Payoffs(NamedTuple):
    """The terminals of each *target*: a player's sequence or view, whose value is wanted.

    An entry has a column for each other player.
    """

    first: Indices  # [targets + 1] a target's first entry
    weight: Floats  # [entries] chance's reach times the payoff
    column: Indices  # [others, entries] where to read that player's reach


def build(tree: Tree, targets: Sequence[Indices], columns: Sequence[Indices], size: int) -> Payoffs:
    """Returns the matrix for `size` targets, which are numbered one player after another.

    `targets` and `columns` are [players, terminals], with each player's index at each terminal. A
    lone player gets one column of zeros, so the reach at index 0 must be 1.
    """
    terminal = tree.terminal
    chance = tree.chance_reach()[terminal]
    counts = np.zeros(size, np.int64)
    weights = []
    entries = []
    for player, target in enumerate(targets):
        others = [*columns[:player], *columns[player + 1 :]] or [np.zeros_like(target)]
        entry, example = distinct(target, *others)
        weight = np.bincount(entry, chance * tree.payoff[player, terminal])
        example = example[weight != 0]
        counts += np.bincount(target[example], minlength=size)
        weights.append(weight[weight != 0])
        entries.append(np.array([column[example] for column in others]))
    return Payoffs(offsets(counts), np.concatenate(weights), np.hstack(entries))


@inlined
@short_loops
def value_of(payoffs: Payoffs, target: int, reach: Floats) -> float:
    """Returns Σ_z π₋ᵢ(z) u_i(z) over the terminals of one target."""
    total = 0.0
    for entry in range(payoffs.first[target], payoffs.first[target + ONE]):
        term = payoffs.weight[entry] * reach[payoffs.column[0, entry]]
        for other in range(1, len(payoffs.column)):
            term *= reach[payoffs.column[other, entry]]
        total += term
    return total
