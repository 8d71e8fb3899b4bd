"""The graph backend on games of 10^10 histories."""

import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

from vr_mccfr import display
from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, in_new_process, number, timed, unit
from vr_mccfr.experiments import curves, plots
from vr_mccfr.experiments.runs import Point
from vr_mccfr.solver import Solver, engine_of

PLOT = Path("results/phantom_ttt.png")
_MARKS = (10**6, 3 * 10**6, 10**7, 3 * 10**7, 10**8)
_LABELS = {"history": "with the baseline", "none": "without"}

Trace = list[tuple[int, float, float, float]]  # iterations, seconds, exploitability, rating seconds


def graph() -> Iterator[Figure]:
    """Measures phantom tic-tac-toe with and without a baseline, and draws `PLOT`."""
    runs = {name: [in_new_process(_phantom, name, seed) for seed in range(3)] for name in _LABELS}
    points = [
        Point(
            "phantom_ttt", _LABELS[name], seed, done, setup + spent, setup, "exploitability", value
        )
        for name, seeds in runs.items()
        for seed, (setup, trace, _, _) in enumerate(seeds)
        for done, spent, value, _ in trace
    ]
    _draw(points)

    def median(name: str, mark: int, column: int) -> float:
        return float(statistics.median(run[1][_MARKS.index(mark)][column] for run in runs[name]))

    setup, _, peak, bracket = map(statistics.median_low, zip(*runs["history"], strict=True))
    yield Figure("Set-up, in U", setup / unit(), f"{setup:.1f} s; U is {unit():.1f} s", at_most=0.8)
    rate = 10**7 / median("history", 10**7, 1)
    yield Figure("Iterations a second ÷ cpp-outcome", rate * unit() / 1e6, number(rate), 12)
    yield Figure(
        "Peak MB", max(run[2] for run in runs["history"]), f"median {peak:.0f}", at_most=1024
    )
    for mark, goal in ((10**7, 0.006), (10**8, 0.0015)):
        ours = median("history", mark, 2)
        plain = median("none", mark, 2)
        yield Figure(f"Exploitability after {mark:,} iterations", ours, at_most=goal)
        detail = f"{plain:.3g} without"
        least = 4 if mark == 10**7 else None
        yield Figure("Times lower than with no baseline", plain / ours, detail, least)
    seconds = median("history", 10**7, 3)
    yield Figure(
        "Rating after 10⁷, two threads, in U", seconds / unit(), f"{seconds:.2f} s", at_most=0.5
    )
    yield Figure(
        "The first player's value is at least", bracket[0], f"{bracket[0]:.5f}", at_most=2 / 3
    )
    yield Figure("and at most", bracket[1], f"{bracket[1]:.5f}", at_least=2 / 3)


def graph_games() -> Iterator[Figure]:
    """Measures the time and memory to reach a target on three other large games."""
    for game, target in (
        ("dark_hex", 0.001),
        ("phantom_ttt(gameversion=abrupt)", 0.02),
        ("dark_hex(gameversion=adh)", 0.02),
    ):
        seconds, peak, detail = in_new_process(_reach, game, target)
        yield Figure(f"Seconds from `{game}` to {target:g}", seconds, detail, at_most=600)
        yield Figure("Peak MB", peak, at_most=4096)


def _warm(game: str, **options: object) -> tuple[Solver, float]:
    warnings.filterwarnings("ignore", ".*follow the tensors")
    Solver("kuhn_poker", backend="graph").run(target=0.1)
    return timed(Solver, game, threads=2, **options)


def _phantom(baseline: str, seed: int) -> tuple[float, Trace, float, list[float]]:
    solver, setup = _warm("phantom_ttt", baseline=baseline, seed=seed)
    trace = []
    spent = 0.0
    for mark in _MARKS:
        spent += timed(solver.run, mark - solver.iterations)[1]
        rating, seconds = timed(engine_of(solver).rate)
        trace.append((mark, spent, rating.nash_conv / 2, seconds))
    return setup, trace, figures.peak_megabytes(), [-rating.best[1], rating.best[0]]


def _reach(game: str, target: float) -> tuple[float, float, str]:
    solver, setup = _warm(game)
    seconds = setup + timed(solver.run, target=target, seconds=900)[1]
    rating = engine_of(solver).rate()
    detail = (
        f"{solver.size.histories:,} histories, {solver.size.information_states:,} information "
        f"states; {solver.iterations:,} iterations to {rating.nash_conv / 2:.3g}; the value is "
        f"{-rating.best[1]:.4f} to {rating.best[0]:.4f}"
    )
    return seconds, figures.peak_megabytes(), display.marked(detail, solver.verified)


def _draw(points: list[Point]) -> None:
    canvas, grid = plots.figure()
    labels = list(_LABELS.values())
    axes = grid[0][0]
    plots.draw(
        axes, {name: curves.curve(points, name) for name in labels}, plots.styles(labels), "seconds"
    )
    axes.set(xlabel="Seconds from the game string", ylabel="Exploitability")
    axes.set_title("Phantom tic-tac-toe, 2·10¹⁰ histories, one core", loc="left")
    plots.legend(axes, labels)
    PLOT.parent.mkdir(exist_ok=True)
    plots.save(canvas, PLOT)
