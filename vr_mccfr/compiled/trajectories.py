"""Outcome and external sampling: the paper's estimator, one history at a time.

External sampling follows all of the updating player's actions, which is ξ = 1 for each of them.
Outcome sampling follows one. Either way the sample is a list of histories, parents first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr import estimator
from vr_mccfr.compiled import sampling_policies
from vr_mccfr.compiled.baselines import Baselines, table_and_sign
from vr_mccfr.compiled.driver import Pass
from vr_mccfr.compiled.tree import Tree
from vr_mccfr.config import Config
from vr_mccfr.draws import Dice, draw
from vr_mccfr.games import CHANCE
from vr_mccfr.jit import ONE, ZERO, Floats, Indices, Ints
from vr_mccfr.regrets import Rules

NODE = np.dtype(
    [("child", "u4"), ("actions", "u4"), ("slot", "u4"), ("row", "u4"), ("actor", "i4")], align=True
)
STEP = np.dtype(
    [
        ("history", "u4"),
        ("below", "u4"),  # the step of the first child that was followed
        ("action", "u8"),  # the sampled one, counted within the history
        ("xi", "f8"),  # its probability
        ("reach_ratio", "f8"),  # π₋ᵢ(h) / q(h)
        ("value", "f8"),  # û(h)
        ("own_ratio", "f8"),  # for the sampled average
    ],
    align=True,
)


class Trajectories(NamedTuple):
    node: Ints  # [histories] of NODE
    share: Floats  # [histories] the edge's probability under the fixed sampling policy
    own_share: float  # ξ mixes that policy with σ: this much of it at the player's own nodes,
    other_share: float  # and this much at the rest
    external: bool
    baselines: Baselines
    step: Ints  # of STEP; the first is where sampling starts
    length: Ints  # [1] steps in the sample

    def sample(self, work: Pass, dice: Dice, player: int) -> int:
        k, length, rows = ZERO, ONE, ZERO
        while k < length:
            step = self.step[k]
            node = self.node[step.history]
            k += ONE
            if node.actions == 0:
                continue
            own = node.actor == player
            work.visited[rows] = node.row
            rows += np.uint64(own)
            step.below = length
            if own and self.external:
                for a in range(node.actions):
                    self.step[length].history = node.child + a
                    self.step[length].reach_ratio = step.reach_ratio
                    length += ONE
                continue
            u = draw(dice, player * np.uint64(len(self.node)) + step.history)
            mix = self.own_share if own else self.other_share
            a, total = ZERO, 0.0
            for b in range(node.actions - ONE):
                total += mix * self.share[node.child + b] + (1 - mix) * work.strategy[node.slot + b]
                a += np.uint64(total <= u)
            while True:
                sigma = work.strategy[node.slot + a]
                xi = mix * self.share[node.child + a] + (1 - mix) * sigma
                if xi > 0.0:
                    break
                a -= ONE  # Rounding left a sliver for a last action that has no probability.
            step.action, step.xi = a, xi
            self.step[length].history = node.child + a
            self.step[length].reach_ratio = step.reach_ratio * ((1.0 if own else sigma) / xi)
            length += ONE
        self.length[0] = length
        return rows

    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        table, sign = table_and_sign(self.baselines.value, player)
        baseline, cell = self.baselines.value[table], self.baselines.cell[table]
        k = self.length[0]
        while k > 0:
            k -= ONE
            step = self.step[k]
            node = self.node[step.history]
            if node.actions == 0:
                step.value = self.baselines.payoff[table, step.history]
                continue
            own = node.actor == player
            ratio = sign * step.reach_ratio
            if own and self.external:
                step.value = 0.0
                for a in range(node.actions):
                    child_value = self.step[step.below + a].value
                    step.value += work.strategy[node.slot + a] * child_value
                    work.value[node.slot + a] += estimator.counterfactual(ratio, child_value)
                continue
            sampled, child_value = step.action, self.step[step.below].value
            at = cell[node.child + sampled]
            b, expected = baseline[at], 0.0
            for a in range(node.actions):
                expected += work.strategy[node.slot + a] * baseline[cell[node.child + a]]
            if own:
                corrected = estimator.corrected(b, child_value, step.xi)
                for a in range(node.actions):
                    u = corrected if a == sampled else baseline[cell[node.child + a]]
                    work.value[node.slot + a] += estimator.counterfactual(ratio, u)
            sigma = work.strategy[node.slot + sampled]
            step.value = estimator.history_value(
                expected, sigma, b, child_value, step.xi, rules.bootstrap
            )
            baseline[at] = estimator.decayed(b, child_value, rules.decay)

    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        # The next player's average, because the updating player's exploration reaches all of it.
        owner = player + ONE if player + ONE < len(self.baselines.payoff) else ZERO
        self.step[0].own_ratio = weight

    def predict(self, work: Pass) -> None:
        for baseline in self.baselines.value:
            k = self.length[0]
            while k > 0:
                k -= ONE
                h = self.step[k].history
                node = self.node[h]
                if node.actions > 0:
                    total = 0.0
                    for a in range(node.actions):
                        total += work.strategy[node.slot + a] * baseline[node.child + a]
                    baseline[h] = total

    def restarts(self, work: Pass, player: int) -> Iterator[Indices]:
        steps = self.step[: self.length[0]].copy()
        try:
            for step in steps[self.node["actor"][steps["history"]] == player]:
                self.step[0] = step
                yield self.node["row"][[step["history"]]]
        finally:
            self.step[0] = steps[0]


def build(tree: Tree, config: Config, baselines: Baselines) -> Trajectories:
    node = np.zeros(len(tree), NODE)
    node["child"], node["actions"] = tree.first_child[:-1], np.diff(tree.first_child)
    node["slot"] = tree.slot.take(node["child"], mode="clip")
    node["row"], node["actor"] = tree.row, tree.actor
    external = config.sampling == "external"
    step = np.zeros(len(tree) if external else len(tree.level), STEP)
    step[0]["reach_ratio"] = 1.0
    on_policy = config.sampling_policy == "on_policy"
    return Trajectories(
        node=node,
        share=sampling_policies.shares(config, tree.parent, tree.first_child, tree.level),
        own_share=config.epsilon or 1.0,
        other_share=0.0 if on_policy else 1.0,
        external=external,
        baselines=baselines,
        step=step,
        length=np.zeros(1, np.uint64),
    )
