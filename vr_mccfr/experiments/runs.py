"""One run of an experiment: one game, one solver, one seed."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.protocol import NoBestResponseError
from vr_mccfr.evaluation import rating
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.evaluation.rating import AFFORDABLE_SECONDS
from vr_mccfr.evaluation.variance import estimate_variance
from vr_mccfr.experiments import contenders
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver, engine_of

AGAINST_UNIFORM = "payoff against uniform"
VARIANCE = "variance"

# OpenSpiel's Python solvers draw from NumPy's global generator, so the threads of one Dask worker
# must take turns. That also keeps them out of each other's timings.
_ONE_AT_A_TIME = threading.Lock()


class Point(NamedTuple):
    """A row of the results."""

    game: str
    solver: str
    seed: int
    iteration: int
    seconds: float  # of solving alone
    setup_seconds: float
    measure: str
    value: float


@dataclasses.dataclass(frozen=True)
class Run:
    game_name: str
    game: tuple[Callable[..., Any], tuple[Any, ...]]  # from `records.for_pickle`
    label: str
    solver: Any  # what `contenders.build` takes
    seed: int
    marks: tuple[int, ...]  # the iteration counts at which to evaluate
    seconds: float | None = None  # stop once solving has taken this long
    variance_window: int = 0  # if not 0, measure the variance, over so many iterations


def log_spaced(last: int, per_decade: int = 5) -> tuple[int, ...]:
    exponents = np.arange(math.ceil(math.log10(last) * per_decade)) / per_decade
    return tuple(sorted({min(round(10**exponent), last) for exponent in exponents} | {last}))


def execute(run: Run) -> list[Point] | str:
    """The run's points, or what went wrong."""
    with _ONE_AT_A_TIME:
        outside = np.random.get_state()
        np.random.seed(run.seed)
        try:
            return _trace(run)
        except Exception as error:
            return failure(error)
        finally:
            np.random.set_state(outside)


def failure(error: Exception) -> str:
    """Cut short, since another's message may quote a whole game string."""
    return f"{type(error).__name__}: {errors.excerpt(errors.explain(error), 600)}"


def advance(solver: Any, iterations: int, seconds: float | None) -> tuple[int, float]:
    """Runs any solver up to either limit. Returns the iterations done and the time they took."""
    began = time.perf_counter()
    if isinstance(solver, Solver):
        before = solver.iterations
        solver.run(iterations, seconds=seconds)
        return solver.iterations - before, time.perf_counter() - began
    step, done = contenders.stepper(solver), 0
    while done < iterations and (seconds is None or time.perf_counter() - began < seconds):
        batch = min(
            iterations - done, done // 64 + 1
        )  # Reading the clock is not the solver's cost.
        for _ in range(batch):
            step()
        done += batch
    return done, time.perf_counter() - began


def _trace(run: Run) -> list[Point]:
    make, arguments = run.game
    game = make(*arguments)
    began = time.perf_counter()
    solver = contenders.build(run.solver, game, run.seed)
    setup = time.perf_counter() - began

    def variance() -> tuple[str, float]:
        return VARIANCE, estimate_variance(solver, iterations=run.variance_window, seed=run.seed)

    rate = variance if run.variance_window else rater(game, solver)
    points, done, spent = [], 0, 0.0
    for mark in run.marks:
        if run.seconds is not None and spent >= run.seconds:
            break
        count, seconds = advance(solver, mark - done, run.seconds and run.seconds - spent)
        done, spent = done + count, spent + seconds
        if count:
            points.append(Point(run.game_name, run.label, run.seed, done, spent, setup, *rate()))
    return points


def rater(game: pyspiel.Game, solver: Any) -> Callable[[], tuple[str, float]]:
    """A function that takes the best measure of the average policy that can be afforded then."""
    judge = None
    if not isinstance(solver, Solver):
        with contextlib.suppress(NoBestResponseError):
            judge = rating.rater_for(game)

    def rate() -> tuple[str, float]:
        nonlocal judge
        try:
            if judge is not None:
                nash_conv = judge.rate(solver.average_policy(), budget=AFFORDABLE_SECONDS).nash_conv
                return games.measure_name(game), games.in_measure(game, nash_conv)
            if (
                isinstance(solver, Solver)
                and engine_of(solver).rating_seconds() <= AFFORDABLE_SECONDS
            ):
                return games.measure_name(game), engine_of(solver).distance()
        except rating.UnratableError:
            judge = None
        except NoBestResponseError:
            pass
        return AGAINST_UNIFORM, head_to_head(game, solver.average_policy(), games=200).mean

    return rate
