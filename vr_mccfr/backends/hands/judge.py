"""Exact best responses and values, by traversing the public tree."""

import itertools

import numpy as np
import pyspiel

from vr_mccfr.backends.hands import claims
from vr_mccfr.backends.hands.index import HandsIndex
from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.hands.tables import only_locks
from vr_mccfr.backends.hands.traversal import Job
from vr_mccfr.backends.hands.traverser import HandsTraverser
from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.games import states
from vr_mccfr.runtime.jit import Floats, unsigned

# Costs on one core, set on the high side.
_SECONDS_A_CELL = 25e-9
_SECONDS_A_CHECK = 2e-3


class HandsJudge:
    """The `Judge` of a model of hands."""

    def __init__(self, model: Model, threads: int, frozen: Floats) -> None:
        """`frozen` is [decisions * width] 1 where a strategy is locked, or empty for no locks."""
        doubts.check_ratable(model.facts, model.doubt)
        self._model = model
        self._index = HandsIndex(model)
        self._ratings = itertools.count()
        self._traverser = HandsTraverser(model, only_locks(frozen), threads, np.zeros(1, np.int64))
        self._choice = np.zeros(model.turns * model.width)  # the best response's actions
        self.verified = model.doubt is None
        self.histories = model.size.histories or 0

    def seconds(self, strategy: Floats | None) -> float:
        """Guesses high at the cost of a rating, which is the same for every strategy."""
        large = self.histories > side_by_side.WALKABLE  # By size, so that `verify` changes no run.
        return _SECONDS_A_CELL * self._model.cells + _SECONDS_A_CHECK * large

    def rate(self, strategy: Floats) -> Rating:
        """Rates a strategy. On an unverified model, it also checks the lines that are played."""
        model = self._model
        values = []
        bests = []
        gain = 0.0
        for player in range(2):
            mean, best = self._traverser.run(self._job(player, strategy))
            values.append(float(mean.sum()) + model.tree.offset)
            bests.append(float(best.sum()) + model.tree.offset)
            gain += float((best - mean).sum())

        def play(
            state: pyspiel.State, player: int, legal: list[int], responds: bool
        ) -> list[float] | None:
            if not responds:
                return self._index.lookup(strategy, state, player, legal)
            node, hand = self._index.locate(state, player, legal) or (0, 0)
            choice = self._choice[int(model.packed.node["turn"][node]) * model.width + hand]
            return [float(a == choice) for a in range(len(legal))]

        if not self.verified:
            auditor = claims.auditor(model.facts, model.opening, model.tree)
            side_by_side.check_rating(auditor, model.facts, play, next(self._ratings))
        return Rating(values, bests, max(gain, 0.0))

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given the player's hand, or None if unreached."""
        model = self._model
        tree = self._model.tree
        if (found := self._index.locate(state, player, states.legal(state))) is None:
            return None
        node, hand = found
        reach = model.ranges()[1 - player]
        above = node
        while above:
            above, edge = tree.parent[above], above
            if tree.actor[above] == 1 - player:
                reach *= strategy.reshape(-1, model.width)[edge]
        chance = tree.boards[tree.board[node]].weights_with(player, hand)
        if not (mass := chance @ reach[: len(chance)]) > 0:
            return None
        reach[: len(chance)] *= chance > 0  # The hands that it blocks could drown the rest.
        job = self._job(player, strategy)
        children = range(*tree.first_child[node : node + 2])
        return [
            float(self._traverser.below(job, child, reach)[hand] / mass) + tree.offset
            for child in children
        ]

    def _job(self, player: int, strategy: Floats) -> Job:
        return Job(unsigned(player), Weights(0.0, 0.0, 0.0, 0.0), True, strategy, self._choice)
