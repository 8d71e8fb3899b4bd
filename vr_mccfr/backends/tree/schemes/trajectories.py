"""What outcome and external sampling share: histories packed for sampling, and the draw at one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.baselines import Baselines
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.core import sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import (
    ONE,
    Flags,
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    indices,
    inlined,
    record_type,
    short_loops,
    unsigned,
)

NODE = record_type(
    child="u4",  # the first
    actions="u4",
    slot="u4",  # the first action's
    row="u4",
    actor="i4",
    share="f4",  # at a decision: its weight in the sampled average, from `_shares`
    fixed="f8",  # the probability of the edge that leads here, under the fixed sampling policy
)
DEAL = record_type(
    history="u4",
    guide="u4",  # entry k: the deal that contains the number k / deals
    end="f8",  # q, summed up to here
    inverse_q="f8",
    reach_ratio="f8",
)
STEP = record_type(
    history="u4",
    above="u4",  # the parent's step
    action="u4",  # the sampled one, counted within the history
    cell="u4",  # where its baseline is
    baseline="f8",  # that baseline, before the pass
    sigma="f8",  # its probability under the strategy
    xi="f8",  # and under the sampling policy
    expected="f8",  # Σ_a σ(h,a) b(h,a)
    reach_ratio="f8",  # π₋ᵢ(h) / q(h)
    value="f8",  # û(h) or û(h,a), as the scheme needs
    own_ratio="f8",  # one player's own reach over q(h), for the sampled average
)


class Histories(NamedTuple):
    """The tree as a sampler reads it, and the sample that was drawn last.

    A *deal* is a history at which chance's first moves end. No regret lies above one.
    """

    players: int
    node: Records  # [histories] of NODE
    deal: Records  # [deals] of DEAL
    exploration: Exploration
    baselines: Baselines
    step: Records  # [steps] of STEP: the sample, parents first
    length: Ints  # [1] the number of steps
    pinned: Flags  # [1] whether to keep the first step as it is, instead of drawing a deal


def pack(tree: Tree, config: Config, baselines: Baselines, steps: int) -> Histories:
    """Returns a tree's histories as records, with room for a sample of so many steps."""
    node = np.zeros(len(tree), NODE)
    node["child"] = tree.first_child[:-1]
    node["actions"] = np.diff(tree.first_child)
    node["slot"] = tree.slot.take(node["child"], mode="clip")
    node["row"] = tree.row
    node["actor"] = tree.actor
    node["fixed"] = sampling.fixed_policy(config, tree.parent, tree.first_child, tree.level)
    on_policy = config.sampling_policy == "on_policy"
    node["share"] = _shares(tree) if on_policy and config.averaging == "sampled" else 1.0
    return Histories(
        players=tree.players,
        node=node,
        deal=_deals(tree, None if on_policy else node["fixed"]),
        exploration=Exploration.of(config),
        baselines=baselines,
        step=np.zeros(steps, STEP),
        length=np.zeros(1, np.uint64),
        pinned=np.zeros(1, bool),
    )


def _shares(tree: Tree) -> Floats:
    """Returns [histories] chance's reach, over its mean in the history's information state.

    Any fixed weights of a state's histories give the same average. With equal ones, a rare deal
    would count 1/probability when it comes, and drown all the others.
    """
    chance = tree.chance_reach()
    mean = np.bincount(tree.row, chance)[tree.row] / np.bincount(tree.row)[tree.row]
    return np.divide(chance, mean, out=np.ones(len(tree)), where=mean > 0)


def _deals(tree: Tree, fixed: Floats | None) -> Records:
    """Returns the deals, to be drawn by the fixed policy, or by chance's own if that is None."""
    chance = tree.chance_reach()
    q = np.zeros(len(tree))
    dealing = (tree.actor == CHANCE) & ~tree.terminal
    q[0] = 1.0
    for level in tree.levels():
        above = tree.parent[level]
        xi = tree.uniform[tree.slot[level]] if fixed is None else fixed[level]
        q[level] = q[above] * dealing[above] * xi
    found = np.flatnonzero((q > 0) & ~dealing)
    deal = np.zeros(len(found), DEAL)
    deal["history"] = found
    deal["inverse_q"] = 1 / q[found]
    deal["reach_ratio"] = chance[found] / q[found]
    deal["end"] = np.append(np.cumsum(q[found])[:-1], np.inf)
    deal["guide"] = np.searchsorted(deal["end"], np.arange(len(found)) / len(found), "right")
    return deal


