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
    inlined,
    kernel,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.simd import maximum


class Responder(NamedTuple):
    """The game as a best responder sees it, and what a response leaves behind."""

    form: SequenceForm
    actions: Indices  # [slots] how many the slot's row has
    follows: Indices  # [slots] the policy's slot, where the responder is locked to it; else 0
    shortfall: Floats  # [slots] what the action loses against the best one, over all its sequences


def new_responder(form: SequenceForm, start: Indices) -> Responder:
    """Returns one who is locked nowhere. `start` is [rows + 1] each row's first slot."""
    sizes = np.diff(start, prepend=0).astype(np.int64)
    slots = start[-1]
    return Responder(
        form, indices(np.repeat(sizes, sizes)), np.zeros(slots, np.uint32), np.zeros(slots)
    )


@inlined
@short_loops
def respond(responder: Responder, strategy: Floats, player: int) -> float:
    """Returns what a player's best response earns, given the payoffs' sums in `form.value`."""
    sequences = responder.form.sequences
    value = responder.form.value
    empty = sequences.first[player]
    first = unsigned(sequences.first[player + ONE])
    while first > empty + ONE:  # from the bottom up; the sequences of a decision are consecutive
        actions = responder.actions[sequences.slot[first - ONE]]
        first -= actions
        parent = sequences.parent[first]
        if responder.follows[sequences.slot[first]]:
            for a in range(actions):
                odds = strategy[responder.follows[sequences.slot[first + a]]]
                value[parent] += odds * value[first + a]
            continue
        best = value[first]
        for a in range(ONE, actions):
            best = maximum(best, value[first + a])
        for a in range(actions):
            responder.shortfall[sequences.slot[first + a]] += best - value[first + a]
        value[parent] += best
    return float(value[empty])


class BestResponse:
    """Rates strategies over the slots of `tree`.

    Responders know what they know in `real`: the same game under its own information states,
    which is `tree` itself unless the solver uses an abstraction. `locked` is [rows of `tree`],
    and marks those at which a responder must play as the strategy does.
    """

    def __init__(self, tree: Tree, real: Tree, locked: Flags | None) -> None:
        self._policy = sequence_form.of_tree(tree)
        self._same_form = real is tree
        form = self._policy if real is tree else sequence_form.of_tree(real, opponents=tree)
        self._responder = new_responder(form, real.infostates.start)
        if locked is not None and locked.any():
            is_by_a_player = (tree.slot >= tree.players) & (tree.slot < tree.infostates.start[-1])
            edges = np.flatnonzero(is_by_a_player)
            edges = edges[locked[tree.row[tree.parent[edges]]]]
            self._responder.follows[real.slot[edges]] = tree.slot[edges]
        self._players = tree.players
        floats = tree.uniform  # Only the type of this matters.
        self._nash_conv = bind(_nash_conv, self._policy, self._responder, True, floats, floats)
        self._forgetful_rows = None if real.recall[1] else real.infostates.start[:-1]
        self._rounding = 1e-12 * np.abs(tree.payoff).max()

    def rate(self, strategy: Floats) -> Rating | None:
        """Returns a strategy's rating, or None if imperfect recall makes it inexact.

        The responders here forget nothing, which under imperfect recall gives only a bound. The
        bound is met if every information state has an action that is best however it was reached.
        """
        self._responder.shortfall[:] = 0.0
        values = np.zeros(2 * self._players)  # under the strategy, then by best responses
        gain = self._nash_conv(self._policy, self._responder, self._same_form, strategy, values)
        if self._forgetful_rows is not None:
            least = np.minimum.reduceat(self._responder.shortfall, self._forgetful_rows)
            if least.sum() > self._rounding:
                return None
        as_played = values[: self._players].tolist()
        return Rating(as_played, values[self._players :].tolist(), max(float(gain), 0.0))


@kernel
@short_loops
def _nash_conv(
    policy: SequenceForm, responder: Responder, same_form: bool, strategy: Floats, values: Floats
) -> float:
    """Returns NashConv. Adds each player's value to `values[:players]`, and the best after it."""
    players = unsigned(len(policy.sequences.first) - 1)
    for player in range(players):
        sequence_form.realize(policy, strategy, player)
    form = responder.form
    total = 0.0
    for player in range(players):
        for s in range(form.sequences.first[player], form.sequences.first[player + ONE]):
            form.value[s] = payoffs.value_of(form.payoffs, s, policy.reach)
        for s in range(policy.sequences.first[player], policy.sequences.first[player + ONE]):
            if same_form:
                earned = policy.reach[s] * form.value[s]
            else:
                earned = policy.reach[s] * payoffs.value_of(policy.payoffs, s, policy.reach)
            total -= earned
            values[player] += earned
        values[players + player] = respond(responder, strategy, player)
        total += values[players + player]
    return total
