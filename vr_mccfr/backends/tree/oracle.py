"""The oracle baseline, b*(h,a) = u(ha), kept exact as the strategy changes."""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import ONE, Floats, Indices, indices, inlined, offsets


class Oracle(NamedTuple):
    """The arrays that it takes to keep the baselines equal to the expected values."""

    value: Floats  # [tables, histories] the scheme's own baselines
    position: Indices  # [histories] a history's column of `value`
    first_child: Indices  # [histories + 1] as in `Tree`, like the next two
    parent: Indices  # [histories]
    slot: Indices  # [histories]
    first_member: Indices  # [rows + 1] a range of `member`
    member: Indices  # [decisions] the histories of each row


def build(tree: Tree, value: Floats, position: Indices) -> Oracle:
    """Returns an oracle that keeps `value` exact. It must be exact to begin with."""
    decisions = np.flatnonzero(tree.actor != CHANCE)
    rows = tree.row[decisions]
    members = indices(decisions[np.argsort(rows, kind="stable")])
    first_member = offsets(np.bincount(rows))
    return Oracle(value, position, tree.first_child, tree.parent, tree.slot, first_member, members)


@inlined
def refresh(oracle: Oracle, strategy: Floats, rows: Indices) -> None:
    """Recomputes all that a change to these rows can affect: their histories, and those above."""
    for value in oracle.value:
        for row in rows:
            for k in range(oracle.first_member[row], oracle.first_member[row + ONE]):
                h = oracle.member[k]
                while h != 0:  # No edge leads to the root.
                    total = 0.0
                    for child in range(oracle.first_child[h], oracle.first_child[h + ONE]):
                        total += strategy[oracle.slot[child]] * value[oracle.position[child]]
                    value[oracle.position[h]] = total
                    h = oracle.parent[h]
