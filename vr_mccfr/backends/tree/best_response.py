"""NashConv by an exact best response in sequence form."""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.tree import payoffs
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm
from vr_mccfr.runtime.jit import (
    ONE,
    Flags,
    Floats,
    Indices,
    bind,
    indices,
    kernel,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.simd import maximum


class _Responder(NamedTuple):
    """The game as a best responder sees it, and what a response leaves behind."""

    form: SequenceForm
    same_form: bool  # whether that is the policy's own
    actions: Indices  # [slots] how many the slot's row has
    shortfall: Floats  # [slots] what the action loses against the best one, over all its sequences
    follows: Indices  # [slots] the policy's slot, where the responder is locked to it; else 0


class BestResponse:
    """Rates strategies over the slots of `tree`.

    Responders know what they know in `real`: the same game under its own information states,
    which is `tree` itself unless the solver uses an abstraction. `locked` is [rows of `tree`],
    and marks those at which a responder must play as the strategy does.
    """

    def __init__(self, tree: Tree, real: Tree, locked: Flags | None) -> None:
        self._policy = sequence_form.build(tree)
        form = self._policy if real is tree else sequence_form.build(real, opponents=tree)
        start = real.infostates.start
        sizes = np.diff(start, prepend=0).astype(np.int64)
        actions = indices(np.repeat(sizes, sizes))
        follows = np.zeros(len(actions), np.uint32)
        if locked is not None and locked.any():
            edges = np.flatnonzero(
                (tree.slot >= tree.players) & (tree.slot < tree.infostates.start[-1])
            )
            edges = edges[locked[tree.row[tree.parent[edges]]]]
            follows[real.slot[edges]] = tree.slot[edges]
        self._responder = _Responder(form, real is tree, actions, np.zeros(len(actions)), follows)
        self._players = tree.players
        self._nash_conv = bind(
            _nash_conv, self._policy, self._responder, tree.uniform, tree.uniform
        )
        self._forgetful_rows = None if real.recall[1] else start[:-1]
        self._rounding = 1e-12 * np.abs(tree.payoff).max()

    def rate(self, strategy: Floats) -> Rating | None:
        """Returns a strategy's rating, or None if imperfect recall makes it inexact.

        The responders here forget nothing, which under imperfect recall gives only a bound. The
        bound is met if every information state has an action that is best however it was reached.
        """
        self._responder.shortfall[:] = 0.0
        values = np.zeros(2 * self._players)  # under the strategy, then by best responses
        value = float(self._nash_conv(self._policy, self._responder, strategy, values))
        if self._forgetful_rows is not None:
            least = np.minimum.reduceat(self._responder.shortfall, self._forgetful_rows)
            if least.sum() > self._rounding:
                return None
        return Rating(
            values[: self._players].tolist(), values[self._players :].tolist(), max(value, 0.0)
        )


@kernel
@short_loops
def _nash_conv(
    policy: SequenceForm, responder: _Responder, strategy: Floats, values: Floats
) -> float:
    """Returns NashConv. Adds each player's value to `values[:players]`, and the best after it."""
    players = unsigned(len(policy.first) - 1)
    for player in range(players):
        sequence_form.realize(policy, strategy, player)
    form = responder.form
    value = responder.form.value
    total = 0.0
    for player in range(players):
        empty = form.first[player]
        end = form.first[player + ONE]
        for s in range(empty, end):
            value[s] = payoffs.value_of(form.payoffs, s, policy.reach)
        for s in range(policy.first[player], policy.first[player + ONE]):
            if responder.same_form:
                earned = policy.reach[s] * value[s]
            else:
                earned = policy.reach[s] * payoffs.value_of(policy.payoffs, s, policy.reach)
            total -= earned
            values[player] += earned
        # From the bottom up. The sequences of one decision are consecutive.
        first = unsigned(end)
        while first > empty + ONE:
            actions = responder.actions[form.slot[first - ONE]]
            first -= actions
            if responder.follows[form.slot[first]]:
                for a in range(actions):
                    odds = strategy[responder.follows[form.slot[first + a]]]
                    value[form.parent[first]] += odds * value[first + a]
                continue
            best = value[first]
            for a in range(ONE, actions):
                best = maximum(best, value[first + a])
            for a in range(actions):
                responder.shortfall[form.slot[first + a]] += best - value[first + a]
            value[form.parent[first]] += best
        total += value[empty]
        values[players + player] = value[empty]
    return total
