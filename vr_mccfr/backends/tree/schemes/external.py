"""External sampling: all of the updating player's actions, and one of anyone else's.

It is the same estimator as outcome sampling, with ξ = 1 for each of the player's own actions.
"""

from collections.abc import Iterator
from typing import NamedTuple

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
from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Indices, short_loops


class External(NamedTuple):
    """The scheme. It lists a sample breadth first, so a step's children are consecutive steps."""

    histories: Histories

    @short_loops
    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws the sample. Lists the updating player's rows, and returns their number."""
        histories, steps = self.histories, self.histories.step
        table, _ = table_and_sign(histories.baselines.value, player)
        trajectories.begin(histories, rng, player)
        k, length, rows = ZERO, ONE, ZERO
        while k < length:
            step = steps[k]
            h, ratio = step.history, step.reach_ratio
            node = histories.node[h]
            child, followed = node.child + ZERO, node.actions + ZERO
            if node.actor == player:
                work.visited[rows], step.xi = node.row, 1.0
                rows += ONE
            elif followed > 0:
                child = trajectories.take_step(
                    histories, h, step, work.strategy, rng, player, table
                )
                followed, ratio = ONE, ratio * (step.sigma / step.xi)
            for a in range(followed):
                below = steps[length + a]
                below.history, below.above, below.reach_ratio = child + a, k, ratio
            length += followed
            k += ONE
        histories.length[0] = length
        return rows

    @short_loops
    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Applies equations 9 to 11 from the bottom up, and moves the sampled baselines."""
        steps, baselines = self.histories.step, self.histories.baselines
        table, sign = table_and_sign(baselines.value, player)
        baseline = baselines.value[table]
        k = below = self.histories.length[0]
        while k > 0:
            k -= ONE
            step = steps[k]
            node = self.histories.node[step.history]
            if node.actions == 0:
                step.value = baselines.payoff[table, step.history]
            elif node.actor == player:
                below -= node.actions
                slot, ratio, total = node.slot, sign * step.reach_ratio, 0.0
                for a in range(node.actions):
                    u = steps[below + a].value
                    total += work.strategy[slot + a] * u
                    work.value[slot + a] += equations.counterfactual(ratio, u)
                step.value = total
            else:
                below -= ONE
                u = steps[below].value
                step.value = equations.history_value(
                    step.expected, step.sigma, step.baseline, u, step.xi, rules.bootstrap
                )
                baseline[step.cell] = equations.decayed(baseline[step.cell], u, rules.decay)

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds the sample's estimate of the next player's weighted strategy to `average`."""
        trajectories.sample_average(self.histories, work, average, player, weight)

    def predict(self, work: Pass) -> None:
        """Sets the sample's baselines to their values under the new strategy."""
        trajectories.predict(self.histories, work)

    def restarts(self, player: int) -> Iterator[Indices]:
        """Makes `sample` start at each of the last sample's decisions, and yields its rows."""
        return trajectories.restarts(self.histories, player)


def build(tree: Tree, config: Config, baselines: Baselines) -> External:
    """Returns the scheme for a tree, with room for a sample of any size."""
    return External(trajectories.pack(tree, config, baselines, len(tree)))
