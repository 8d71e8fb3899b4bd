"""Exact best responses and values on the graph.

A traversal gives each of a player's sequences the payoffs that follow it at once, weighted by the
others' reach. One sweep up the rows then finds both the player's value and their best response.
"""

import itertools

import numpy as np
import pyspiel

from vr_mccfr.backends.graph import claims, traversal
from vr_mccfr.backends.graph.index import ACTION, TOKEN, GraphIndex
from vr_mccfr.backends.graph.model import Model, PackedModel
from vr_mccfr.backends.graph.traversal import GraphTraverser, Stack
from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import ONE, Flags, Floats, Indices, kernel, unsigned

# Costs on one core, set on the high side.
_SECONDS_A_VISIT = 30e-9
_SECONDS_A_SLOT = 40e-9

_VISITS_A_CALL = 2_000_000  # A kernel cannot be interrupted, so `_evaluate` returns after so many.
_ANEW = -1  # in place of a stack's height: start at the root
_NEARLY_ALL = 0.999  # of a rating's progress bar stands for the traversals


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
        best = np.zeros(len(strategy))  # [slots] as `_respond` describes, like `mean` below
        visits = enumerate(self._traverser.visits(strategy))
        with progress_bars.PatientBar(
            desc="Rating", total=1.0, bar_format=progress_bars.SHARE
        ) as bar:
            self._traverser.spread(
                strategy, best, visits, lambda done: bar.advance_to(done * _NEARLY_ALL)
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
        values = mean[:players]
        best_values = best[:players]
        gain = float(best_values.sum() - values.sum())
        return Rating(values.tolist(), best_values.tolist(), max(gain, 0.0))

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
        height = _evaluate(packed, stack, strategy, script, sums, player, _ANEW)
        while height:
            height = _evaluate(packed, stack, strategy, script, sums, player, height)
        payoffs = sums[:-1]
        reach = sums[-1]
        return (payoffs / reach).tolist() if reach > 0 else None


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
        best_if_locked = 0.0  # The row keeps its strategy, and the later ones respond.
        choice = first
        for slot in range(first, end):
            expected += strategy[slot] * mean[slot]
            best_if_locked += strategy[slot] * best[slot]
            choice = slot if best[slot] > best[choice] else choice
        free = len(locked) == 0 or not locked[row]
        mean[parent[row]] += expected
        best[parent[row]] += best[choice] if free else best_if_locked
        for slot in range(first, end):
            response = 1.0 if slot == choice else 0.0
            best[slot] = response if free else strategy[slot]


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

    The search follows the `script` to each history of the information state, takes every action
    there, and then follows the strategy. On the way there, a visit's mark is the number of the
    script's turns behind it. Afterwards it is the script's length plus the action that was taken.

    It goes on from a stack of this `height`, or starts `_ANEW`. Returns the stack's new height,
    which is 0 at the end.
    """
    top = traversal.begin(packed, stack, 0) if height < 0 else unsigned(height)
    turns = unsigned(len(script))
    for _ in range(_VISITS_A_CALL):
        if top == 0:
            break
        top -= ONE
        visit = stack.visit[top]
        position = packed.arrival[visit.edge]
        mark = unsigned(visit.mark)
        reach = visit.reach
        past_script = mark >= turns
        if past_script and not position.open:
            sums[mark - turns] += reach * packed.sure[player, visit.edge]
        elif position.actions > 0:
            fork, slot = traversal.enter(packed, stack, top, position)
            if past_script or position.actor != player:
                for a in range(position.actions):
                    onward = reach * traversal.probability(packed, strategy, position, slot, a)
                    if onward > 0.0:
                        top = traversal.push(stack, top, position, fork, slot, a, mark, onward)
            elif position.token == script[mark, TOKEN]:
                if mark + ONE < turns:
                    taken = script[mark, ACTION]
                    top = traversal.push(stack, top, position, fork, slot, taken, mark + ONE, reach)
                else:  # This history is in the information state.
                    sums[-1] += reach
                    for a in range(position.actions):
                        top = traversal.push(stack, top, position, fork, slot, a, turns + a, reach)
    return int(top)
