"""NashConv by an exact best response in sequence form."""

import numpy as np

from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm, Sequences
from vr_mccfr.runtime.jit import ONE, Floats, Indices, indices, kernel, short_loops, unsigned
from vr_mccfr.runtime.simd import maximum
from vr_mccfr.runtime.thread_pool import ThreadPool


class BestResponse:
    """Rates strategies over the slots of one sequence form, by responders who know another.

    Args:
        policy: the game as the strategy's players know it.
        responder: the game under its own information states. That is `policy` itself, unless the
            solver uses an abstraction.
        start: [rows + 1] the first slot of each of the responder's rows.
        follows: [their slots] the strategy's slot, where a lock makes them play as it does; else 0.
        rounding: under imperfect recall, a loss that counts as none. Otherwise it is None.
        threads: how many may share a sum.
    """

    def __init__(
        self,
        policy: SequenceForm,
        responder: SequenceForm,
        start: Indices,
        follows: Indices,
        rounding: float | None = None,
        threads: int = 1,
    ) -> None:
        self._policy = policy
        self._responder = responder
        self._start = start
        self._follows = follows
        self._rounding = rounding
        self.pool = ThreadPool(threads)
        sizes = np.diff(start, prepend=0).astype(np.int64)
        self._actions = indices(np.repeat(sizes, sizes))  # [slots] how many the slot's row has

    def rate(self, strategy: Floats) -> Rating | None:
        """Returns a strategy's rating, or None if imperfect recall makes it inexact.

        The responders here forget nothing, which under imperfect recall gives only a bound. The
        bound is met if every information state has an action that is best however it was reached.
        """
        policy = self._policy
        responder = self._responder
        first = policy.sequences.first
        sequence_form.realize_players(policy, strategy, 0, len(first) - 1)
        shortfall = np.zeros(len(self._actions))
        values = []
        best = []
        for player in range(len(first) - 1):
            at_leaves = sequence_form.sum_leaves(policy, player, policy.reach, self.pool)
            values.append(
                float((at_leaves * policy.reach[first[player] : first[player + 1]]).sum())
            )
            if responder is not policy:
                sequence_form.sum_leaves(responder, player, policy.reach, self.pool)
            choices = self._actions, self._follows, strategy, shortfall
            best.append(float(_respond(responder.sequences, responder.value[0], player, *choices)))
        if self._rounding is not None:
            least_loss = np.minimum.reduceat(shortfall, self._start[:-1])
            if least_loss.sum() > self._rounding:
                return None
        return Rating(values, best, max(sum(best) - sum(values), 0.0))


@kernel
@short_loops
def _respond(
    sequences: Sequences,
    value: Floats,
    player: int,
    actions: Indices,
    follows: Indices,
    strategy: Floats,
    shortfall: Floats,
) -> float:
    """Returns what a player's best response earns, given the [sequences] `value` of their leaves.

    It adds to [slots] `shortfall` what each action loses against the best one.
    """
    empty = sequences.first[player]
    first = unsigned(sequences.first[player + 1])
    while first > empty + ONE:  # from the bottom up; the sequences of a decision are consecutive
        count = actions[sequences.slot[first - ONE]]
        first -= count
        parent = sequences.parent[first]
        if follows[sequences.slot[first]]:
            for a in range(count):
                value[parent] += strategy[follows[sequences.slot[first + a]]] * value[first + a]
            continue
        best = value[first]
        for a in range(ONE, count):
            best = maximum(best, value[first + a])
        for a in range(count):
            shortfall[sequences.slot[first + a]] += best - value[first + a]
        value[parent] += best
    return float(value[empty])
