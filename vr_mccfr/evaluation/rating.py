"""Rating any OpenSpiel policy by an exact best response."""

from typing import Any

import numpy as np

from vr_mccfr.backends import locks, planning
from vr_mccfr.backends.protocol import no_best_response
from vr_mccfr.games import facts, keys, loading

AFFORDABLE_SECONDS = 60  # `solve` and `compare` play matches in place of a costlier rating.


class Rater:
    """Holds a model of one game. Raises `NoBestResponseError` if there can be none."""

    def __init__(self, game: Any, threads: int = 1) -> None:
        if keys.own_key(game) is None:
            raise no_best_response(loading.title(game), "it does not say what its players know")
        self._facts = facts.inspect(game)
        self._index, self._judge = planning.judge(self._facts, threads)

    def nash_conv(self, policy: Any) -> float:
        def ask(state: Any) -> list[float] | None:
            return locks.distribution(state, policy.action_probabilities(state))

        strategy = self._index.tabulate(ask, list(range(self._facts.players)))
        return self._judge.rate(np.nan_to_num(strategy)).nash_conv
