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
_SECONDS_A_CELL = 25e-9  # for one hand at one node
_SECONDS_A_CHECK = 2e-3  # to compare a rating's lines with the game


class HandsJudge:
    """The `Judge` of a model of hands."""

    def __init__(self, model: Model, threads: int, frozen: Floats) -> None:
        """`frozen` is [decisions * width] 1 where a strategy is locked, or empty for no locks."""
        doubts.check_ratable(model.facts, model.doubt)
        self._model = model
        self._index = HandsIndex(model)
        self._ratings = itertools.count()
        passes = np.zeros(1, np.int64)  # A rating counts none.
        self._traverser = HandsTraverser(model, only_locks(frozen), threads, passes)
        self._choice = np.zeros(model.turns * model.width)  # [rows] the best response's action
        self.verified = model.doubt is None
        self.histories = model.size.histories or 0

    def seconds(self, strategy: Floats | None) -> float:
        """Guesses high at the cost of a rating, which is the same for every strategy."""
        large = self.histories > side_by_side.WALKABLE  # By size, so that `verify` changes no run.
        checking = _SECONDS_A_CHECK if large else 0.0
        return _SECONDS_A_CELL * self._model.cells + checking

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
            turn = int(model.packed.node["turn"][node])
            choice = self._choice[turn * model.width + hand]
            return [float(a == choice) for a in range(len(legal))]

        if not self.verified:
            auditor = claims.auditor(model.facts, model.opening, model.tree)
            side_by_side.check_rating(auditor, model.facts, play, next(self._ratings))
        return Rating(values, bests, max(gain, 0.0))

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given the player's hand, or None if unreached."""
        tree = self._model.tree
        located = self._index.locate(state, player, states.legal(state))
        if located is None:
            return None
        node, hand = located
        opp_reach = self._reach(strategy, node, 1 - player)
        chance = tree.boards[tree.board[node]].weights_with(player, hand)  # [the opponent's hands]
        unpadded = opp_reach[: len(chance)]
        total_reach = chance @ unpadded
        if not total_reach > 0:
            return None
        unpadded *= chance > 0  # The hands that it blocks could drown the rest.
        job = self._job(player, strategy)
        values = []
        for child in range(*tree.first_child[node : node + 2]):
            counterfactual = self._traverser.below(job, child, opp_reach)[hand]
            values.append(float(counterfactual / total_reach) + tree.offset)
        return values

    def _reach(self, strategy: Floats, node: int, player: int) -> Floats:
        """Returns [width] the probability that each of a player's hands plays to a node."""
        tree = self._model.tree
        sigma = strategy.reshape(-1, self._model.width)  # [edges + 2, width]
        reach = self._model.ranges()[player]
        while node:
            parent = tree.parent[node]
            if tree.actor[parent] == player:
                reach *= sigma[node]
            node = parent
        return reach

    def _job(self, player: int, strategy: Floats) -> Job:
        """Returns the traversal that rates a strategy for one player."""
        unused = Weights(0.0, 0.0, 0.0, 0.0)
        return Job(unsigned(player), unused, prunes=True, strategy=strategy, choice=self._choice)
