"""Rates strategies on a large game's sequence form."""

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.tree.best_response import BestResponse
from vr_mccfr.backends.tree.large.model import Model
from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm, Sequences
from vr_mccfr.runtime.jit import Flags, Floats, indices, kernel

_SECONDS_A_TERM = 2e-9  # of a sum over the leaves, for one player's reach; set on the high side


class LargeJudge:
    """The `Judge` of a `Model`. At [rows] `locked` ones, a responder must follow the strategy."""

    verified = True

    def __init__(self, model: Model, threads: int, locked: Flags | None = None) -> None:
        self.histories = model.histories
        self._model = model
        self._form = sequence_form.new_form(model.sequences, model.leaves)
        start = model.rows.infostates.start
        follows = np.zeros(start[-1], np.uint32)
        if locked is not None and locked.any():
            is_locked = np.repeat(locked, np.diff(start))
            follows[start[0] :] = indices(np.arange(start[0], start[-1])) * is_locked
        self._best_response = BestResponse(self._form, self._form, start, follows, threads=threads)

    def seconds(self, strategy: Floats | None) -> float:
        """Returns a high guess at the time of a rating, which is about that of an iteration."""
        terms = self._model.leaves.own.size * self._model.facts.players
        return _SECONDS_A_TERM * (terms + 10 * len(self._model.sequences.parent))

    def rate(self, strategy: Floats) -> Rating:
        """Returns each player's value, and what each could gain by a best response."""
        rating = self._best_response.rate(strategy)
        assert rating is not None  # Nothing is forgotten.
        return rating

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given what the player knows, or None if unreached.

        That is its counterfactual value, over the one that it would have if every payoff were 1.
        """
        model = self._model
        row = model.rows.infostates.find(player, model.facts.key(state, player))
        if row is None:
            return None
        slots = model.rows.infostates.slots(row)
        first = int(np.flatnonzero(model.sequences.slot == slots.start)[0])
        wanted = slice(first, first + int(slots.stop - slots.start))
        sequence_form.realize_players(self._form, strategy, 0, model.facts.players)
        paying_1 = model.leaves._replace(weight=np.tile(model.chance, (model.facts.players, 1)))
        reach = self._counterfactual(self._form._replace(leaves=paying_1), strategy, player)[wanted]
        if not reach.all():
            return None
        return (self._counterfactual(self._form, strategy, player)[wanted] / reach).tolist()

    def _counterfactual(self, form: SequenceForm, strategy: Floats, player: int) -> Floats:
        sequence_form.sum_leaves(form, player, form.reach, self._best_response.pool)
        _carry_up(form.sequences, form.value[0], strategy, player)
        return form.value[0].copy()


@kernel
def _carry_up(sequences: Sequences, value: Floats, strategy: Floats, player: int) -> None:
    for s in range(np.int64(sequences.first[player + 1]) - 1, sequences.first[player], -1):
        value[sequences.parent[s]] += strategy[sequences.slot[s]] * value[s]
