"""External sampling: all of the updating player's actions, and one of anyone else's.

It is the same estimator as outcome sampling, with ξ = 1 for each of the player's own actions.
*Chance sampling* is the case in which the other players' actions are all followed too.
"""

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
from vr_mccfr.core.sampling import EVERY_PLAYER, EXPANDED
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Floats,
    Indices,
    inlined,
    short_loops,
    signed,
    unsigned,
)


class External(NamedTuple):
    """The scheme. It lists a sample breadth first, so a step's children are consecutive steps."""

    histories: Histories
    expanded: int  # whose actions are all followed, as in `core.sampling`
    listed: Flags  # [rows] all False between passes

    @short_loops
    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws the sample. Lists the updating player's rows, and returns their number.

        The steps are a queue: step k is taken from its front, and the children that are followed
        go on its end. Those are `followed` consecutive histories, from `child` on.
        """
        histories = self.histories
        steps = self.histories.step
        table, _ = table_and_sign(histories.baselines.value, player)
        trajectories.begin(histories, rng, player)
        k = ZERO
        length = ONE
        rows = ZERO
        chance_nodes = ZERO
        while k < length:
            step = steps[k]
            h = step.history
            ratio = step.reach_ratio
            node = histories.node[h]
            child = node.child + ZERO
            followed = node.actions + ZERO
            if node.actor == player:
                work.visited[rows] = node.row
                step.xi = 1.0
                rows += ONE
            elif self.expanded == EVERY_PLAYER and node.actor >= 0:
                step.xi = 1.0
                for a in range(followed):
                    below = steps[length + a]
                    below.history = child + a
                    below.above = k
                    below.reach_ratio = ratio * work.strategy[node.slot + a]
                length += followed
                followed = ZERO  # They are queued already, each with a reach of its own.
            elif followed > 0:
                chance_nodes += unsigned(node.actor < 0)
                child = trajectories.take_step(
                    histories, h, step, work.strategy, rng, player, table
                )
                followed = ONE
                ratio = ratio * (step.sigma / step.xi)
            for a in range(followed):
                below = steps[length + a]
                below.history = child + a
                below.above = k
                below.reach_ratio = ratio
            length += followed
            k += ONE
        histories.length[0] = length
        work.touched[0] += signed(length - chance_nodes)
        if self.expanded == EVERY_PLAYER:  # The others' hidden moves lead to a row many times.
            return _drop_repeats(work.visited, rows, self.listed)
        return rows

    @short_loops
    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Applies equations 9 to 11 from the bottom up, and moves the sampled baselines.

        Going backward through a breadth-first list, each step's children are the last steps that
        no parent has claimed yet. `below` is where the claimed ones start.
        """
        steps = self.histories.step
        baselines = self.histories.baselines
        table, sign = table_and_sign(baselines.value, player)
        baseline = baselines.value[table]
        k = self.histories.length[0]
        below = k
        while k > 0:
            k -= ONE
            step = steps[k]
            node = self.histories.node[step.history]
            if node.actions == 0:
                step.value = baselines.payoff[table, step.history]
            elif node.actor == player:
                below -= node.actions
                slot = node.slot
                ratio = sign * step.reach_ratio
                total = 0.0
                for a in range(node.actions):
                    u = steps[below + a].value
                    total += work.strategy[slot + a] * u
                    work.value[slot + a] += equations.counterfactual(ratio, u)
                step.value = total
            elif self.expanded == EVERY_PLAYER and node.actor >= 0:
                below -= node.actions
                step.value = 0.0
                for a in range(node.actions):
                    step.value += work.strategy[node.slot + a] * steps[below + a].value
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


@inlined
def _drop_repeats(rows: Indices, count: int, listed: Flags) -> int:
    """Keeps the first of equal rows among `rows[:count]`, in order. Returns how many are left."""
    kept = ZERO
    for k in range(count):
        if not listed[rows[k]]:
            listed[rows[k]] = True
            rows[kept] = rows[k]
            kept += ONE
    for k in range(kept):
        listed[rows[k]] = False
    return kept


def build(tree: Tree, config: Config, baselines: Baselines) -> External:
    """Returns the scheme for a tree, with room for a sample of any size."""
    histories = trajectories.pack(tree, config, baselines, len(tree))
    return External(histories, EXPANDED[config.sampling], np.zeros(len(tree.infostates), bool))
