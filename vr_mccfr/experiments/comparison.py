"""Comparing solvers: `vr_mccfr.compare` and the command of that name."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import pyspiel

from vr_mccfr import display
from vr_mccfr.experiments import contenders, curves, plots, runner
from vr_mccfr.experiments.contenders import Spec
from vr_mccfr.experiments.runs import AGAINST_UNIFORM, Point, Run, log_spaced
from vr_mccfr.games import loading
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.runtime import errors
from vr_mccfr.storage import files

_LONGEST_NAME, _LONGEST_TITLE = 160, 80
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
    """
    marks = log_spaced(errors.whole_number("iterations", iterations, 1))
    seeds = errors.whole_number("seeds", seeds, 1, runner.MOST_SEEDS)
    target = errors.positive_number("target", target)
    limit = None if seconds is None else errors.positive_number("seconds", seconds)
    named_games, labelled = _named_games(games), _labelled(solvers)
    if len(named_games) > 1 and any(map(contenders.is_built, labelled.values())):
        raise ValueError("A solver that is already built fits one game. Pass its class instead.")
    calls = {name: records.for_pickle(game) for name, game in named_games.items()}
    runs = [
        Run(name, game, label, spec, seed, marks, limit)
        for name, game in calls.items()
        for seed in range(seeds)
        for label, spec in labelled.items()
        if seed == 0 or not contenders.is_built(spec)
    ]
    folder = files.expanded(output)
    results = runner.run_all(runs, folder, jobs=jobs, scheduler=scheduler, progress=progress)
    for failure in results.failures:
        warnings.warn(f"A run failed: {failure}", stacklevel=2)
    groups: dict[tuple[str, str], list[Point]] = {}
    for point in results.points:
        groups.setdefault((point.game, _measure(point)), []).append(point)
    plot = _plot(groups, list(labelled), folder / "comparison.png") if groups else None
    table = "\n\n".join(_table(points, target) for points in groups.values())
    return Comparison(results.points, results.failures, table, plot, results.reused)


def _named_games(games: GameLike | Sequence[GameLike]) -> dict[str, pyspiel.Game]:
    named: dict[str, pyspiel.Game] = {}
    for game in games if isinstance(games, list | tuple) else [games]:
        loaded = loading.load(game)
        name = errors.shortened(str(game).removesuffix("()"), _LONGEST_NAME)
        named[f"{name} #{len(named) + 1}" if name in named else name] = loaded
    if not named:
        raise ValueError("There is no game to compare on. Name one, such as 'leduc_poker'.")
    return named


def _labelled(solvers: Spec) -> dict[str, Spec]:
    if isinstance(solvers, Mapping):
        labelled = dict(solvers)
    else:
        specs = solvers if isinstance(solvers, list | tuple) else [solvers]
        labelled = {
            spec if isinstance(spec, str) else getattr(spec, "__name__", type(spec).__name__): spec
            for spec in specs
        }
        if len(labelled) < len(specs):
            raise ValueError(
                "Two solvers have one name. Drop one, or pass a dict that labels them."
            )
    if not labelled:
        raise ValueError("There is no solver to compare. Name one, such as 'vr-mccfr+'.")
    return labelled


def _measure(point: Point) -> str:
    """Returns the measure without its mark, so that all of a game's solvers share one plot."""
    return point.measure.removesuffix(display.UNVERIFIED)


def _shown(label: str, points: list[Point]) -> str:
    """Returns a solver's label, with the mark if any of its points has it."""
    return display.marked(label, all(p.verified for p in points if p.solver == label))


def _solvers(points: list[Point]) -> list[str]:
    return list(dict.fromkeys(point.solver for point in points))


def _plot(groups: Mapping[tuple[str, str], list[Point]], labels: list[str], path: Path) -> Path:
    canvas, grid = plots.figure(len(groups), 2)
    for ((game, measure), points), (left, right) in zip(groups.items(), grid, strict=True):
        lines = {label: curves.curve(points, label) for label in _solvers(points)}
        plots.draw(left, lines, plots.styles(labels))
        plots.draw(right, lines, plots.styles(labels), "seconds")
        left.set_ylabel(measure[0].upper() + measure[1:])
        left.set_title(errors.shortened(game, _LONGEST_TITLE), loc="left", **plots.AS_TYPED)
        if measure == AGAINST_UNIFORM:
            left.set_yscale("linear")
        plots.legend(left, [_shown(label, points) for label in lines])
    plots.save(canvas, path)
    return path


def _table(points: list[Point], target: float) -> str:
    measure = _measure(points[0])
    rows = [["solver", "set-up (s)", "iterations", "seconds", measure]]
    if measure != AGAINST_UNIFORM:
        rows[0] += [f"iterations to {target:g}", f"seconds to {target:g}"]
    for label in _solvers(points):
        seeds = curves.by_seed(points, label)
        row = [_shown(label, points)]
        for field in ("setup_seconds", "iteration", "seconds", "value"):
            row.append(_number(statistics.median(getattr(run[-1], field) for run in seeds)))
        for field in ("iteration", "seconds"):
            reached = (
                curves.crossing([getattr(p, field) for p in run], [p.value for p in run], target)
                for run in seeds
            )
            row.append(_number(statistics.median(reached)))
        rows.append(row[: len(rows[0])])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    notes = [] if all(point.verified for point in points) else [_UNVERIFIED_NOTE]
    return "\n".join([f"{points[0].game}, medians over the seeds", *lines, *notes])


def _number(value: float) -> str:
    if math.isinf(value):
        return "not reached"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
