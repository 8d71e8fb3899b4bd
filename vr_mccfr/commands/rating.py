"""The figures that `solve` prints about a policy, from our best response and from OpenSpiel's."""

import math
import time
from typing import NamedTuple

import pyspiel
from absl import flags

from vr_mccfr import display, games
from vr_mccfr.backends import poker_tools
from vr_mccfr.backends.protocol import NoBestResponseError, Rating
from vr_mccfr.commands import open_spiel_check, shared_flags, units
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.evaluation.rating import AFFORDABLE_SECONDS
from vr_mccfr.games import own_names
from vr_mccfr.games.poker import reading
from vr_mccfr.solver import Solver, engine_of

_OPEN_SPIEL_HISTORIES = 300_000  # the largest game that OpenSpiel's module rates unasked
_SOUND_DIGITS = 14  # of an expected payoff; a distance is a difference of those
_QUICK_SECONDS = 2  # A progress line waits this long for a rating, or as long as the solving took.


def define(values: flags.FlagValues) -> None:
    """Defines the flags of `solve` that say how the result is rated."""
    flags.DEFINE_bool(
        "open_spiel_check",
        None,
        "Whether OpenSpiel's own module rates the result. It is slow, so by default it does for "
        f"games of up to {_OPEN_SPIEL_HISTORIES:,} histories, but for no poker spot. It needs "
        "perfect recall.",
        values,
    )
    meaning = "The most for an exact rating. Past it, poker gets bounds and other games matches."
    flags.DEFINE_float("rating_seconds", AFFORDABLE_SECONDS, meaning, flag_values=values)
    meaning = "Games to play against uniform play, where there is no exact best response."
    shared_flags.define_count(values, "match_games", 400, meaning)


class _Rated(NamedTuple):
    """A rating of the average policy, as that was after so many iterations."""

    iterations: int
    rating: Rating


