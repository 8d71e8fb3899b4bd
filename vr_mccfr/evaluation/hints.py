"""What a policy would play at a state, and what each move is worth."""

import functools

import numpy as np
import pyspiel

from vr_mccfr import display
from vr_mccfr.backends import planning, poker_tools
from vr_mccfr.backends.protocol import Judge, NoBestResponseError
from vr_mccfr.games import facts, moves
from vr_mccfr.policy import Policy, index_of, strategy_of
from vr_mccfr.runtime import thread_pool
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of


class Adviser:
    """Writes the hints of `play`.

    The values come from the solver's judge if there is a solver. Otherwise a judge is set up at the
    first hint, and `verify` means for it what it does for a `Solver`.
    """

    def __init__(self, policy: Policy, solver: Solver | None, verify: bool | None = None) -> None:
        self._policy, self._solver, self._verify = policy, solver, verify
        self._refusal: NoBestResponseError | None = None

    def hint(self, state: pyspiel.State) -> str:
        """Returns a line for each legal move: how often the policy plays it, and its value."""
        probabilities = self._policy.action_probabilities(state)
        lines = [
            f"  {moves.short_name(state, a)}: played {p:.1%}" for a, p in probabilities.items()
        ]
        verified, notes = index_of(self._policy).verified, []
        try:
            judge, strategy = self._judged
            values = judge.action_values(strategy, state, state.current_player())
        except NoBestResponseError:
            notes.append("  There is no exact best response, so the moves have no values.")
        else:
            if values is None:
                note = "  The policy never comes here, so the moves have no values."
                notes.append(display.marked(note, judge.verified))
            else:
                lines = [f"{line}, worth {v:+.4g}" for line, v in zip(lines, values, strict=True)]
                verified = verified and judge.verified
        return "\n".join([*(display.marked(line, verified) for line in lines), *notes])

    @functools.cached_property
    def _judged(self) -> tuple[Judge, Floats]:
        """A judge, and the policy as a strategy for it. Raises `NoBestResponseError` for none."""
        policy = self._policy
        if self._solver is not None:
            engine = engine_of(self._solver)
            return engine.judge(), engine.backend.average()
        if (judge := poker_tools.judge_of(index_of(policy), thread_pool.cores())) is not None:
            return judge, strategy_of(policy)
        if self._refusal is not None:
            raise self._refusal
        try:
            index, judge = planning.judge(
                facts.inspect(policy.game), thread_pool.cores(), self._verify
            )
        except NoBestResponseError as error:
            self._refusal = error
            raise

        def ask(state: pyspiel.State) -> list[float]:
            return list(policy.action_probabilities(state).values())

        return judge, np.nan_to_num(index.tabulate(ask, policy.player_ids, everywhere=True))
