"""What `solve` says about a policy, and who says it."""

from typing import Any

from absl import flags

from vr_mccfr import games
from vr_mccfr.backends.protocol import NoBestResponseError
from vr_mccfr.commands import open_spiel_check, shared_flags
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.solver import Solver

_OPEN_SPIEL_HISTORIES = 300_000


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_bool(
        "open_spiel_check",
        None,
        "Whether OpenSpiel's own module rates the result. It is slow, so by default it does for "
        f"games of up to {_OPEN_SPIEL_HISTORIES:,} histories. It needs perfect recall.",
        values,
    )
    meaning = "Games to play against uniform play, where there is no exact best response."
    shared_flags.define_count(values, "match_games", 400, meaning)


class Rater:
    def __init__(self, solver: Solver, values: Any) -> None:
        self._solver, self._values = solver, values
        self._measure = games.measure_name(solver.game)
        self._refusal: str | None = None  # why the latest rating failed
        try:
            self._histories = solver._get_judge().histories
        except NoBestResponseError as error:
            self._refusal = cause(error)

    def progress_line(self) -> str:
        solver, value = self._solver, self._rate()
        rated = "" if value is None else f"{self._measure} {value:.6g}, "
        return (
            f"Iteration {solver.iterations:,}: {rated}{len(solver._backend.index()):,} "
            f"information states, {solver._backend.nbytes() / 2**20:,.1f} MB"
        )

    def conclude(self) -> None:
        solver, game = self._solver, self._solver.game
        if not games.has_exploitability(game):
            print("The game is not two-player constant-sum, so no equilibrium is promised.")
        value = self._rate()
        if value is None:
            print(self._refusal, flush=True)
            match = head_to_head(game, solver.average_policy(), games=self._values.match_games)
            print(f"Payoff against uniform play: {match}")
            return
        try:
            value, judge = self._ask_open_spiel(), "OpenSpiel's exploitability module"
        except open_spiel_check.UnsuitableError as reason:
            judge = f"the compiled best response ({reason})"
        print(f"Final {self._measure}, by {judge}: {value:.6g}")

    def _rate(self) -> float | None:
        """Under imperfect recall, the judge may rate one policy and refuse the next."""
        try:
            return self._solver._distance()
        except NoBestResponseError as error:
            self._refusal = cause(error)
            return None

    def _ask_open_spiel(self) -> float:
        game, wanted = self._solver.game, self._values.open_spiel_check
        if not game.get_type().provides_information_state_string:
            reason = "OpenSpiel's module needs information-state strings"
        elif wanted or (wanted is None and self._histories <= _OPEN_SPIEL_HISTORIES):
            return open_spiel_check.rate(game, self._solver.average_policy())
        else:
            reason = "--open_spiel_check asks OpenSpiel's module"
        raise open_spiel_check.UnsuitableError(reason)


def cause(refusal: NoBestResponseError) -> str:
    """Without the advice, which is for Python."""
    return str(refusal).partition(" Rate the policy")[0]
