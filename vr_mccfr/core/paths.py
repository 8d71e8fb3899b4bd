"""Drawing a path through a breadth-first tree, by a policy ξ that ignores the strategy."""

from typing import Any

import numpy as np

from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw, uniform
from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Indices, inlined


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


@inlined
def sample(
    first_child: Indices,
    xi: Floats,
    path: Indices,
    q: Floats,
    depth: Any,
    rng: RandomGenerator,
    sequence: int,
) -> Any:
    """Extends `path`, and its probabilities `q`, from a depth to a leaf. Returns the leaf's depth.

    One number picks the leaf: it is rescaled to the chosen child's interval at each step.
    """
    u, precision = draw(rng, sequence), 1.0
    node = path[depth]
    while first_child[node] != first_child[node + ONE]:
        first = first_child[node]
        child, total, before = first + ZERO, 0.0, 0.0
        for sibling in range(first, first_child[node + ONE] - ONE):
            total += xi[sibling]
            passed = total <= u
            child += np.uint64(passed)
            before = total if passed else before
        u = (u - before) / xi[child]
        precision *= xi[child]
        if precision < 2.0**-30:  # Most of the number's bits are spent.
            u, precision = uniform(rng.counter), 1.0
        q[depth + ONE] = q[depth] * xi[child]
        depth += ONE
        path[depth] = child
        node = path[depth]
    return depth
