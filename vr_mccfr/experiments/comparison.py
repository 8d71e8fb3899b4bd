"""Comparing solvers: `vr_mccfr.compare` and the command of that name."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyspiel

from vr_mccfr import display
from vr_mccfr.experiments import contenders, curves, plots, runner
from vr_mccfr.experiments.contenders import Spec
from vr_mccfr.experiments.runs import AGAINST_UNIFORM, Point, Run, log_spaced
from vr_mccfr.games import loading
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.runtime import errors, streams
from vr_mccfr.storage import files

_LONGEST_NAME = 160  # characters of a game's name in the results
_LONGEST_TITLE = 80  # and above its plots
_UNVERIFIED_NOTE = (
    "Unverified: the run was solved or rated on a model that was inferred, and not compared with "
    "every history.\nAdd :verify=True to the name of one of our solvers to compare them all."
)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`. It prints as its table."""

    points: list[Point]  # the rows of results.csv
    failures: list[str]
    table: str
    plot: Path | None  # None if every run failed
    reused: int = 0  # how many of the runs came from the output folder

    def __repr__(self) -> str:
        return self.table


def compare(
    games: GameLike | Sequence[GameLike],
    solvers: Sequence[Spec] | Mapping[str, Spec],
    *,
    iterations: int = 1_000_000,
    seconds: float | None = 10.0,
    seeds: int = 5,
    target: float = 0.01,
    output: files.PathLike = "results/compare",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    variance: bool = False,
) -> Comparison:
    """Runs each solver on each game with each seed, and plots exploitability.

    Args:
        games: a game as for `Solver`, or a list of them.
        solvers: a list, or a mapping from labels. Each is a name such as `"cpp-external"` or
            `"vr-mccfr+:decay=0.25"`; a class or function that takes the game, and `seed` if it has
            such a parameter; or an object with `iteration()` and `average_policy()`, run once.
        iterations: the length of a run.
        seconds: ends a run early, after this much solving. None for no limit.
        seeds: how many, counted from 0.
        target: the exploitability that the table gives the time to.
        output: the folder for the results. Runs that it already holds are not repeated, unless
            the solver is your own or the game is written in Python.
        jobs: processes to use; by default one for each core. They share the cores equally.
        scheduler: the address of a Dask scheduler, to use in place of local cores.
        progress: whether to show a progress bar.
        variance: whether to measure and plot the variance too, where `estimate_variance` can.
    """
    marks = log_spaced(errors.whole_number("iterations", iterations, 1))
    seeds = errors.whole_number("seeds", seeds, 1, runner.MOST_SEEDS)
    target = errors.positive_number("target", target)
    limit = None if seconds is None else errors.positive_number("seconds", seconds)
    variance = errors.true_or_false("variance", variance)
    named_games = _named_games(games)
    labelled = _labelled(solvers)
    if len(named_games) > 1 and any(map(contenders.is_built, labelled.values())):
        raise ValueError("A solver that is already built fits one game. Pass its class instead.")

    calls = {name: records.for_pickle(game) for name, game in named_games.items()}
    runs = [
        Run(name, game, label, spec, seed, marks, limit, with_variance=variance)
        for name, game in calls.items()
        for seed in range(seeds)
        for label, spec in labelled.items()
        if seed == 0 or not contenders.is_built(spec)  # A built solver can run only once.
    ]
    folder = files.expanded(output)
    results = runner.run_all(runs, folder, jobs=jobs, scheduler=scheduler, progress=progress)
    for failure in results.failures:
        warnings.warn(f"A run failed: {failure}", stacklevel=2)

    by_game = _by_game(results.points)
    labels = list(labelled)
    plot = None
    if by_game:
        plot = _plot(by_game, labels, "value", folder / "comparison.png")
    if variance:
        _plot_variance(results.points, labels, folder / "variance.png")
    unseeded = [
        label
        for label, spec in labelled.items()
        if callable(spec) and not contenders.takes_seed(spec)
    ]
    table = "\n\n".join(_table(points, target, unseeded) for points in by_game)
    return Comparison(results.points, results.failures, table, plot, results.reused)


def _as_sequence(one_or_many: Any) -> Sequence[Any]:
    return one_or_many if isinstance(one_or_many, list | tuple) else [one_or_many]


def _named_games(games: GameLike | Sequence[GameLike]) -> dict[str, pyspiel.Game]:
    """Loads the games. One whose name is taken gets its place in the list added, as in `#2`."""
    named: dict[str, pyspiel.Game] = {}
    for game in _as_sequence(games):
        loaded = loading.load(game)
        name = errors.shortened(str(game).removesuffix("()"), _LONGEST_NAME)
        if name in named:
            name = f"{name} #{len(named) + 1}"
        named[name] = loaded
    if not named:
        raise ValueError("There is no game to compare on. Name one, such as 'leduc_poker'.")
    return named


