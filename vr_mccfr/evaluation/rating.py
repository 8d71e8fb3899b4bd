"""Rating any OpenSpiel policy by an exact best response."""

from typing import Any

from vr_mccfr.backends.keyed import KeyedIndex
from vr_mccfr.backends.protocol import no_best_response
from vr_mccfr.backends.tree import judge
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES
from vr_mccfr.games import facts, keys, loading


class Rater:
    """Holds a model of one game. Raises `NoBestResponseError` if there can be none."""

    def __init__(self, game: Any) -> None:
        if keys.own_key(game) is None:
            raise no_best_response(loading.title(game), "it does not say what its players know")
        found = facts.inspect(game)
        self._judge = judge.judge_for(found, DEFAULT_MAX_HISTORIES)
        self._index = KeyedIndex.of(found, self._judge.infostates, complete=True)

    def nash_conv(self, policy: Any) -> float:
        return self._judge.nash_conv(self._index.tabulate(policy.action_probabilities))
