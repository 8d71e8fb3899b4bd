"""What a policy would play at a state, and what each move is worth."""

import functools

import numpy as np
import pyspiel

from vr_mccfr.backends import planning
from vr_mccfr.backends.protocol import Judge, NoBestResponseError
from vr_mccfr.games import facts, states
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import thread_pool
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of


class Adviser:
    """Values need a judge, which is set up at the first hint: the solver's, if there is one."""

    def __init__(self, policy: Policy, solver: Solver | None) -> None:
        self._policy, self._solver = policy, solver

    def hint(self, state: pyspiel.State) -> str:
        player, odds = state.current_player(), self._policy.action_probabilities(state)
        names = [" ".join(name.split()) for name in states.action_names(state, player, list(odds))]
        lines = [f"  {name}: played {p:.1%}" for name, p in zip(names, odds.values(), strict=True)]
        if self._judged is None:
            return "\n".join([*lines, "  The game has no exact values."])
        judge, strategy = self._judged
        if (values := judge.action_values(strategy, state, player)) is None:
            return "\n".join(
                [*lines, "  The policy never comes here, so the moves have no values."]
            )
        return "\n".join(f"{line}, worth {v:+.4g}" for line, v in zip(lines, values, strict=True))

    @functools.cached_property
    def _judged(self) -> tuple[Judge, Floats] | None:
        policy = self._policy
        try:
            if self._solver is not None:
                engine = engine_of(self._solver)
                return engine.judge(), engine.backend.average()
            index, judge = planning.judge(facts.inspect(policy.game), thread_pool.cores())
        except NoBestResponseError:
            return None

        def ask(state: pyspiel.State) -> list[float]:
            return list(policy.action_probabilities(state).values())

        return judge, np.nan_to_num(index.tabulate(ask, policy.player_ids, everywhere=True))
