"""What a policy would play at a state, and what each move is worth."""

import functools

import numpy as np
import pyspiel

from vr_mccfr import display
from vr_mccfr.backends import planning, poker_tools
from vr_mccfr.backends.protocol import Judge, NoBestResponseError
from vr_mccfr.games import facts
from vr_mccfr.games.poker import reading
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
        self._policy = policy
        self._solver = solver
        self._verify = verify
        self._refusal: NoBestResponseError | None = None  # kept, so that set-up fails only once

    def hint(self, state: pyspiel.State, names: list[str]) -> str:
        """Returns a line for each legal move: its name, how often it is played, and its value."""
        probabilities = self._policy.action_probabilities(state)
        pairs = zip(names, probabilities.values(), strict=True)
        lines = [f"  {name}: played {probability:.1%}" for name, probability in pairs]
        verified = index_of(self._policy).verified
        notes = []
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
                valued = zip(lines, values, strict=True)
                lines = [f"{line}, worth {value:+.4g}" for line, value in valued]
                verified = verified and judge.verified
        marked = [display.marked(line, verified) for line in lines]
        return "\n".join(marked + notes)

    @functools.cached_property
    def _judged(self) -> tuple[Judge, Floats]:
        """A judge, and the policy as a strategy for it. Raises `NoBestResponseError` for none."""
        policy = self._policy
        solver = self._solver
        if solver is None:
            cards_judge = poker_tools.judge_of(index_of(policy), thread_pool.cores())
            if cards_judge is not None:
                return cards_judge, strategy_of(policy)
            if not reading.is_spot(policy.game):
                return self._judged_on_a_new_model()
            # Locking both players to the policy puts it on the cards backend.
            solver = Solver(policy.game, "fastest", locked={0: policy, 1: policy})
        engine = engine_of(solver)
        return engine.judge(), engine.backend.average()

    def _judged_on_a_new_model(self) -> tuple[Judge, Floats]:
        """Builds a model of the game, and fills a strategy by asking the policy at every row."""
        policy = self._policy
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
