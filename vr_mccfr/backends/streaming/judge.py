"""Rates a streamed run on the tree of a game that is small enough to walk after all."""

from collections.abc import Callable

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Rating, UnfitError, no_best_response
from vr_mccfr.backends.streaming.locked import Locked
from vr_mccfr.backends.string_index import InfoStates
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.judge import index_of, judge_for
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats


class WalkedJudge:
    """The `Judge` of a streamed run, which plays uniformly wherever it has not been."""

    verified = True

    def __init__(
        self, facts: Facts, limit: int, rows: Callable[[], InfoStates], locked: Locked | None
    ) -> None:
        if facts.own_key is None:
            raise no_best_response(facts.title, "it does not say what its players know")
        try:
            tree = flat.of_game(facts, facts.key, limit)
        except UnfitError as error:
            raise no_best_response(facts.title, error) from None

        def ask(state: pyspiel.State) -> list[float] | None:
            entry = locked.at(state, state.current_player()) if locked else None
            return entry.probabilities if entry else None

        players = list(range(facts.players)) if locked else []
        self._fixed = index_of(facts, tree).tabulate(ask, players, everywhere=True)
        self._judge = judge_for(facts, tree, ~np.isnan(self._fixed[tree.infostates.start[:-1]]))
        self._rows, self.histories = rows, len(tree)

    def seconds(self, strategy: Floats | None) -> float:
        """Returns the cost of a rating on the tree."""
        return self._judge.seconds(None)

    def rate(self, strategy: Floats) -> Rating:
        """Returns each player's value, and what each could gain by a best response."""
        return self._judge.rate(self._translated(strategy))

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given what the player knows, or None if unreached."""
        return self._judge.action_values(self._translated(strategy), state, player)

    def _translated(self, strategy: Floats) -> Floats:
        learned = self._rows().translate(strategy, self._judge.tree.infostates)
        return np.where(np.isnan(self._fixed), learned, self._fixed)
