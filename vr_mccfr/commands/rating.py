"""What `solve` says about a policy, and who says it."""

import math
import time
from typing import Any

from absl import flags

from vr_mccfr import games
from vr_mccfr.backends.protocol import NoBestResponseError, Rating
from vr_mccfr.commands import open_spiel_check, shared_flags
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.evaluation.rating import AFFORDABLE_SECONDS
from vr_mccfr.solver import Solver, engine_of

_OPEN_SPIEL_HISTORIES = 300_000
_QUICK_SECONDS = 2  # A progress line waits this long for a rating, or as long as the solving took.


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_bool(
        "open_spiel_check",
        None,
        "Whether OpenSpiel's own module rates the result. It is slow, so by default it does for "
        f"games of up to {_OPEN_SPIEL_HISTORIES:,} histories. It needs perfect recall.",
        values,
    )
    meaning = "If an exact rating would take longer than this, play matches in its place."
    flags.DEFINE_float("rating_seconds", AFFORDABLE_SECONDS, meaning, flag_values=values)
    meaning = "Games to play against uniform play, where there is no exact best response."
    shared_flags.define_count(values, "match_games", 400, meaning)


class Rater:
    def __init__(self, solver: Solver, values: Any) -> None:
        self._solver, self._values = solver, values
        self._measure = games.measure_name(solver.game)
        self._refusal: str | None = None  # why the latest rating failed
        self._latest: tuple[int, Rating] | None = None  # and its iteration
        self._since = time.perf_counter()
        try:
            self._histories = engine_of(solver).judge().histories
        except NoBestResponseError as error:
            self._refusal = cause(error)

    def progress_line(self) -> str:
        solver, rating = (
            self._solver,
            self._rate(max(_QUICK_SECONDS, time.perf_counter() - self._since)),
        )
        rated = "" if rating is None else f"{self._measure} {self._distance(rating):.6g}, "
        return (
            f"Iteration {solver.iterations:,}: {rated}{len(engine_of(solver).backend.index()):,} "
            f"information states, {engine_of(solver).backend.nbytes() / 2**20:,.1f} MB"
        )

    def conclude(self) -> None:
        solver, game = self._solver, self._solver.game
        if not games.has_exploitability(game):
            print("The game is not two-player constant-sum, so no equilibrium is promised.")
        rating = self._rate(math.inf)
        if rating is None:
            print(self._refusal, flush=True)
            match = head_to_head(game, solver.average_policy(), games=self._values.match_games)
            print(f"Payoff against uniform play: {match}")
            return
        print(
            f"Value for each player: {', '.join(f'{round(v, 12) + 0:.6g}' for v in rating.values)}"
        )
        try:
            value, judge = self._ask_open_spiel(), "OpenSpiel's exploitability module"
        except open_spiel_check.UnsuitableError as reason:
            value, judge = self._distance(rating), f"the compiled best response ({reason})"
        print(f"Final {self._measure}, by {judge}: {value:.6g}")

    def _rate(self, seconds: float) -> Rating | None:
        """Under imperfect recall, the judge may rate one policy and refuse the next."""
        solver = self._solver
        if self._latest is None or self._latest[0] != solver.iterations:
            try:
                if (cost := engine_of(solver).rating_seconds()) > min(
                    seconds, self._values.rating_seconds
                ):
                    self._refusal = (
                        f"An exact rating of this policy could take {cost:,.0f} s. Run more "
                        "iterations, which makes it quicker, or raise --rating_seconds."
                    )
                    return None
                self._latest, self._since = (
                    (solver.iterations, engine_of(solver).rate()),
                    time.perf_counter(),
                )
            except NoBestResponseError as error:
                self._refusal = cause(error)
                return None
        return self._latest[1]

    def _distance(self, rating: Rating) -> float:
        return games.in_measure(self._solver.game, rating.nash_conv)

    def _ask_open_spiel(self) -> float:
        game, wanted = self._solver.game, self._values.open_spiel_check
        if self._solver.config.locked is not None:
            reason = "OpenSpiel's module knows of no locks"
        elif not game.get_type().provides_information_state_string:
            reason = "OpenSpiel's module needs information-state strings"
        elif wanted or (wanted is None and self._histories <= _OPEN_SPIEL_HISTORIES):
            return open_spiel_check.rate(game, self._solver.average_policy())
        else:
            reason = "--open_spiel_check asks OpenSpiel's module"
        raise open_spiel_check.UnsuitableError(reason)


def cause(refusal: NoBestResponseError) -> str:
    """Without the advice, which is for Python."""
    return str(refusal).partition(" Rate the policy")[0]
