"""What `solve` says about a policy, and who says it."""

from typing import Any

from absl import flags
from open_spiel.python.algorithms import exploitability

from vr_mccfr import games
from vr_mccfr.backends.protocol import NoBestResponseError
from vr_mccfr.commands import shared_flags
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.solver import Solver

_OPEN_SPIEL_HISTORIES = 300_000


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_bool(
        "open_spiel_check",
        None,
        "Whether OpenSpiel's own module rates the result. It is slow, so by default it does for "
        f"games of up to {_OPEN_SPIEL_HISTORIES:,} histories.",
        values,
    )
    meaning = "Games to play against uniform play, where there is no exact best response."
    shared_flags.define_count(values, "match_games", 400, meaning)


class Rater:
    def __init__(self, solver: Solver, values: Any) -> None:
        self._solver, self._values = solver, values
        self._measure = games.measure_name(solver.game)
        self._refusal: str | None = None
        try:
            self._histories = solver._get_judge().histories
        except NoBestResponseError as error:
            self._refusal = str(error).rpartition(" Rate the policy")[0]

    def progress_line(self) -> str:
        solver = self._solver
        rated = "" if self._refusal else f"{self._measure} {solver._distance():.6g}, "
        return (
            f"Iteration {solver.iterations:,}: {rated}{len(solver._backend.index()):,} "
            f"information states, {solver._backend.nbytes() / 2**20:,.1f} MB"
        )

    def conclude(self) -> None:
        solver, game = self._solver, self._solver.game
        if not games.has_exploitability(game):
            print("The game is not two-player constant-sum, so no equilibrium is promised.")
        if self._refusal:
            print(self._refusal, flush=True)
            match = head_to_head(game, solver.average_policy(), games=self._values.match_games)
            print(f"Payoff against uniform play: {match}")
            return
        wanted = self._values.open_spiel_check
        if not game.get_type().provides_information_state_string:
            reason = "OpenSpiel's module needs information-state strings"
        elif wanted or (wanted is None and self._histories <= _OPEN_SPIEL_HISTORIES):
            try:
                value = self._ask_open_spiel()
            except RecursionError:
                reason = "the game is too deep for OpenSpiel's module"
            else:
                print(f"Final {self._measure}, by OpenSpiel's exploitability module: {value:.6g}")
                return
        else:
            reason = "--open_spiel_check asks OpenSpiel's module"
        value = solver._distance()
        print(f"Final {self._measure}, by the compiled best response ({reason}): {value:.6g}")

    def _ask_open_spiel(self) -> float:
        game, policy = self._solver.game, self._solver.average_policy()
        if games.has_exploitability(game):
            return exploitability.exploitability(game, policy)
        return exploitability.nash_conv(game, policy)
