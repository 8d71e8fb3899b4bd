"""One run of an experiment: one game, one solver, one seed.

`execute` builds the solver and advances it from one *mark*, an iteration count, to the next. At
each mark it stops the clock, rates the average policy and records a `Point`. Start at `_trace`.
"""

import contextlib
import dataclasses
import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import display, games
from vr_mccfr.backends.protocol import NoBestResponseError
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES
from vr_mccfr.evaluation import rating
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.evaluation.rating import AFFORDABLE_SECONDS
from vr_mccfr.evaluation.variance import can_measure, estimate_variance
from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.contenders import AnySolver
from vr_mccfr.games.identity import records
from vr_mccfr.runtime import errors, thread_pool
from vr_mccfr.solver import Solver, engine_of

AGAINST_UNIFORM = "payoff against uniform"
VARIANCE = "variance"
Measured = tuple[str, float]  # the name of a measure, and its value
# `compare` measures the variance at every point, so it takes few alternatives. It stays unbiased.
_ALTERNATIVES = 20
_MATCH_GAMES = 200  # against uniform play, for a point that has no best response

# OpenSpiel's Python solvers draw from NumPy's global generator, so the threads of one Dask worker
# must take turns. That also keeps them out of each other's timings.
_ONE_AT_A_TIME = threading.Lock()


class _Fields(NamedTuple):
    game: str
    solver: str
    seed: int
    iteration: int
    seconds: float  # of solving alone
    setup_seconds: float
    measure: str  # such as "exploitability", or "exploitability (unverified)"
    value: float


class Point(_Fields):
    """One evaluation of one run, which is a line of results.csv.

    Programs unpack its eight fields. So the mark of an unverified model is part of `measure`, and
    the last two columns are attributes, which are None where they are unknown.
    """

    COLUMNS = (*_Fields._fields, "nodes", "variance")
    nodes: int | None = None  # the solver's `nodes_touched`
    variance: float | None = None

    @classmethod
    def of_columns(cls, columns: Sequence[Any]) -> "Point":
        """Returns the point that has these values of `COLUMNS`."""
        *fields, nodes, variance = columns
        point = cls(*fields)
        point.nodes = nodes
        point.variance = variance
        return point

    def columns(self) -> list[Any]:
        """Returns the values of `COLUMNS`."""
        return [*self, self.nodes, self.variance]

    @property
    def by_matches(self) -> bool:
        """Whether the measure is the payoff against uniform play."""
        return self.measure.startswith(AGAINST_UNIFORM)

    @property
    def verified(self) -> bool:
        """Whether the models that the run was solved and rated on are known to be the game."""
        return not self.measure.endswith(display.UNVERIFIED)


@dataclasses.dataclass(frozen=True)
class Run:
    """All that a worker process needs to carry out one run."""

    game_name: str
    game: records.Call  # a function that makes the game, and its arguments
    label: str
    solver: contenders.Spec
    seed: int
    marks: tuple[int, ...]  # the iteration counts at which to evaluate
    seconds: float | None = None  # stop once solving has taken this long
    variance_window: int = 0  # if not 0, measure the variance, over so many iterations
    with_variance: bool = False  # whether to measure it beside each rating instead
    matches_only: bool = False  # whether to rate by matches even where a best response would do


def log_spaced(last: int, per_decade: int = 5) -> tuple[int, ...]:
    """Returns iteration counts from 1 to `last` that are evenly spaced on a log axis."""
    exponents = np.arange(math.ceil(math.log10(last) * per_decade)) / per_decade
    counts = {min(round(10**exponent), last) for exponent in exponents}
    return tuple(sorted({*counts, last}))


def execute(run: Run, cores: int) -> list[Point] | str:
    """Carries out a run, and returns its points or a message that says what went wrong.

    Our solvers use at most `cores` threads, unless the solver's name sets `threads` itself.
    """
    limit = (
        contextlib.nullcontext()
        if contenders.sets_threads(run.solver)
        else thread_pool.limited_to(cores)
    )
    with _ONE_AT_A_TIME, limit:
        callers_state = np.random.get_state()
        np.random.seed(run.seed)
        try:
            return _trace(run)
        except Exception as error:
            return failure(error)
        finally:
            np.random.set_state(callers_state)


def failure(error: Exception) -> str:
    """Returns a short message for an error, whose own text may quote a whole game string."""
    return f"{type(error).__name__}: {errors.excerpt(errors.explain(error), 600)}"


