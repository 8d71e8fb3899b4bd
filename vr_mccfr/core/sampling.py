"""The sampling policy ξ: how a sampler draws an action, or a whole path through a tree.

At each history, ξ mixes a *fixed policy* with the strategy σ. The fixed policy is uniform, or else
`balanced`. The *exploration* ε is its weight in the mixture:

    ξ(h,a) = ε · fixed(h,a) + (1 - ε) · σ(h,a)
"""

import itertools
from typing import NamedTuple

import numpy as np

from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw, uniform
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    Reals,
    Unsigned,
    inlined,
    short_loops,
    unsigned,
)


class Exploration(NamedTuple):
    """The weight ε of the fixed policy, which depends on who acts."""

    own: float  # where the updating player does
    others: float  # where anyone else does, chance included

    @classmethod
    def of(cls, config: Config) -> "Exploration":
        """Returns the weights for a solver's options. Only `on_policy` follows the strategy."""
        return cls(config.epsilon or 1.0, 0.0 if config.sampling_policy == "on_policy" else 1.0)


# Whose actions a sampler follows all of. At any other history it draws one.
NOBODY, UPDATING_PLAYER, EVERY_PLAYER = range(3)
EXPANDED = {"outcome": NOBODY, "external": UPDATING_PLAYER, "chance": EVERY_PLAYER}


@inlined
def follows_all(expanded: int, actor: int, player: int) -> bool:
    """Returns whether `player`'s pass follows all of an actor's actions, each with ξ = 1."""
    if expanded == EVERY_PLAYER:
        return actor >= 0
    return expanded == UPDATING_PLAYER and actor == player


@inlined
def epsilon_at(exploration: Exploration, own: bool) -> float:
    """Returns ε at a history, given whether the updating player acts there."""
    return exploration.own if own else exploration.others


@inlined
def xi(
    epsilon: float, sigma: float, actions: Unsigned, fixed: Floats | None, at: Unsigned
) -> float:
    """Returns ξ(h,a) from σ(h,a). The fixed policy gives a `fixed[at]`, or is uniform if None."""
    explored = epsilon / actions if fixed is None else epsilon * fixed[at]
    return explored + (1 - epsilon) * float(sigma)


@inlined
@short_loops
def choose(
    u: float,
    epsilon: float,
    sigma: Reals,
    first: Unsigned,
    actions: Unsigned,
    fixed: Floats | None,
    first_fixed: Unsigned,
) -> tuple[Unsigned, float]:
    """Draws an action by ξ. Returns its number within the history, and ξ(h,a).

    Args:
        u: a random number in [0, 1).
        epsilon: the weight of the fixed policy.
        sigma: holds σ(h,a) for each action, from the index `first` on.
        first: see `sigma`.
        actions: how many there are.
        fixed: holds the fixed policy from the index `first_fixed` on, or is None for a uniform one.
        first_fixed: see `fixed`.
    """
    action = ZERO
    total = 0.0
    for a in range(actions):  # Counting is quicker than a branch that cannot be predicted.
        total += xi(epsilon, sigma[first + a], actions, fixed, first_fixed + a)
        action += unsigned(total <= u)
    if action == actions:  # Rounding left a sliver above the total.
        action -= ONE
        while epsilon == 0.0 and sigma[first + action] == 0.0:
            action -= ONE
    return action, xi(epsilon, sigma[first + action], actions, fixed, first_fixed + action)


def fixed_policy(config: Config, parent: Indices, first_child: Indices, level: Indices) -> Floats:
    """Returns [nodes] the probability of each node of a breadth-first tree, given its parent.

    `balanced` weighs a child by the leaves below it, so that all leaves are equally likely.

    Args:
        config: the solver's options.
        parent: [nodes] each node's parent.
        first_child: [nodes + 1] each node's first child.
        level: [depths + 1] the first node of each depth.
    """
    children = np.diff(first_child)
    if config.sampling_policy != "balanced":
        return np.asarray(1 / np.maximum(children[parent], 1))
    leaves = (children == 0).astype(float)
    for first, end in zip(level[-2:0:-1], level[:1:-1], strict=True):
        np.add.at(leaves, parent[first:end], leaves[first:end])
    return np.asarray(leaves / leaves[parent])


def summed_from_root(counts: Ints, parent: Indices, level: Indices) -> Ints:
    """Returns [nodes] the sum of `counts` along the path to each node of a breadth-first tree."""
    sums = counts.astype(np.int64)
    for first, end in itertools.pairwise(level[1:]):
        sums[first:end] += sums[parent[first:end]]
    return sums


@inlined
def draw_path(
    first_child: Indices,
    fixed: Floats,
    path: Indices,
    q: Floats,
    depth: Unsigned,
    rng: RandomGenerator,
    sequence: int,
) -> Unsigned:
    """Extends a path from a depth to a leaf by the fixed policy alone. Returns the leaf's depth.

    One number picks the leaf: it is rescaled to the chosen child's interval at each step.

    Args:
        first_child: [nodes + 1] each node's first child, in a breadth-first tree.
        fixed: [nodes] the probability of each node, given its parent.
        path: [depths] the node at each depth, which is filled in below `depth`.
        q: [depths] the probability of sampling the path that far, likewise.
        depth: where to start.
        rng: the source of the number.
        sequence: which of its stratified sequences to use, if it has any.
    """
    u = draw(rng, sequence)
    precision = 1.0
    node = path[depth]
    while first_child[node] != first_child[node + ONE]:
        first = first_child[node]
        child = first + ZERO
        total = 0.0
        before = 0.0
        for sibling in range(first, first_child[node + ONE] - ONE):
            total += fixed[sibling]
            passed = total <= u
            child += np.uint64(passed)
            before = total if passed else before
        u = (u - before) / fixed[child]
        precision *= fixed[child]
        if precision < 2.0**-30:  # Most of the number's bits are spent.
            u = uniform(rng.counter)
            precision = 1.0
        q[depth + ONE] = q[depth] * fixed[child]
        depth += ONE
        path[depth] = child
        node = path[depth]
    return depth
