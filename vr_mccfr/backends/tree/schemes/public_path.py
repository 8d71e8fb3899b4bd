"""Drawing one path through the public tree, for both forms of public sampling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.public_tree import PublicTree
from vr_mccfr.core import sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Indices, Ints, inlined, offsets

START, LEAF = range(2)  # the entries of `PublicPath.span`


class PublicPath(NamedTuple):
    """The shape of the public tree, and the path that was drawn last."""

    first_child: Indices  # [nodes + 1]
    xi: Floats  # [nodes] the probability of the node, given its parent
    first_row: Indices  # [players, nodes + 1] a range of `row`
    row: Indices  # [entries] the rows at which each player acts in each node
    touched: Ints  # [nodes] the decisions and endings in the node and in those above it
    top: np.uint64  # the depth of the first decision: no value is needed above it
    node: Indices  # [depths] the path
    q: Floats  # [depths] the probability of sampling it this far
    span: Ints  # [2] the depth at which sampling starts, and the leaf's


def build(tree: Tree, public: PublicTree, config: Config) -> PublicPath:
    """Returns room for a path, with the probabilities of the fixed sampling policy."""
    first_row = []
    rows: list[Indices] = []
    for player in range(tree.players):
        acts = tree.actor == player
        node = public.node[acts]
        row = tree.row[acts]
        _, pairs = distinct(node, row)
        counts = np.bincount(node[pairs], minlength=len(public))
        first_row.append(offsets(counts, first=sum(map(len, rows))))
        rows.append(row[pairs])
    counted = np.bincount(public.node[tree.is_counted], minlength=len(public))
    first_decision = np.argmax(tree.actor >= 0)
    return PublicPath(
        first_child=public.first_child,
        xi=sampling.fixed_policy(config, public.parent, public.first_child, public.level),
        first_row=np.array(first_row),
        row=np.concatenate(rows),
        touched=sampling.summed_from_root(counted, public.parent, public.level),
        top=np.uint64(np.searchsorted(tree.level, first_decision, "right") - 1),
        node=np.zeros(len(public.level), np.uint32),
        q=np.ones(len(public.level)),
        span=np.zeros(2, np.uint64),
    )


@inlined
def sample(path: PublicPath, work: Pass, rng: RandomGenerator, player: int) -> int:
    """Draws a public path. Lists the updating player's rows, and returns their number."""
    depth = sampling.draw_path(
        path.first_child, path.xi, path.node, path.q, path.span[START], rng, player
    )
    path.span[LEAF] = depth
    work.touched[0] += path.touched[path.node[depth]]
    count = ZERO
    for node in path.node[:depth]:
        for k in range(path.first_row[player, node], path.first_row[player, node + ONE]):
            work.visited[count] = path.row[k]
            count += ONE
    return count


@inlined
def acts(path: PublicPath, player: int, node: int) -> bool:
    """Returns whether the player acts at some history of a node."""
    return bool(path.first_row[player, node] != path.first_row[player, node + ONE])


def restarts(path: PublicPath, player: int) -> Iterator[Indices]:
    """Makes `sample` start at each of the last sample's decisions, and yields its rows."""
    try:
        for depth in reversed(range(path.span[LEAF])):  # deepest first, to keep the path above
            node = path.node[depth]
            if acts(path, player, node):
                path.span[START] = depth
                yield path.row[slice(*path.first_row[player, node : node + 2])]
    finally:
        path.span[START] = 0