class Reporter:
    """Rates a solver's average policy for the progress lines and the last lines of `solve`."""

    def __init__(self, solver: Solver, values: flags.FlagValues) -> None:
        self._solver = solver
        self._engine = engine_of(solver)
        self._values = values
        self._measure = games.measure_name(solver.game)
        self._unit = units.unit_of(solver.game)
        self._refusal: str | None = None  # why the latest rating failed
        self._latest: _Rated | None = None
        self._solving_since = time.perf_counter()  # the start, or the end of the latest rating
        try:
            self._histories = self._engine.judge().histories
        except NoBestResponseError as error:
            self._refusal = cause(error)

    def progress_line(self) -> str:
        """Returns a line on the run so far, with a rating if that takes little time."""
        solving_seconds = time.perf_counter() - self._solving_since
        rating = self._rate(max(_QUICK_SECONDS, solving_seconds))
        rated = ""
        if rating is not None:
            distance = self._distance(rating)
            rated = f"{self._measure} {_figure(distance, rating)}, "
            if self._unit is not None:
                rated += f"or {self._unit.show(distance)}, "
        backend = self._engine.backend
        return self._marked(
            f"Iteration {backend.iterations:,}: {rated}{len(backend.index()):,} "
            f"information states, {backend.nbytes() / 2**20:,.1f} MB"
        )

    def conclude(self) -> float | None:
        """Prints the players' values and the final rating, or else the result of a match.

        Returns that rating, or a lower bound on it, or None after a match.
        Raises `ValueError` after that if OpenSpiel's module contradicts our best response.
        """
        if not games.has_exploitability(self._solver.game):
            print("The game is not two-player constant-sum, so no equilibrium is promised.")
        rating = self._rate(math.inf)
        is_poker = poker_tools.poker_of(self._engine.backend.index()) is not None
        if rating is not None:
            return self._conclude_with_rating(rating)
        if is_poker and self._solver.config.locked is None:
            return self._conclude_with_bounds()
        self._conclude_with_match()
        return None

    def _conclude_with_rating(self, rating: Rating) -> float:
        """Prints OpenSpiel's figure as the final one where it can be had, and else ours."""
        ours = self._distance(rating)
        try:
            final = self._ask_open_spiel()
            judge = "OpenSpiel's exploitability module"
        except open_spiel_check.UnsuitableError as reason:
            final = ours
            judge = f"the compiled best response ({reason})"
        agreed = abs(final - ours) <= _tolerance(self._solver.game, rating)
        if agreed:
            values = ", ".join(f"{_rounded(value, 12):.6g}" for value in rating.values)
            print(f"{self._marked('Value for each player')}: {values}")
            self._print_in_poker_units(rating, final)
        label = self._marked(f"Final {self._measure}")
        print(f"{label}, by {judge}: {_figure(final, rating)}", flush=True)
        if not agreed:
            raise ValueError(self._disagreement(final, ours))
        return final

    def _conclude_with_bounds(self) -> float:
        assert self._unit is not None
        print(self._refusal, flush=True)
        bounds = self._solver.exploitability_bounds(seconds=self._values.rating_seconds)
        exact = bounds.flops == bounds.all_flops
        ends = [bounds.high] if exact else [bounds.low, bounds.high]
        in_unit = self._unit.show(*ends)
        print(f"Final exploitability in the real game: {in_unit}, or in chips {bounds}")
        if not exact:
            print("A larger --rating_seconds narrows it.")
        return bounds.low

    def _conclude_with_match(self) -> None:
        print(self._refusal, flush=True)
        policy = self._solver.average_policy()
        match = head_to_head(self._solver.game, policy, games=self._values.match_games)
        print(f"{self._marked('Payoff against uniform play')}: {match}")

    def _print_in_poker_units(self, rating: Rating, final: float) -> None:
        """These stand above the last line, which ends in a bare number for programs to read."""
        unit = self._unit
        if unit is None:
            return
        if unit.stakes:
            print(f"{self._marked('Share of the pot')}: {unit.shares(rating.values)}")
        chips = _figure(final, rating)
        print(f"{self._marked('Exploitability')}: {chips} chips, or {unit.show(float(chips))}")

    def _marked(self, label: str) -> str:
        return display.marked(label, self._engine.verified)

    def _disagreement(self, theirs: float, ours: float) -> str:
        if self._engine.verified:
            advice = (
                "Check that the game's payoffs add up as its type declares. If they do, this is a "
                "fault in one of the two libraries: please report it."
            )
        else:
            advice = (
                "The inferred model is not the game, so the figures above are wrong but for "
                "OpenSpiel's. Solve again with --verify, and with a new checkpoint if you use one."
            )
        return (
            f"OpenSpiel's module gives the {self._measure} as {theirs:.6g}, and the compiled best "
            f"response as {ours:.6g}. {advice}"
        )

    def _rate(self, seconds: float) -> Rating | None:
        """Returns the rating, or None if there is none or it would take longer than `seconds`.

        Under imperfect recall, the judge may rate one policy and refuse the next.
        """
        iterations = self._solver.iterations
        if self._latest is not None and self._latest.iterations == iterations:
            return self._latest.rating
        try:
            cost = self._engine.rating_seconds()
            if cost > min(seconds, self._values.rating_seconds):
                self._refusal = (
                    f"An exact rating of this policy could take {cost:,.0f} s. Run more "
                    "iterations, which makes it quicker, or raise --rating_seconds."
                )
                return None
            rating = self._engine.rate()
        except NoBestResponseError as error:
            self._refusal = cause(error)
            return None
        self._latest = _Rated(iterations, rating)
        self._solving_since = time.perf_counter()
        return rating

    def _distance(self, rating: Rating) -> float:
        """Returns the exploitability, or the NashConv of a game that has none."""
        return games.in_measure(self._solver.game, rating.nash_conv)

    def _ask_open_spiel(self) -> float:
        """Returns OpenSpiel's figure. Raises `UnsuitableError`, with the reason, for none."""
        game = self._solver.game
        wanted = self._values.open_spiel_check
        by_default = wanted is None and not reading.is_spot(game)  # A spot's states are slow.
        if self._solver.config.locked is not None:
            reason = "OpenSpiel's module knows of no locks"
        elif poker_tools.strings_merge(self._engine.backend.index()):
            reason = (
                "OpenSpiel's module follows strings that forget the order of the board or a move"
            )
        elif not game.get_type().provides_information_state_string:
            reason = "OpenSpiel's module needs information-state strings"
        elif wanted or (by_default and self._histories <= _OPEN_SPIEL_HISTORIES):
            return open_spiel_check.rate(game, self._solver.average_policy())
        else:
            reason = "--open_spiel_check asks OpenSpiel's module"
        raise open_spiel_check.UnsuitableError(reason)


def _figure(distance: float, rating: Rating) -> str:
    """Returns six digits of a distance, less those that are only the rounding error of payoffs."""
    payoff = _largest_payoff(rating)
    if payoff > 0:
        digits_before_the_point = math.ceil(math.log10(payoff))
        distance = _rounded(distance, _SOUND_DIGITS - digits_before_the_point)
    return f"{distance:.6g}"


def _rounded(number: float, decimals: int) -> float:
    """Rounds a number for printing. Adding 0 turns -0.0 into 0.0, which prints with no sign."""
    return round(number, decimals) + 0


def _largest_payoff(rating: Rating) -> float:
    return max(map(abs, (*rating.values, *rating.best)))


def _tolerance(game: pyspiel.Game, rating: Rating) -> float:
    """Returns how far two exact ratings may differ.

    A game may give chance's probabilities in single precision, and a payoff of 0 may be the rounded
    sum of large terms.
    """
    bound = max(abs(own_names.ask(game, "min_utility")), abs(own_names.ask(game, "max_utility")))
    return 1e-6 * _largest_payoff(rating) + 1e-9 * bound


def cause(refusal: NoBestResponseError) -> str:
    """Returns a refusal's message without its advice, which is meant for Python programs."""
    return str(refusal).partition(" Rate the policy")[0]
