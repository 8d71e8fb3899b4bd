"""An extensive-form game as flat arrays."""

import dataclasses
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vr_mccfr.games.identity import payoffs
from vr_mccfr.runtime.jit import Floats, Ints

LEAF = -1


class InfoSet(NamedTuple):
    """An information set. Chance has them too."""

    player: int  # from 0, or CHANCE
    number: int  # as in the file
    name: str
    actions: Sequence[int]  # ascending; the k-th leads to the k-th child
    labels: Sequence[str]
    probabilities: Sequence[float]  # empty for a player


@dataclasses.dataclass
class Tree:
    """A game tree. The root is node 0, and the children of a node have consecutive numbers."""

    text: str  # what it was read from
    exported: bool  # whether that is the text of `exported.write`
    players: int
    depth: int  # the number of moves in the longest play
    sets: list[InfoSet]
    set_of: "array[int]"  # [nodes] an index into `sets`, or LEAF
    link: "array[int]"  # [nodes] the first child; for a leaf, its place in `payoffs`
    parent: "array[int]"  # [nodes]
    node_names: list[str]  # [nodes]
    payoffs: Floats  # [outcomes, players]
    outcome_names: list[str]  # [outcomes]

    def leaf_outcomes(self) -> Ints:
        """Returns [leaves] the place of each leaf's payoffs in `payoffs`."""
        return np.asarray(self.link)[np.asarray(self.set_of) == LEAF]


def same(first: Tree, second: Tree) -> bool:
    """Whether both play alike. Titles and the names of nodes and outcomes do not count."""
    if (first.players, len(first.link)) != (second.players, len(second.link)):
        return False
    for one, other in set(zip(first.set_of, second.set_of, strict=True)):
        if LEAF in (one, other):
            if one != other:
                return False
        elif not _same_set(first.sets[one], second.sets[other]):
            return False
    return payoffs.close(
        first.payoffs[first.leaf_outcomes()], second.payoffs[second.leaf_outcomes()]
    )


def _same_set(first: InfoSet, second: InfoSet) -> bool:
    if first.player != second.player:
        return False
    if first.actions != second.actions or first.labels != second.labels:
        return False
    if first.probabilities:  # No one sees the number or the name of a set of chance's.
        return payoffs.close(first.probabilities, second.probabilities)
    return (first.number, first.name) == (second.number, second.name)
