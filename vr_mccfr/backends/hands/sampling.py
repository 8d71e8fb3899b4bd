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
    sigma, value = (simd.aligned_zeros(model.stack_height * model.width) for _ in range(2))
    return HandsSampler(
        layout,
        simd.aligned_zeros(model.width * (1 if layout == baselines.NOTHING else 2 * len(tree))),
        tree.first_child,
        sampling.fixed_policy(config, tree.parent, tree.first_child, tree.level),
        sampling.summed_from_root(model.counted(), tree.parent, tree.level),
        model.ranges(),
        np.zeros(len(tree.level), np.uint32),
        np.ones(len(tree.level)),
        sigma,
        value,
        np.zeros(model.stack_height),
        simd.aligned_zeros(model.width),
        simd.aligned_zeros(model.width),
        room_for_cards(model),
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
    own = np.int32(player)
    begin_pass(packed, tables, weights, player)
    leaf = sampling.draw_path(
        sampler.first_child, sampler.xi, sampler.node, sampler.q, ZERO, rng, player
    )
    touched: int = sampler.touched[sampler.node[leaf]]
    mass = 0.0
    for h in range(ZERO, width, WIDTH):
        store(sampler.reach, h, load(sampler.ranges[ONE - player], h))
        store(sampler.below, h, simd.splat(0.0))
        mass += simd.total(load(sampler.reach, h))
    depth = ZERO
    top = ZERO
    while depth < leaf and mass > 0.0:  # With no range left, every value below is 0.
        node = packed.node[sampler.node[depth]]
        taken = unsigned(sampler.node[depth + ONE] - node.child)
        at = top * width
        if node.actor >= 0:
            play(tables, width, node, node.actor == own, sampler.sigma, at)
        if node.actor == own or node.actor < 0:
            for a in range(node.actions):
                sampler.mass[top + a] = mass
        else:
            _narrow(sampler, width, node, top, taken)
        mass = sampler.mass[top + taken]
        depth = depth + ONE
        top = top + node.actions
    if mass > 0.0:
        end = sampler.node[leaf]
        room = (sampler.reach, ZERO, sampler.below, ZERO, sampler.sums)
        leaves.evaluate(
            packed.leaves,
            packed.pattern[player, end],
            player,
            packed.scale[player, end],
            width,
            *room,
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
        store(
            sampler.reach,
            h,
            load(sampler.reach, h) * load(sampler.sigma, (top + taken) * width + h),
        )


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
    """Turns `below` from the sampled child's value into the node's, and learns."""
    number = unsigned(sampler.node[depth])
    sampled = unsigned(sampler.node[depth + ONE])
    node = packed.node[number]
    width = packed.width
    taken = sampled - node.child
    xi = sampler.xi[sampled]
    own = node.actor == np.int32(player)
    stride = ZERO if sampler.layout == baselines.NOTHING else width
    table = player * unsigned(len(packed.node))
    mass = sampler.mass[top + taken]
    learned = (table + baselines.cell(sampler.layout, number, sampled)) * stride
    for h in range(ZERO, width, WIDTH):
        child_value = load(sampler.below, h)
        mean = simd.splat(0.0)
        for a in range(unsigned(node.actions)):
            cell = (table + baselines.cell(sampler.layout, number, node.child + a)) * stride
            u = load(sampler.baseline, cell + h) * sampler.mass[top + a]
            if a == taken:
                u = equations.corrected(u, child_value, xi)  # equation 9
            store(sampler.value, (top + a) * width + h, u)
            mean += load(sampler.sigma, (top + a) * width + h) * u if own else u  # equation 10
        if own:
            rows = rows_at(node, width, h)
            for a in range(rows.actions):
                advantage = load(sampler.value, (top + a) * width + h) - mean
                regret = equations.counterfactual(1 / sampler.q[depth], advantage)  # equation 11
                add_regret(tables, weights, 1.0, rows, a, regret)
        if not rules.bootstrap:  # equation 8 in place of 10
            mean = equations.corrected(0.0, child_value, xi)
            if own:
                mean *= load(sampler.sigma, (top + taken) * width + h)
        store(sampler.below, h, mean)
        if rules.decay > 0.0 and mass > 0.0:
            b = load(sampler.baseline, learned + h)
            store(
                sampler.baseline, learned + h, equations.decayed(b, child_value / mass, rules.decay)
            )
