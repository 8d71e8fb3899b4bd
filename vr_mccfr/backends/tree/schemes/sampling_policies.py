"""The sampling policies ξ that do not depend on the strategy."""

import numpy as np

from vr_mccfr.core.config import Config
from vr_mccfr.core.jit import Floats, Indices


def shares(config: Config, parent: Indices, first_child: Indices, level: Indices) -> Floats:
    """The probability of each node of a breadth-first tree, given its parent.

    `balanced` weighs a child by the leaves below it, so that all leaves are equally likely.
    """
    children = np.diff(first_child)
    if config.sampling_policy != "balanced":
        return np.asarray(1 / np.maximum(children[parent], 1))
    leaves = (children == 0).astype(float)
    for first, end in zip(level[-2:0:-1], level[:1:-1], strict=True):
        np.add.at(leaves, parent[first:end], leaves[first:end])
    return np.asarray(leaves / leaves[parent])
