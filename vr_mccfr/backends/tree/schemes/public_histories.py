"""Public sampling with a baseline for each history.

Equations 9 to 11 run on all the histories of a public state at once. Histories are stored in the
order of their public states, so a node's edges are one range and each child's are part of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.baselines import Baselines
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.public_tree import PublicTree
from vr_mccfr.backends.tree.schemes import public_path
from vr_mccfr.backends.tree.schemes.public_path import PublicPath
from vr_mccfr.core import equations
from vr_mccfr.core.baselines import table_and_sign
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime.jit import ONE, Floats, Indices, indices, inlined, offsets

_BY_THE_PLAYER = True
_BY_THE_OTHERS = False


class PublicHistories(NamedTuple):
    """The scheme.

    A *node* is a public state, and its vector has a number for each of its histories. A pass needs
    only the vectors on one path, so `reach` and `value` are stacks with those laid end to end. On a
    path through nodes of 1, 6 and 6 histories, the vectors start at 0, 1 and 7.
    """

    path: PublicPath
    first: Indices  # [nodes + 1] a node's first history
    base: Indices  # [nodes] where the node's vector starts on a stack
    above: Indices  # [histories] the parent's place on a stack
    slot: Indices  # [histories] the edge's
    player_slots: Indices  # [players + 1] a player's first slot
    baseline: Floats  # [tables, histories]
    payoff: Floats  # [tables, histories]
    reach: Floats  # [height] π₋ᵢ(h)
    value: Floats  # [height] û(h)
    waiting: Floats  # [widest node] the sampled edges' new baselines

    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws a public path. Lists the updating player's rows, and returns their number."""
        return public_path.sample(self.path, work, rng, player)

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Applies equations 9 to 11 from the bottom up, and moves the sampled baselines."""
        path = self.path
        value = self.value
        strategy = work.strategy
        table, sign = table_and_sign(self.baseline, player)
        baseline = self.baseline[table]
        own_first = self.player_slots[player]
        own_end = self.player_slots[player + ONE]
        _fill_reach(self, strategy, own_first, own_end, _BY_THE_OTHERS)

        # The path ends in a node of terminals, whose values are the payoffs.
        depth = path.span[public_path.LEAF]
        child = path.node[depth]
        first = self.first[child]
        base = self.base[child]
        for k in range(self.first[child + ONE] - first):
            value[base + k] = self.payoff[table, first + k]
        while depth > path.top:
            child = path.node[depth]
            depth -= ONE
            node = path.node[depth]
            edge, end = _edges(self, node)
            first = self.first[child]
            base = self.base[child]
            xi = path.xi[child]
            width = self.first[child + ONE] - first

            # Equation 9. An unsampled edge's û(h,a) is its baseline, so for a moment the sampled
            # edges' go into the baseline table too, and their new baselines wait aside.
            for k in range(width):
                b = baseline[first + k]
                child_value = value[base + k]
                baseline[first + k] = equations.corrected(b, child_value, xi)
                self.waiting[k] = equations.decayed(b, child_value, rules.decay)

            # Equations 10 and 11, over all the edges that leave the node.
            value[self.base[node] : base] = 0.0
            if public_path.acts(path, player, node):
                scale = sign / path.q[depth]
                for e in range(edge, end):
                    h = self.above[e]
                    slot = self.slot[e]
                    u = baseline[e]
                    value[h] += strategy[slot] * u
                    if own_first <= slot < own_end:
                        work.value[slot] += equations.counterfactual(scale * self.reach[h], u)
            else:
                for e in range(edge, end):
                    value[self.above[e]] += strategy[self.slot[e]] * baseline[e]
            if not rules.bootstrap:  # equation 8 in place of 10
                value[self.base[node] : base] = 0.0
                for k in range(width):
                    u = equations.corrected(0.0, value[base + k], xi)
                    value[self.above[first + k]] += strategy[self.slot[first + k]] * u

            for k in range(width):
                baseline[first + k] = self.waiting[k]

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the sample's estimate of the player's reach-weighted strategy to `average`."""
        own_first = self.player_slots[player]
        own_end = self.player_slots[player + ONE]
        _fill_reach(self, work.strategy, own_first, own_end, _BY_THE_PLAYER)
        for depth in range(self.path.span[public_path.LEAF]):
            edge, end = _edges(self, self.path.node[depth])
            for e in range(edge, end):
                slot = self.slot[e]
                if own_first <= slot < own_end:
                    reach = self.reach[self.above[e]] * work.strategy[slot]
                    average[slot] += weight * reach / self.path.q[depth]

    def predict(self, work: Pass) -> None:
        """Sets the sample's baselines to their values under the new strategy."""
        for table, baseline in enumerate(self.baseline):
            depth = self.path.span[public_path.LEAF]
            leaf = self.path.node[depth]
            for z in range(self.first[leaf], self.first[leaf + ONE]):
                baseline[z] = self.payoff[table, z]
            while depth > self.path.top:
                depth -= ONE
                node = self.path.node[depth]
                first = self.first[node]
                base = self.base[node]
                baseline[first : self.first[node + ONE]] = 0.0
                edge, end = _edges(self, node)
                for e in range(edge, end):
                    parent = first + self.above[e] - base
                    baseline[parent] += work.strategy[self.slot[e]] * baseline[e]

    def restarts(self, player: int) -> Iterator[Indices]:
        """Makes `sample` start at each of the last sample's decisions, and yields its rows."""
        return public_path.restarts(self.path, player)


@inlined
def _edges(scheme: PublicHistories, node: int) -> tuple[int, int]:
    """Returns the range of the histories that follow those of a node."""
    first_child = scheme.path.first_child
    return scheme.first[first_child[node]], scheme.first[first_child[node + ONE]]


@inlined
def _fill_reach(scheme: PublicHistories, strategy: Floats, low: int, high: int, own: bool) -> None:
    """Fills `reach` along the path. The player's moves are those in the slots [low, high).

    If `own`, only those moves count, which gives πᵢ(h). Otherwise all others do, for π₋ᵢ(h).
    """
    for node in scheme.path.node[1 : scheme.path.span[public_path.LEAF]]:
        first = scheme.first[node]
        base = scheme.base[node]
        for k in range(scheme.first[node + ONE] - first):
            slot = scheme.slot[first + k]
            factor = strategy[slot] if (low <= slot < high) == own else 1.0
            scheme.reach[base + k] = scheme.reach[scheme.above[first + k]] * factor


def build(
    tree: Tree, public: PublicTree, config: Config, baselines: Baselines
) -> tuple[PublicHistories, Indices]:
    """Returns the scheme, and [histories] where it stores each history."""
    order = indices(np.argsort(public.node, kind="stable"))
    position = np.empty_like(order)
    position[order] = np.arange(len(tree), dtype=np.uint32)
    widths = np.bincount(public.node)
    first = offsets(widths)
    base = indices(public.stack_bases(widths))
    on_stack = position - first[public.node] + base[public.node]
    height = int((base + widths).max())
    scheme = PublicHistories(
        path=public_path.build(tree, public, config),
        first=first,
        base=base,
        above=on_stack[tree.parent[order]],
        slot=tree.slot[order],
        player_slots=tree.infostates.start[tree.player_rows],
        baseline=baselines.value.take(order, axis=1),
        payoff=baselines.payoff.take(order, axis=1),
        reach=np.ones(height),
        value=np.zeros(height),
        waiting=np.zeros(widths.max()),
    )
    return scheme, position
