"""The paper's vector form: one path through the public tree, with a number for each hand.

As in the appendix "Vector Form of CFR", a baseline is stored divided by the opponent's summed
range, and multiplied by their current one when it is read.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands import leaves
from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.backends.hands.tables import (
    Tables,
    add_regret,
    begin_pass,
    play,
    room_for_cards,
    rows_at,
)
from vr_mccfr.core import baselines, equations, regret_rules, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    Record,
    Unsigned,
    inlined,
    kernel,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH, load, store


class HandsSampler(NamedTuple):
    """The baselines, and the room for one sampled path."""

    layout: int  # of the baseline
    baseline: Floats  # [players, nodes, hands] flattened; one hand vector of zeros if there is none
    first_child: Indices  # [nodes + 1]
    xi: Floats  # [nodes] the probability of the node, given its parent
    touched: Ints  # [nodes] the decisions and endings in the node and in those above it
    ranges: Floats  # [players, hands] at the root
    node: Indices  # [depths] the path
    q: Floats  # [depths] the probability of sampling it this far
    # These three are stacks, with an entry for each child of the path's nodes.
    sigma: Floats  # [height, hands] flattened: the child's probability
    value: Floats  # [height, hands] flattened: û(h,a)
    mass: Floats  # [height] the opponent's summed range
    reach: Floats  # [hands] the opponent's range, on the way down
    below: Floats  # [hands] the sampled child's value, on the way up
    sums: Floats | None  # [cards] for `leaves.evaluate`


def build(model: Model, config: Config) -> HandsSampler:
    """Returns a sampler for the model, whose baselines are all 0."""
    tree = model.tree
    layout = baselines.kind(config.baseline).layout
    baseline_vectors = 1 if layout == baselines.NOTHING else 2 * len(tree)
    return HandsSampler(
        layout=layout,
        baseline=simd.aligned_zeros(baseline_vectors * model.width),
        first_child=tree.first_child,
        xi=sampling.fixed_policy(config, tree.parent, tree.first_child, tree.level),
        touched=sampling.summed_from_root(model.counted(), tree.parent, tree.level),
        ranges=model.ranges(),
        node=np.zeros(len(tree.level), np.uint32),
        q=np.ones(len(tree.level)),
        sigma=simd.aligned_zeros(model.stack_height * model.width),
        value=simd.aligned_zeros(model.stack_height * model.width),
        mass=np.zeros(model.stack_height),
        reach=simd.aligned_zeros(model.width),
        below=simd.aligned_zeros(model.width),
        sums=room_for_cards(model),
    )


@kernel
def run(
    packed: PackedModel,
    sampler: HandsSampler,
    tables: Tables,
    rules: Rules,
    rng: RandomGenerator,
    passes: Ints,
    touched: Ints,
    iterations: int,
) -> None:
    """Runs iterations, each a pass for both players in turn, and counts them in `passes[0]`."""
    for _ in range(iterations):
        weights = regret_rules.next_weights(rules, passes, 2)
        for player in range(2):
            touched[0] += one_pass(packed, sampler, tables, rules, weights, rng, unsigned(player))
        passes[0] += 2


@inlined
def one_pass(
    packed: PackedModel,
    sampler: HandsSampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    rng: RandomGenerator,
    player: Unsigned,
) -> int:
    """Samples a path, carries the opponent's range down it, and learns on the way back up.

    Returns the number of decisions and endings that the path stands for.
    """
    width = packed.width
    updater = np.int32(player)  # in the type of an actor
    begin_pass(packed, tables, weights, player)
    leaf_depth = sampling.draw_path(
        sampler.first_child, sampler.xi, sampler.node, sampler.q, ZERO, rng, player
    )
    touched: int = sampler.touched[sampler.node[leaf_depth]]
    mass = 0.0  # the sum of the opponent's range
    for h in range(ZERO, width, WIDTH):
        store(sampler.reach, h, load(sampler.ranges[ONE - player], h))
        store(sampler.below, h, simd.splat(0.0))
        mass += simd.total(load(sampler.reach, h))
    depth = ZERO
    top = ZERO  # the first free entry of the stacks
    while depth < leaf_depth and mass > 0.0:  # With no range left, every value below is 0.
        node = packed.node[sampler.node[depth]]
        taken = unsigned(sampler.node[depth + ONE] - node.child)
        at = top * width
        if node.actor >= 0:
            play(tables, width, node, node.actor == updater, sampler.sigma, at)
        if node.actor == updater or node.actor < 0:
            for a in range(node.actions):
                sampler.mass[top + a] = mass
        else:
            _narrow(sampler, width, node, top, taken)
        mass = sampler.mass[top + taken]
        depth = depth + ONE
        top = top + node.actions
    if mass > 0.0:
        leaf_node = sampler.node[leaf_depth]
        leaves.evaluate(
            packed.leaves,
            packed.pattern[player, leaf_node],
            player,
            packed.scale[player, leaf_node],
            width,
            sampler.reach,
            ZERO,
            sampler.below,
            ZERO,
            sampler.sums,
        )
    while depth > 0:
        depth -= ONE
        top -= packed.node[sampler.node[depth]].actions
        _ascend(packed, sampler, tables, rules, weights, player, depth, top)
    return touched


@inlined
def _narrow(
    sampler: HandsSampler, width: Unsigned, node: Record, top: Unsigned, taken: Unsigned
) -> None:
    """Sums the opponent's range after each of their actions, and keeps the sampled one's."""
    for a in range(node.actions):
        total = simd.splat(0.0)
        for h in range(ZERO, width, WIDTH):
            total += load(sampler.reach, h) * load(sampler.sigma, (top + a) * width + h)
        sampler.mass[top + a] = simd.total(total)
    for h in range(ZERO, width, WIDTH):
        onward = load(sampler.reach, h) * load(sampler.sigma, (top + taken) * width + h)
        store(sampler.reach, h, onward)


@inlined
def _ascend(
    packed: PackedModel,
    sampler: HandsSampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    player: Unsigned,
    depth: Unsigned,
    top: Unsigned,
) -> None:
    """Turns `below` from the sampled child's value into the node's, and learns.

    The values are counterfactual: they already hold the opponent's and chance's probabilities. So
    only the updating player's own actions are weighted by σ, and the others are just added up.
    """
    number = unsigned(sampler.node[depth])
    sampled = unsigned(sampler.node[depth + ONE])
    node = packed.node[number]
    width = packed.width
    taken = sampled - node.child
    xi = sampler.xi[sampled]
    updater_acts = node.actor == np.int32(player)
    # With no baseline, every cell is the one hand vector of zeros.
    stride = ZERO if sampler.layout == baselines.NOTHING else width
    table = player * unsigned(len(packed.node))  # the player's first cell
    mass = sampler.mass[top + taken]
    sampled_cell = (table + baselines.cell(sampler.layout, number, sampled)) * stride
    for h in range(ZERO, width, WIDTH):
        child_value = load(sampler.below, h)
        mean = simd.splat(0.0)
        for a in range(unsigned(node.actions)):
            cell = (table + baselines.cell(sampler.layout, number, node.child + a)) * stride
            u = load(sampler.baseline, cell + h) * sampler.mass[top + a]
            if a == taken:
                u = equations.corrected(u, child_value, xi)  # equation 9
            store(sampler.value, (top + a) * width + h, u)
            term = load(sampler.sigma, (top + a) * width + h) * u if updater_acts else u
            mean += term  # equation 10
        if updater_acts:
            rows = rows_at(node, width, h)
            for a in range(rows.actions):
                advantage = load(sampler.value, (top + a) * width + h) - mean
                regret = equations.counterfactual(1 / sampler.q[depth], advantage)  # equation 11
                add_regret(tables, weights, 1.0, rows, a, regret)
        if not rules.bootstrap:  # equation 8 in place of 10
            mean = equations.corrected(0.0, child_value, xi)
            if updater_acts:
                mean *= load(sampler.sigma, (top + taken) * width + h)
        store(sampler.below, h, mean)
        if rules.decay > 0.0 and mass > 0.0:
            b = load(sampler.baseline, sampled_cell + h)
            b = equations.decayed(b, child_value / mass, rules.decay)
            store(sampler.baseline, sampled_cell + h, b)
