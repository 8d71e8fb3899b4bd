"""The paper's vector form: public sampling with one number for each view of a public state.

Values here are counterfactual: Σ_h π₋ᵢ(h) û(h) over the histories of a view. As in the appendix
"Vector Form of CFR", a baseline is stored divided by the opponents' range, and multiplied by their
current range when it is read. Equation 9 is linear, so it holds for these sums as it stands.

In poker a public state is the betting and the board, and a player's views of it are their hands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree import payoffs, public_tree
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.payoffs import Payoffs
from vr_mccfr.backends.tree.public_tree import PublicTree
from vr_mccfr.backends.tree.schemes import public_path
from vr_mccfr.backends.tree.schemes.public_path import PublicPath
from vr_mccfr.core import baselines, equations
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import ONE, ZERO, Flags, Floats, Indices, indices, inlined, offsets


class PublicVectors(NamedTuple):
    """The scheme. Views are numbered by player, and then by public state."""

    path: PublicPath
    first: Indices  # [players, nodes + 1] the player's first view of a node
    parent: Indices  # [views] the player's view one move earlier
    slot: Indices  # [views] the player's own move that led here; else the empty sequence, σ = 1
    counts: Flags  # [views] True for one of the views that a move leads to, which the others repeat
    prior: Floats  # [views] chance's reach, summed over the view, per view of the opponents
    payoffs: Payoffs
    has_baseline: bool
    cell: Indices  # [views] the baseline of the step that leads to the view
    baseline: Floats  # [cells]
    reach: Floats  # [views] the player's own reach: the range
    value: Floats  # [views] the counterfactual value
    range_total: Floats  # [nodes] the product of the opponents' summed ranges

    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws a public path. Lists the updating player's rows, and returns their number."""
        return public_path.sample(self.path, work, rng, player)

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Applies equations 9 to 11 from the bottom up, and moves the sampled baselines.

        On the way down it finds the opponents' ranges, at the path's nodes and at their siblings.
        On the way up, the value of each child of a node is its baseline, which for the one child
        that was sampled is corrected by what came from below.
        """
        path = self.path
        first = self.first[player]
        value = self.value
        depth = path.span[public_path.LEAF]
        for above in range(depth):
            for child in _children_with_value(self, above):
                total = 1.0
                for other in range(np.uint64(len(self.first))):
                    if other != player:
                        total *= _extend_range(self, work.strategy, other, child)
                self.range_total[child] = total

        leaf = path.node[depth]
        for view in range(first[leaf], first[leaf + ONE]):
            value[view] = payoffs.value_of(self.payoffs, view, self.reach)
        while depth > path.top:
            sampled = path.node[depth]
            depth -= ONE
            node = path.node[depth]
            xi = path.xi[sampled]
            scale = 1 / path.q[depth]
            own = public_path.acts(path, player, node)
            value[first[node] : first[node + ONE]] = 0.0
            for child in _children_with_value(self, depth):
                total = self.range_total[child]
                for view in range(first[child], first[child + ONE]):
                    u = self.baseline[self.cell[view]] * self.prior[view] * total
                    if child == sampled:
                        u = equations.corrected(u, value[view], xi)  # equation 9
                    if own:
                        work.value[self.slot[view]] += equations.counterfactual(scale, u)  # 11
                    if not rules.bootstrap:  # equation 8 in place of 10
                        u = equations.corrected(0.0, value[view], xi) if child == sampled else 0.0
                    value[self.parent[view]] += work.strategy[self.slot[view]] * u  # 10
            if rules.decay > 0.0:  # A baseline is learned for one unit of the opponents' reach.
                for view in range(first[sampled], first[sampled + ONE]):
                    mass = self.prior[view] * self.range_total[sampled]
                    at = self.cell[view]
                    if mass > 0.0:
                        b = self.baseline[at]
                        self.baseline[at] = equations.decayed(b, value[view] / mass, rules.decay)
        work.value[player] = 0.0  # The moves of others were credited to the empty sequence.

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the sample's estimate of the player's reach-weighted strategy to `average`."""
        path = self.path
        first = self.first[player]
        for depth in range(path.span[public_path.LEAF]):
            node = path.node[depth]
            for child in range(path.first_child[node], path.first_child[node + ONE]):
                _extend_range(self, work.strategy, player, child)
                for view in range(first[child], first[child + ONE]):
                    if self.counts[view]:
                        average[self.slot[view]] += weight * self.reach[view] / path.q[depth]

    def predict(self, work: Pass) -> None:
        """Does nothing: predictive baselines belong to histories, so this scheme has none."""

    def restarts(self, player: int) -> Iterator[Indices]:
        """Makes `sample` start at each of the last sample's decisions, and yields its rows."""
        return public_path.restarts(self.path, player)


