"""In place of `open_spiel.python.algorithms.outcome_sampling_mccfr`."""

from typing import Any

import pyspiel

from vr_mccfr.algorithms import _base
from vr_mccfr.algorithms._sampler import DropInSampler
from vr_mccfr.games import keys, states
from vr_mccfr.runtime import errors

__all__ = ["OutcomeSamplingSolver"]

_EXPLORATION = 0.6  # OpenSpiel's ε: the share of the uniform strategy in the sampling policy


class OutcomeSamplingSolver(DropInSampler):
    """Outcome sampling with a learned baseline, or with `_baseline` if that is overridden.

    Without `seed`, NumPy's global generator supplies one.
    """

    _HONOURED = DropInSampler._HONOURED | {"_expl", "_baseline"}

    def __init__(self, game: pyspiel.Game, *, seed: int | None = None) -> None:
        self._expl = _EXPLORATION
        self._vr_rows: dict[str, list[Any]] = {}  # by key, the `info_state` that `_baseline` gets
        options = self._vr_baseline_options()
        super().__init__(game, seed, sampling="outcome", epsilon=_EXPLORATION, **options)

    def _baseline(self, state: pyspiel.State, info_state: list[Any], aidx: int) -> float:
        """A guess at the updating player's payoff after the legal action number `aidx`."""
        return 0

    def _vr_baseline_options(self) -> dict[str, Any]:
        """Returns the options that make a `Solver` use `_baseline`, or none if it is the default.

        Only a streamed solver asks anew at each visit, as a baseline that changes needs.
        """
        if getattr(self._baseline, "__func__", None) is _NO_BASELINE:
            return {}
        return {"baseline": self._vr_ask_baseline, "backend": "streaming", "averaging": "sampled"}

    def _vr_follow_settings(self) -> None:
        solver = self._vr_solver
        options = self._vr_baseline_options()
        if options and not callable(solver.config.baseline):
            self._vr_table.rebuild(**options)
        if self._expl != solver.config.epsilon:
            _base.retune(solver, epsilon=errors.positive_number("_expl", self._expl, most=1))

    def _vr_ask_baseline(self, state: pyspiel.State, player: int, action: int) -> float:
        """Answers the `Solver`'s option `baseline` by calling `_baseline` as OpenSpiel does.

        Its `info_state` is the list [regrets, weights], here with read-only copies of the row.
        """
        actor = states.actor(state)
        if actor < 0:  # OpenSpiel has no baseline for chance.
            return 0.0
        legal = states.legal(state)
        key = keys.key_function(self._game, None)(state, actor)
        info_state = self._vr_rows.setdefault(key, [])  # As in OpenSpiel, one list for all visits.
        if action == legal[0]:  # One copy serves all the actions of a visit.
            info_state[:2] = self._vr_table.row(actor, key, len(legal))
            for array in info_state[:2]:
                array.flags.writeable = False
        return self._baseline(state, info_state, legal.index(action))


_NO_BASELINE = OutcomeSamplingSolver._baseline