def advance(solver: AnySolver, iterations: int, seconds: float | None) -> tuple[int, float]:
    """Runs any solver up to either limit. Returns the iterations done and the time they took."""
    began = time.perf_counter()
    if isinstance(solver, Solver):
        before = solver.iterations
        solver.run(iterations, seconds=seconds)
        return solver.iterations - before, time.perf_counter() - began
    step = contenders.stepper(solver)
    done = 0
    while done < iterations and (seconds is None or time.perf_counter() - began < seconds):
        # Steps come in batches, since reading the clock is not the solver's cost. A batch adds
        # about 1/64 to the steps so far, which bounds how far it can overshoot the time.
        batch = min(iterations - done, done // 64 + 1)
        for _ in range(batch):
            step()
        done += batch
    return done, time.perf_counter() - began


def _trace(run: Run) -> list[Point]:
    """Builds the solver, and returns its points at each mark that it gets to in time."""
    make, arguments = run.game
    game = make(*arguments)
    began = time.perf_counter()
    solver = contenders.build(run.solver, game, run.seed)
    setup = time.perf_counter() - began

    ratings = _ratings(run, game, solver)
    points = []
    done = 0  # iterations
    spent = 0.0  # seconds of solving, without the ratings
    for mark in run.marks:
        if run.seconds is not None and spent >= run.seconds:
            break
        seconds_left = None if run.seconds is None else run.seconds - spent
        count, seconds = advance(solver, mark - done, seconds_left)
        done += count
        spent += seconds
        if count == 0:
            continue
        variance = None
        if run.with_variance and can_measure(solver):
            variance = float(estimate_variance(solver, trajectories=_ALTERNATIVES, seed=run.seed))
        nodes = contenders.nodes_touched(solver)
        by_measure = dict(rate() for rate in ratings)  # Of two matches, only the later is kept.
        for measure, value in by_measure.items():
            point = Point(run.game_name, run.label, run.seed, done, spent, setup, measure, value)
            point.nodes = nodes
            point.variance = variance
            points.append(point)
    return points


def _ratings(run: Run, game: pyspiel.Game, solver: AnySolver) -> list[Callable[[], Measured]]:
    """Returns the functions that measure the solver at each mark.

    A solver that is already built cannot be run again, so it gets either measure at once.
    """

    def variance() -> Measured:
        estimate = estimate_variance(solver, iterations=run.variance_window, seed=run.seed)
        return VARIANCE, float(estimate)

    by_match = functools.partial(_match, game, solver)
    if run.variance_window:
        return [variance]
    if run.matches_only:
        return [by_match]
    if contenders.is_built(run.solver):
        return [rater(game, solver), by_match]
    return [rater(game, solver)]


def rater(game: pyspiel.Game, solver: AnySolver) -> Callable[[], Measured]:
    """Returns a function that rates the solver's average policy as it is at each call.

    It uses a best response if that takes little enough time, and otherwise a match against uniform
    play. A solver without a model of its own is rated on the one that this process keeps.
    """
    shared_rater = None
    if not _has_own_model(solver):
        verify = solver.config.verify if isinstance(solver, Solver) else None
        with contextlib.suppress(NoBestResponseError):
            shared_rater = rating.rater_for(game, verify)

    def rate() -> Measured:
        nonlocal shared_rater
        measure = games.measure_name(game)
        try:
            if shared_rater is not None:
                rated = shared_rater.rate(solver.average_policy(), budget=AFFORDABLE_SECONDS)
                verified = contenders.is_verified(solver) and shared_rater.verified
                return display.marked(measure, verified), games.in_measure(game, rated.nash_conv)
            if _has_own_model(solver) and engine_of(solver).rating_seconds() <= AFFORDABLE_SECONDS:
                return display.marked(measure, solver.verified), engine_of(solver).distance()
        except rating.UnratableError:
            shared_rater = None  # Later policies would fail too.
        except NoBestResponseError:
            pass  # A later policy may still be rated.
        return _match(game, solver)

    return rate


def _has_own_model(solver: AnySolver) -> bool:
    """Whether the solver is rated by its own judge, and not on the model that the process keeps.

    A streamed solver has no model. It must build one only for options that bear on its rating.
    """
    if not isinstance(solver, Solver):
        return False
    config = solver.config
    is_plain = config.locked is None and config.max_histories == DEFAULT_MAX_HISTORIES
    return config.backend != "streaming" or not is_plain


def _match(game: pyspiel.Game, solver: AnySolver) -> Measured:
    match = head_to_head(game, solver.average_policy(), games=_MATCH_GAMES)
    return display.marked(AGAINST_UNIFORM, contenders.is_verified(solver)), match.mean
