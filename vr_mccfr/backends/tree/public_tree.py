"""Public states, derived from information states alone, and each player's views of them.

Two histories of one depth share a public state if some player cannot tell them apart, and so do
their parents. Any partition that forms a tree gives unbiased estimates; a truer one only lowers
their variance.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import Flags, Indices, Ints, indices, inlined, kernel, offsets, signed


@dataclasses.dataclass(frozen=True)
class PublicTree:
    """Public states, or *nodes*, numbered breadth first. One holds only terminals, or none."""

    node: Indices  # [histories]
    parent: Indices  # [nodes]
    first_child: Indices  # [nodes + 1]
    level: Indices  # [depths + 1] the first node of each depth

    def __len__(self) -> int:
        return len(self.parent)

    def stack_bases(self, widths: Ints) -> Ints:
        """Returns [nodes] where each node's vector starts, with its path's laid end to end."""
        base = np.zeros(len(self), np.int64)
        for first, end in zip(self.level[1:-1], self.level[2:], strict=True):
            above = self.parent[first:end]
            base[first:end] = base[above] + widths[above]
        return base


class Views(NamedTuple):
    """One player's augmented information sets I_i(h), refined to have perfect recall.

    A view lies within one public state, and views are numbered in the order of those.
    """

    of_history: Indices  # [histories]
    example: Indices  # [views] a history of the view


def derive(tree: Tree) -> PublicTree:
    """Returns the public tree that a walked tree's information states imply."""
    leader = np.arange(len(tree), dtype=np.int64)
    labels = np.vstack([tree.seen, _rows_where(tree, tree.actor != CHANCE)])
    latest = np.full((len(labels), labels.max() + 1), -1, np.int64)
    _join(tree.level, tree.parent, labels, latest, leader)
    # A terminal's own strings may show the winnings, and would split a showdown.
    terminal = tree.terminal
    leader[terminal] = -1 - tree.action[tree.slot[terminal]].astype(np.int64)

    node = np.zeros(len(tree), np.uint32)
    parents = [np.zeros(1, np.uint32)]
    count = 1
    for level in tree.levels():
        above = node[tree.parent[level]]
        number, first = distinct(above, leader[level])
        node[level] = count + number
        parents.append(above[first])
        count += len(first)
    parent = np.concatenate(parents)
    first_child = offsets(np.bincount(parent[1:], minlength=count), first=1)
    return PublicTree(node, parent, first_child, offsets([len(level) for level in parents]))


def views(tree: Tree, public: PublicTree, player: int) -> Views:
    """Returns one player's views of all histories."""
    own_move = np.where(tree.moved(player), tree.slot, 0)
    own_row = _rows_where(tree, tree.actor == player)
    view = np.zeros(len(tree), np.uint32)
    examples = [np.zeros(1, np.int64)]
    count = 1
    for level in tree.levels():
        known = (own_move[level], own_row[level], tree.seen[player, level])
        number, first = distinct(public.node[level], view[tree.parent[level]], *known)
        view[level] = count + number
        examples.append(level.start + first)
        count += len(first)
    return Views(view, indices(np.concatenate(examples)))


def _rows_where(tree: Tree, wanted: Flags) -> Ints:
    """Returns [histories] the row of each wanted history, and -1 for the others."""
    return np.where(wanted, tree.row.astype(np.int32), -1)


@kernel
def _join(level: Indices, parent: Indices, labels: Ints, latest: Ints, leader: Ints) -> None:
    """Runs union-find from the deepest level up. Leaves each history's class in `leader`.

    `labels` is [kinds, histories]: histories of one depth are joined if they share a label of some
    kind, other than -1. `latest` is [kinds, labels], room for the last history that had each.
    """
    for depth in range(len(level) - 2, -1, -1):
        first = np.int64(level[depth])
        end = np.int64(level[depth + 1])
        for kind in range(len(labels)):
            for h in range(first, end):
                label = labels[kind, h]
                if label >= 0:
                    if first <= latest[kind, label] < end:
                        _unite(leader, h, latest[kind, label])
                    latest[kind, label] = h
        for h in range(first, end):
            leader[h] = _find(leader, h)
            _unite(leader, signed(parent[h]), signed(parent[leader[h]]))


@inlined
def _find(leader: Ints, h: int) -> int:
    while leader[h] != h:
        leader[h] = leader[leader[h]]
        h = leader[h]
    return h


@inlined
def _unite(leader: Ints, a: int, b: int) -> None:
    a = _find(leader, a)
    b = _find(leader, b)
    leader[max(a, b)] = min(a, b)
