"""Exact best responses and values on the graph."""

import itertools

import numpy as np
import pyspiel

from vr_mccfr.backends.graph import claims, traversal
from vr_mccfr.backends.graph.index import GraphIndex
from vr_mccfr.backends.graph.model import Model, PackedModel
from vr_mccfr.backends.graph.traversal import GraphTraverser, Stack
from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import ONE, Flags, Floats, Indices, kernel, unsigned

# Costs on one core, set on the high side.
_SECONDS_A_VISIT = 30e-9
_SECONDS_A_SLOT = 40e-9
_VISITS_A_CALL = 2_000_000


class GraphJudge:
    """The `Judge` of a graph."""

    def __init__(self, model: Model, threads: int, locked: Flags) -> None:
        """`locked` is [rows] whether a strategy is locked there, or empty for no locks."""
        doubts.check_ratable(model.facts, model.doubt)
        self._model = model
        self._locked = locked
        self._index = GraphIndex(model)
        self._traverser = GraphTraverser(model, threads)
        self._ratings = itertools.count()
        self.verified = model.doubt is None
        self.histories = model.histories

    def seconds(self, strategy: Floats | None) -> float:
        """Guesses high at the cost of a rating, from the histories that the strategy reaches."""
        visits = 0 if strategy is None else sum(self._traverser.visits(strategy))
        return _SECONDS_A_SLOT * self._model.counts.slots + _SECONDS_A_VISIT * visits

    def rate(self, strategy: Floats) -> Rating:
        """Rates a strategy. On an unverified model, it also checks the lines that are played."""
        model = self._model
        best = np.zeros(len(strategy))
        visits = enumerate(self._traverser.visits(strategy))
        with progress_bars.PatientBar(
            desc="Rating", total=1.0, bar_format=progress_bars.SHARE
        ) as bar:
            self._traverser.spread(
                strategy, best, visits, lambda done: bar.advance_to(done * 0.999)
            )
        mean = best.copy()
        players = model.facts.players
        _respond(model.start, model.parent, self._locked, strategy, mean, best)

        def play(
            state: pyspiel.State, player: int, legal: list[int], responds: bool
        ) -> list[float] | None:
            return self._index.lookup(best if responds else strategy, state, player, legal)

        if not self.verified:
            auditor = claims.auditor(model.facts, model.graph, model.token, model.key)
            side_by_side.check_rating(auditor, model.facts, play, next(self._ratings))
        return Rating(
            mean[:players].tolist(),
            best[:players].tolist(),
            max(float(best[:players].sum() - mean[:players].sum()), 0.0),
        )

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given what the player knows, or None if unreached."""
        packed = self._model.packed
        script = self._index.script(state, player)
        if script is None:
            return None
        stack = traversal.new_stack(self._model)
        sums = np.zeros(len(state.legal_actions()) + 1)
        top = _evaluate(packed, stack, strategy, script, sums, player, -1)
        while top:  # A kernel cannot be interrupted, so it returns now and then.
            top = _evaluate(packed, stack, strategy, script, sums, player, top)
        return (sums[:-1] / sums[-1]).tolist() if sums[-1] > 0 else None


@kernel
def _respond(
    start: Indices, parent: Indices, locked: Flags, strategy: Floats, mean: Floats, best: Floats
) -> None:
    """Finds the best responses, from the bottom up.

    `mean` and `best` both start as [slots] the payoffs that follow a slot at once. They end with
    the players' values at the empty sequences, and `best` with the responses in its other slots.
    """
    for row in range(len(parent) - 1, -1, -1):
        first = unsigned(start[row])
        end = unsigned(start[row + 1])
        expected = 0.0
        bound = 0.0
        choice = first
        for slot in range(first, end):
            expected += strategy[slot] * mean[slot]
            bound += strategy[slot] * best[slot]
            choice = slot if best[slot] > best[choice] else choice
        free = len(locked) == 0 or not locked[row]
        mean[parent[row]] += expected
        best[parent[row]] += best[choice] if free else bound
        for slot in range(first, end):
            best[slot] = (1.0 if slot == choice else 0.0) if free else strategy[slot]


@kernel
def _evaluate(
    packed: PackedModel,
    stack: Stack,
    strategy: Floats,
    script: Indices,
    sums: Floats,
    player: int,
    height: int,
) -> int:
    """Sums the payoff of each action, and in `sums[-1]` the reach, over one information state.

    A visit's mark counts the turns of the script behind it, and then names the action. Starts anew
    if `height` is negative. Returns the height of the stack, which is 0 at the end.
    """
    top = traversal.begin(packed, stack, 0) if height < 0 else unsigned(height)
    turns = unsigned(len(script))
    for _ in range(_VISITS_A_CALL):
        if top == 0:
            break
        top -= ONE
        visit = stack.visit[top]
        here = packed.arrival[visit.edge]
        mark = unsigned(visit.mark)
        reach = visit.reach
        if mark >= turns and not here.open:
            sums[mark - turns] += reach * packed.sure[player, visit.edge]
        elif here.actions > 0:
            fork, slot = traversal.enter(packed, stack, top, here)
            if mark >= turns or here.actor != player:
                for a in range(here.actions):
                    onward = reach * traversal.probability(packed, strategy, here, slot, a)
                    if onward > 0.0:
                        top = traversal.push(stack, top, here, fork, slot, a, mark, onward)
            elif here.token == script[mark, 0] and mark + ONE < turns:
                top = traversal.push(
                    stack, top, here, fork, slot, script[mark, 1], mark + ONE, reach
                )
            elif here.token == script[mark, 0]:
                sums[-1] += reach
                for a in range(here.actions):
                    top = traversal.push(stack, top, here, fork, slot, a, turns + a, reach)
    return int(top)