def _labelled(solvers: Spec) -> dict[str, Spec]:
    """Returns the solvers by label. Those in a list are labelled with their own names."""
    if isinstance(solvers, Mapping):
        labelled = dict(solvers)
    else:
        specs = _as_sequence(solvers)
        labelled = {_name_of(spec): spec for spec in specs}
        if len(labelled) < len(specs):
            raise ValueError(
                "Two solvers have one name. Drop one, or pass a dict that labels them."
            )
    if not labelled:
        raise ValueError("There is no solver to compare. Name one, such as 'vr-mccfr+'.")
    return labelled


def _name_of(spec: Spec) -> str:
    if isinstance(spec, str):
        return spec
    return getattr(spec, "__name__", type(spec).__name__)


def _measure(point: Point) -> str:
    """Returns the measure without the mark `(unverified)`, so that solvers share one plot."""
    return point.measure.removesuffix(display.UNVERIFIED)


def _marked_label(label: str, points: list[Point]) -> str:
    """Returns a solver's label, marked as unverified if any of its points is."""
    return display.marked(label, all(p.verified for p in points if p.solver == label))


def _solvers(points: list[Point]) -> list[str]:
    return list(dict.fromkeys(point.solver for point in points))


def _by_game(points: list[Point]) -> list[list[Point]]:
    games = dict.fromkeys(point.game for point in points)
    return [[point for point in points if point.game == game] for game in games]


def _plot(by_game: list[list[Point]], labels: list[str], column: str, path: Path) -> Path:
    """Draws one column against iterations, nodes and seconds, in a row for each game."""
    canvas, grid = plots.figure(len(by_game), 3)
    for points, row in zip(by_game, grid, strict=True):
        lines = {label: curves.curve(points, label, column) for label in _solvers(points)}
        for axes, x in zip(row, ("iteration", "nodes", "seconds"), strict=True):
            plots.draw(axes, lines, plots.styles(labels), x)
        measure = _measure(points[0]) if column == "value" else "variance of counterfactual values"
        row[0].set_ylabel(measure[0].upper() + measure[1:])
        title = errors.shortened(points[0].game, _LONGEST_TITLE)
        row[0].set_title(title, loc="left", **plots.AS_TYPED)
        if measure == AGAINST_UNIFORM:
            row[0].set_yscale("linear")
        plots.legend(row[0], [_marked_label(label, points) for label in lines])
    plots.save(canvas, path)
    return path


def _plot_variance(points: list[Point], labels: list[str], path: Path) -> None:
    if unmeasured := _solvers([point for point in points if point.variance is None]):
        streams.tell(
            f"The variance of {', '.join(unmeasured)} is left out. It is measured for a "
            "TextbookSolver, and on the compiled and streaming backends."
        )
    if measured := [point for point in points if point.variance is not None]:
        _plot(_by_game(measured), labels, "variance", path)


def _table(points: list[Point], target: float, unseeded: list[str]) -> str:
    """Returns one game's table: where each solver's runs ended, and when they met the target.

    `unseeded` names the solvers that could not be given a seed.
    """
    measure = _measure(points[0])
    has_target = measure != AGAINST_UNIFORM  # A payoff does not fall toward 0.
    header = ["solver", "set-up (s)", "iterations", "seconds", measure]
    if has_target:
        header += [f"iterations to {target:g}", f"seconds to {target:g}"]
    has_variance = any(point.variance is not None for point in points)
    rows = [[*header, "variance"] if has_variance else header]
    notes = []
    for label in _solvers(points):
        runs = curves.by_seed(points, label)
        medians = [
            statistics.median(getattr(run[-1], field) for run in runs)
            for field in ("setup_seconds", "iteration", "seconds", "value")
        ]
        if has_target:
            medians.append(_median_to_reach(target, runs, "iteration"))
            medians.append(_median_to_reach(target, runs, "seconds"))
        rows.append([_marked_label(label, points), *map(_number, medians)])
        if has_variance:
            variances = [run[-1].variance for run in runs if run[-1].variance is not None]
            rows[-1].append(_number(statistics.median(variances)) if variances else "")
        if label in unseeded and _are_alike(runs):
            notes.append(f"{label} ran alike under all seeds. If it samples, let it take `seed`.")
    lines = [f"{points[0].game}, medians over the seeds", *_aligned(rows), *notes]
    if not all(point.verified for point in points):
        lines.append(_UNVERIFIED_NOTE)
    return "\n".join(lines)


def _are_alike(runs: list[list[Point]]) -> bool:
    """Whether there are several runs, and they agree at each iteration that they were rated at."""
    points = [point for run in runs for point in run]
    distinct = {(point.iteration, point.value) for point in points}
    return len(runs) > 1 and len(distinct) == len({point.iteration for point in points})


def _median_to_reach(target: float, runs: list[list[Point]], field: str) -> float:
    """Returns the median `iteration` or `seconds` at which the runs first fall to the target."""
    crossings = []
    for run in runs:
        spent = [getattr(point, field) for point in run]
        values = [point.value for point in run]
        crossings.append(curves.crossing(spent, values, target))
    return statistics.median(crossings)


def _aligned(rows: list[list[str]]) -> list[str]:
    """Returns a line for each row, with each cell padded to the width of its column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _number(value: float) -> str:
    if math.isinf(value):
        return "not reached"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
