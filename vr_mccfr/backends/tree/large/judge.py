"""Rates strategies on a large game's sequence form."""

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Rating
from vr_mccfr.backends.tree import best_response
from vr_mccfr.backends.tree.large.leaves import Weigher
from vr_mccfr.backends.tree.large.model import Model
from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm
from vr_mccfr.runtime.jit import Flags, Floats, kernel, unsigned

_SECONDS_A_TERM = 2e-9  # of a sum over the leaves, for one player's reach; set on the high side


class LargeJudge:
    """The `Judge` of a `Model`. At [rows] `locked` ones, a responder must follow the strategy."""

    verified = True

    def __init__(self, model: Model, threads: int, locked: Flags | None = None) -> None:
        self.histories = model.histories
        self._model = model
        self._weigher = Weigher(model.sequences, model.leaves, threads)
        start = model.rows.infostates.start
        self._responder = best_response.new_responder(self._weigher.form, start)
        if locked is not None and locked.any():
            slots = start[0] + np.flatnonzero(np.repeat(locked, np.diff(start)))
            self._responder.follows[slots] = slots

    def seconds(self, strategy: Floats | None) -> float:
        """Returns a high guess at the time of a rating, which is about that of an iteration."""
        terms = self._model.leaves.own.size * self._model.facts.players
        return _SECONDS_A_TERM * (terms + 10 * len(self._model.sequences.parent))

    def rate(self, strategy: Floats) -> Rating:
        """Returns each player's value, and what each could gain by a best response."""
        form = self._weigher.form
        self._weigher.realize(strategy)
        values = []
        best = []
        for player in range(self._model.facts.players):
            own = self._weigher.weigh(player)
            values.append(float((form.value[own] * form.reach[own]).sum()))
            best.append(float(_respond(self._responder, strategy, player)))
        return Rating(values, best, max(sum(best) - sum(values), 0.0))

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
        self._weigher.realize(strategy)

        def counterfactual(weight: Floats) -> Floats:
            self._weigher.weigh(player, weight)
            by_slot = np.zeros(len(strategy))
            _carry_up(self._weigher.form, strategy, player, by_slot)
            return by_slot[slots]

        reach = counterfactual(model.chance)
        return (
            (counterfactual(model.leaves.weight[player]) / reach).tolist() if reach.all() else None
        )


@kernel
def _respond(responder: best_response.Responder, strategy: Floats, player: int) -> float:
    return best_response.respond(responder, strategy, unsigned(player))


@kernel
def _carry_up(form: SequenceForm, strategy: Floats, player: int, by_slot: Floats) -> None:
    sequence_form.carry_up(form, strategy, unsigned(player), by_slot)