@inlined
def _first_sequence(histories: Histories, player: int) -> int:
    """Returns the player's stratified sequence for the deal. One for each history follows it."""
    return player * unsigned(len(histories.node) + 1)


@inlined
def begin(histories: Histories, rng: RandomGenerator, player: int) -> None:
    """Draws all of chance's first moves at once, into the first step.

    The deals split [0, 1) into intervals. The guide table says in which of them to start looking,
    so that a search takes about one step, however many deals there are.
    """
    if histories.pinned[0]:
        return
    deal = histories.deal
    u = draw(rng, _first_sequence(histories, player))
    k = unsigned(deal[unsigned(u * len(deal))].guide)
    while deal[k].end <= u:
        k += ONE
    step = histories.step[0]
    step.history = deal[k].history
    step.reach_ratio = deal[k].reach_ratio
    step.own_ratio = deal[k].inverse_q


@inlined
@short_loops
def take_step(
    histories: Histories,
    h: int,
    step: Record,
    strategy: Floats,
    rng: RandomGenerator,
    player: int,
    table: int,
) -> int:
    """Samples a child of `h` by ξ, and notes in `step` what equations 9 and 10 will need."""
    nodes = histories.node
    child = nodes[h].child
    slot = nodes[h].slot
    actions = nodes[h].actions
    baseline = histories.baselines.value[table]
    cell = histories.baselines.cell[table]
    u = draw(rng, _first_sequence(histories, player) + ONE + h)
    epsilon = sampling.epsilon_at(histories.exploration, nodes[h].actor == player)
    expected = 0.0
    for a in range(actions):
        expected += strategy[slot + a] * baseline[cell[child + a]]
    action, step.xi = sampling.choose(u, epsilon, strategy, slot, actions, nodes["fixed"], child)
    step.action = action
    step.cell = cell[child + action]
    step.expected = expected
    step.baseline = baseline[cell[child + action]]
    step.sigma = strategy[slot + action]
    return child + action


@inlined
def sample_average(
    histories: Histories, work: Pass, average: Floats, player: int, weight: float
) -> None:
    """Averages the next player's strategy, all of which the updating player's moves can reach."""
    owner = (np.int64(player) + 1) % histories.players
    for k in range(histories.length[0]):
        step = histories.step[k]
        if k > 0:
            above = histories.step[step.above]
            node = histories.node[above.history]
            sigma = work.strategy[node.slot + step.history - node.child]
            step.own_ratio = above.own_ratio * (sigma if node.actor == owner else 1.0) / above.xi
        node = histories.node[step.history]
        if node.actor == owner:
            for slot in range(node.slot, node.slot + node.actions):
                average[slot] += weight * step.own_ratio * node.share * work.strategy[slot]


@inlined
def predict(histories: Histories, work: Pass) -> None:
    """From the bottom up, sets b(h,a) to the new strategy's mean of the baselines at ha."""
    for table, baseline in enumerate(histories.baselines.value):
        k = histories.length[0]
        while k > 0:
            k -= ONE
            h = histories.step[k].history
            node = histories.node[h]
            total = histories.baselines.payoff[table, h]  # 0 except at a terminal
            for a in range(node.actions):
                total += work.strategy[node.slot + a] * baseline[node.child + a]
            baseline[h] = total


def restarts(histories: Histories, player: int) -> Iterator[Indices]:
    """Makes `begin` start at each of the last sample's decisions, and yields its row."""
    steps = histories.step[: histories.length[0]].copy()
    histories.pinned[0] = True
    try:
        for step in steps[histories.node["actor"][steps["history"]] == player]:
            histories.step[0] = step
            yield indices([histories.node["row"][step["history"]]])
    finally:
        histories.pinned[0] = False
