"""The graph backend on games of 10^10 histories."""

import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypedDict

from vr_mccfr import display
from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, in_new_process, number, seconds_of, timed, unit
from vr_mccfr.experiments import curves, plots
from vr_mccfr.experiments.runs import Point
from vr_mccfr.solver import Solver, engine_of

PLOT = Path("results/phantom_ttt.png")
_MARKS = (10**6, 3 * 10**6, 10**7, 3 * 10**7, 10**8)  # the iterations at which a run is rated
_LABELS = {"history": "with the baseline", "none": "without"}  # by the option `baseline`


class _Mark(TypedDict):
    """A run after one of `_MARKS`."""

    iterations: int
    solving_seconds: float  # so far, without set-up or ratings
    exploitability: float
    rating_seconds: float


class _Run(TypedDict):
    """What a run on phantom tic-tac-toe reports from its process."""

    setup_seconds: float
    marks: list[_Mark]
    peak_mb: float
    value_at_least: float  # the first player's value in equilibrium, by the last rating
    value_at_most: float


def graph() -> Iterator[Figure]:
    """Measures phantom tic-tac-toe with and without a baseline, and draws `PLOT`."""
    runs: dict[str, list[_Run]] = {}
    for baseline in _LABELS:
        runs[baseline] = [in_new_process(_phantom, baseline, seed) for seed in range(3)]
    _draw(_points(runs))
    with_baseline = runs["history"]

    setup = statistics.median_low(run["setup_seconds"] for run in with_baseline)
    yield Figure("Set-up, in U", setup / unit(), f"{setup:.1f} s; U is {unit():.1f} s", at_most=0.8)

    rate = 10**7 / _median_at(10**7, "solving_seconds", with_baseline)
    ratio = rate * unit() / figures.UNIT_ITERATIONS
    yield Figure("Iterations a second ÷ cpp-outcome", ratio, number(rate), at_least=12)

    peaks = [run["peak_mb"] for run in with_baseline]
    yield Figure("Peak MB", max(peaks), f"median {statistics.median_low(peaks):.0f}", at_most=1024)

    for mark, goal, least_gain in ((10**7, 0.006, 4), (10**8, 0.0015, None)):
        ours = _median_at(mark, "exploitability", with_baseline)
        plain = _median_at(mark, "exploitability", runs["none"])
        yield Figure(f"Exploitability after {mark:,} iterations", ours, at_most=goal)
        detail = f"{plain:.3g} without"
        yield Figure("Times lower than with no baseline", plain / ours, detail, at_least=least_gain)

    seconds = _median_at(10**7, "rating_seconds", with_baseline)
    yield Figure(
        "Rating after 10⁷, two threads, in U", seconds / unit(), f"{seconds:.2f} s", at_most=0.5
    )

    # Both bounds are those of the middle run. The goal is that they enclose 2/3.
    bounds = sorted((run["value_at_least"], run["value_at_most"]) for run in with_baseline)
    low, high = bounds[len(bounds) // 2]
    yield Figure("The first player's value is at least", low, f"{low:.5f}", at_most=2 / 3)
    yield Figure("and at most", high, f"{high:.5f}", at_least=2 / 3)


def graph_games() -> Iterator[Figure]:
    """Measures the time and memory to reach a target on three other large games."""
    for game, target in (
        ("dark_hex", 0.001),
        ("phantom_ttt(gameversion=abrupt)", 0.02),
        ("dark_hex(gameversion=adh)", 0.02),
    ):
        seconds, peak, detail = in_new_process(_solve_to, game, target)
        yield Figure(f"Seconds from `{game}` to {target:g}", seconds, detail, at_most=600)
        yield Figure("Peak MB", peak, at_most=4096)


def _warm(game: str, **options: object) -> tuple[Solver, float]:
    """Returns a solver with two threads and its set-up time, once the kernels are loaded."""
    warnings.filterwarnings("ignore", ".*follow the tensors")
    Solver("kuhn_poker", backend="graph").run(target=0.1)
    return timed(Solver, game, threads=2, **options)


def _phantom(baseline: str, seed: int) -> _Run:
    solver, setup = _warm("phantom_ttt", baseline=baseline, seed=seed)
    marks = []
    spent = 0.0
    for iterations in _MARKS:
        spent += seconds_of(solver.run, iterations - solver.iterations)
        rating, rating_seconds = timed(engine_of(solver).rate)
        mark = _Mark(
            iterations=iterations,
            solving_seconds=spent,
            exploitability=rating.nash_conv / 2,
            rating_seconds=rating_seconds,
        )
        marks.append(mark)
    # The first player is sure of what the second's best response leaves, and can get no more than
    # their own best response does.
    return _Run(
        setup_seconds=setup,
        marks=marks,
        peak_mb=figures.peak_megabytes(),
        value_at_least=-rating.best[1],
        value_at_most=rating.best[0],
    )


def _median_at(
    iterations: int,
    field: Literal["solving_seconds", "exploitability", "rating_seconds"],
    runs: list[_Run],
) -> float:
    """Returns the runs' median of one field, at one of `_MARKS`."""
    place = _MARKS.index(iterations)
    return statistics.median(run["marks"][place][field] for run in runs)


def _solve_to(game: str, target: float) -> tuple[float, float, str]:
    """Returns the seconds to the target with set-up, the peak MB, and a line on the result."""
    solver, setup = _warm(game)
    seconds = setup + seconds_of(solver.run, target=target, seconds=900)
    rating = engine_of(solver).rate()
    detail = (
        f"{solver.size.histories:,} histories, {solver.size.information_states:,} information "
        f"states; {solver.iterations:,} iterations to {rating.nash_conv / 2:.3g}; the value is "
        f"{-rating.best[1]:.4f} to {rating.best[0]:.4f}"
    )
    return seconds, figures.peak_megabytes(), display.marked(detail, solver.verified)


def _points(runs: dict[str, list[_Run]]) -> list[Point]:
    """Returns the points to plot. Their seconds include the set-up."""
    return [
        Point(
            game="phantom_ttt",
            solver=_LABELS[baseline],
            seed=seed,
            iteration=mark["iterations"],
            seconds=run["setup_seconds"] + mark["solving_seconds"],
            setup_seconds=run["setup_seconds"],
            measure="exploitability",
            value=mark["exploitability"],
        )
        for baseline, by_seed in runs.items()
        for seed, run in enumerate(by_seed)
        for mark in run["marks"]
    ]


def _draw(points: list[Point]) -> None:
    canvas, grid = plots.figure()
    labels = list(_LABELS.values())
    axes = grid[0][0]
    lines = {label: curves.curve(points, label) for label in labels}
    plots.draw(axes, lines, plots.styles(labels), "seconds")
    axes.set(xlabel="Seconds from the game string", ylabel="Exploitability")
    axes.set_title("Phantom tic-tac-toe, 2·10¹⁰ histories, one core", loc="left")
    plots.legend(axes, labels)
    PLOT.parent.mkdir(exist_ok=True)
    plots.save(canvas, PLOT)
