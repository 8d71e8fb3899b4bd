"""Outcome sampling: one trajectory a pass, as in the paper's "Summary of the Full Algorithm"."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.tree.baselines import Baselines
from vr_mccfr.backends.tree.driver import Pass
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.schemes import trajectories
from vr_mccfr.backends.tree.schemes.trajectories import Histories
from vr_mccfr.core import equations
from vr_mccfr.core.baselines import table_and_sign
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Indices, Ints, signed


class Outcome(NamedTuple):
    """The scheme. It lists a sample from the root down, with one step for each depth."""

    histories: Histories
    own_step: Indices  # [depths] the steps at which the updating player acts
    own_steps: Ints  # [1] how many there are

    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws a trajectory. Lists the updating player's rows, and returns their number."""
        histories = self.histories
        table, _ = table_and_sign(histories.baselines.value, player)
        trajectories.begin(histories, rng, player)
        h = histories.step[0].history + ZERO
        reach_ratio = histories.step[0].reach_ratio  # π₋ᵢ(h) / q(h)
        depth = ZERO
        rows = ZERO
        chance_nodes = ZERO
        while True:
            step = histories.step[depth]
            node = histories.node[h]
            step.history = h
            step.reach_ratio = reach_ratio
            if node.actions == 0:
                break
            # Every step is written down, and the next overwrites it unless the player acts here.
            # That spares a branch which cannot be predicted.
            is_own = node.actor == player
            work.visited[rows] = node.row
            self.own_step[rows] = depth
            rows += np.uint64(is_own)
            chance_nodes += np.uint64(node.actor < 0)
            h = trajectories.take_step(histories, h, step, work.strategy, rng, player, table)
            reach_ratio *= (1.0 if is_own else step.sigma) / step.xi
            depth += ONE
        histories.length[0] = depth + ONE
        self.own_steps[0] = rows
        work.touched[0] += signed(depth + ONE - chance_nodes)
        return rows

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Applies equations 9 to 11 from the bottom up, and moves the sampled baselines.

        The first loop carries û(h) from the terminal to the root, and leaves û(h,a) of the sampled
        action in each step. The second gives every action of the player's its value, which for one
        that was not sampled is its baseline.
        """
        steps = self.histories.step
        baselines = self.histories.baselines
        table, sign = table_and_sign(baselines.value, player)
        baseline = baselines.value[table]
        cell = baselines.cell[table]

        depth = self.histories.length[0] - ONE
        value = baselines.payoff[table, steps[depth].history]
        while depth > 0:
            depth -= ONE
            step = steps[depth]
            b = step.baseline
            step.value = equations.corrected(b, value, step.xi)  # equation 9
            baseline[step.cell] = equations.decayed(b, value, rules.decay)
            value = equations.history_value(  # equation 10
                step.expected, step.sigma, b, value, step.xi, rules.bootstrap
            )

        for k in range(self.own_steps[0]):
            step = steps[self.own_step[k]]
            node = self.histories.node[step.history]
            first_child = node.child
            first_slot = node.slot
            reach_ratio = sign * step.reach_ratio
            for a in range(node.actions):
                # A `state` baseline is every action's, and must be read as it was before the draw.
                own_cell = cell[first_child + a]
                b = step.baseline if own_cell == step.cell else baseline[own_cell]
                u = step.value if a == step.action else b
                work.value[first_slot + a] += equations.counterfactual(reach_ratio, u)  # 11

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the sample's estimate of the next player's weighted strategy to `average`."""
        trajectories.sample_average(self.histories, work, average, player, weight)

    def predict(self, work: Pass) -> None:
        """Sets the sample's baselines to their values under the new strategy."""
        trajectories.predict(self.histories, work)

    def restarts(self, player: int) -> Iterator[Indices]:
        """Makes `sample` start at each of the last sample's decisions, and yields its rows."""
        return trajectories.restarts(self.histories, player)


def build(tree: Tree, config: Config, baselines: Baselines) -> Outcome:
    """Returns the scheme for a tree, with room for its longest trajectory."""
    depths = len(tree.level)
    histories = trajectories.pack(tree, config, baselines, depths)
    histories.step["above"][1:] = np.arange(depths - 1)
    return Outcome(histories, np.zeros(depths, np.uint32), np.zeros(1, np.uint64))