@inlined
def _children_with_value(scheme: PublicVectors, depth: int) -> range:
    """Returns those children of the path's node at a depth whose value need not be 0."""
    path = scheme.path
    node = path.node[depth]
    sampled = path.node[depth + ONE] + ZERO
    if scheme.has_baseline:
        return range(path.first_child[node] + ZERO, path.first_child[node + ONE] + ZERO)
    return range(sampled, sampled + ONE)


@inlined
def _extend_range(scheme: PublicVectors, strategy: Floats, player: int, node: int) -> float:
    """Computes a player's range at a node from the one above, and returns its sum."""
    total = 0.0
    for view in range(scheme.first[player, node], scheme.first[player, node + ONE]):
        reach = scheme.reach[scheme.parent[view]] * strategy[scheme.slot[view]]
        scheme.reach[view] = reach
        total += reach
    return total


def build(tree: Tree, public: PublicTree, config: Config) -> PublicVectors:
    """Returns the scheme for a tree, with all baselines 0."""
    chance = tree.chance_reach()
    terminal = tree.terminal
    firsts = []
    parents = []
    slots = []
    priors = []
    nodes = []
    at_terminals = []
    count = 0
    for player in range(tree.players):
        view, example = public_tree.views(tree, public, player)
        nodes.append(public.node[example])
        firsts.append(offsets(np.bincount(nodes[-1]), first=count))
        parents.append(count + view[tree.parent[example]])
        slots.append(np.where(tree.moved(player)[example], tree.slot[example], player))
        priors.append(np.bincount(view, chance).astype(float))
        at_terminals.append(count + view[terminal])
        count += len(example)
    first = np.array(firsts)
    parent = indices(np.concatenate(parents))
    slot = indices(np.concatenate(slots))
    counts = np.zeros(count, bool)
    _, one_for_each_move = distinct(parent, slot)
    counts[one_for_each_move] = True
    widths = np.diff(first).astype(float)
    for player, node in enumerate(nodes):
        opponents_views = widths.prod(axis=0) / widths[player]  # [nodes] their combinations
        priors[player] /= opponents_views[node]
    # Without a baseline the cells stay 0, however they are laid out.
    layout = baselines.kind(config.baseline).layout
    return PublicVectors(
        path=public_path.build(tree, public, config),
        first=first,
        parent=parent,
        slot=slot,
        counts=counts,
        prior=np.concatenate(priors),
        payoffs=payoffs.build(tree, at_terminals, at_terminals, count),
        has_baseline=config.baseline != "none",
        cell=baselines.cell(layout, parent, indices(np.arange(count))),
        baseline=np.zeros(count),
        reach=np.ones(count),
        value=np.zeros(count),
        range_total=np.ones(len(public)),
    )


def by_edge(scheme: PublicVectors, tree: Tree, strategy: Floats, player: int) -> Floats:
    """Returns [histories] the b(h,a), in units of payoff, that the next pass would take an edge at.

    A pass multiplies a stored baseline by the opponents' whole range, hands that cannot be dealt
    included. Dividing that by the true reach of the view's histories gives a payoff.
    """
    public = public_tree.derive(tree)
    range_total = np.ones(len(public))
    for other in set(range(tree.players)) - {player}:
        example = public_tree.views(tree, public, other).example
        reach = tree.reach(np.where(tree.moved(other), strategy[tree.slot], 1.0))
        range_total *= np.bincount(public.node[example], reach[example])
    view, example = public_tree.views(tree, public, player)
    own = slice(scheme.first[player, 0], scheme.first[player, -1])
    assumed = scheme.prior[own] * range_total[public.node[example]]
    true = np.bincount(view, tree.reach(np.where(tree.moved(player), 1.0, strategy[tree.slot])))
    scale = np.divide(assumed, true, out=np.ones(len(true)), where=true > 0)
    return (scheme.baseline[scheme.cell[own]] * scale)[view]
