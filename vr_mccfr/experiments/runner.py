"""Spreads runs over cores or a Dask cluster, and keeps what they yield in a folder.

A run is known by its *number*, which is its place in the list that `run_all` gets. Each is stored
as soon as it finishes, so an experiment that is interrupted and started again does only the rest.
"""

import csv
import dataclasses
import io
import json
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import joblib

from vr_mccfr.experiments import contenders, measures
from vr_mccfr.experiments.runs import Point, Run, execute, failure
from vr_mccfr.experiments.stored_runs import Software, StoredRuns, software, versions
from vr_mccfr.runtime import cluster, errors, streams, thread_pool
from vr_mccfr.runtime.progress_bars import draws_bars, progress_bar
from vr_mccfr.storage import files
from vr_mccfr.storage.spreadsheets import as_text

__all__ = ["Results", "run_all", "versions"]

MOST_SEEDS = 100_000
_MOST_JOBS = 4_096

# The run's number, its points or what went wrong, and the software that ran it.
Outcome = tuple[int, list[Point] | str, Software | None]
Outcomes = Iterator[Outcome]


@dataclasses.dataclass(frozen=True)
class Results:
    """The points of the runs that finished, and a message for each one that failed."""

    points: list[Point]
    failures: list[str]
    reused: int = 0  # how many of the runs came from the folder


def run_all(
    runs: Sequence[Run],
    output: Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Carries out the runs that `output` does not hold yet, and returns the results of all.

    It writes `results.csv` and `settings.json` there. The keywords are those of `compare`.
    """
    if jobs is None:
        workers = joblib.cpu_count()
    else:
        workers = errors.whole_number("jobs", jobs, 1, _MOST_JOBS)
    output = files.expanded(output)
    batch = _Batch(output, workers, scheduler, progress)
    stored = StoredRuns(runs, output / "runs")  # It checks the solvers, before anything is written.
    files.make_folder(output / "runs")
    try:
        batch.carry_out(runs, stored, range(len(runs)))
        reused = batch.reused
        again = measures.to_repeat(runs, batch.finished)
        if again:
            streams.tell(
                "Not all solvers of a game can be rated by a best response. So that they share a "
                "measure, those that can are run again, and rated against uniform play."
            )
            runs = [
                dataclasses.replace(run, matches_only=number in again)
                for number, run in enumerate(runs)
            ]
            batch.carry_out(runs, StoredRuns(runs, output / "runs"), again)
    finally:
        points = measures.shared(batch.finished)
        _write_table(output / "results.csv", points)
    return Results(points, batch.failures, reused)


@dataclasses.dataclass
class _Batch:
    """Carries out runs, and gathers what they yield under their numbers."""

    output: Path
    workers: int
    scheduler: str | None
    progress: bool
    finished: dict[int, list[Point]] = dataclasses.field(default_factory=dict)
    failures: list[str] = dataclasses.field(default_factory=list)
    reused: int = 0  # how many runs the latest `carry_out` took from the folder

    def carry_out(self, runs: Sequence[Run], stored: StoredRuns, numbers: Collection[int]) -> None:
        """Gets the points of some of the runs, from the folder where it has them."""
        recalled = {}
        pending = {}
        for number in numbers:
            if points := stored.recall(number):
                recalled[number] = points
            else:
                pending[number] = runs[number]
        self.finished |= recalled
        self.reused = len(recalled)
        self._write_settings(stored)
        if recalled:
            streams.tell(
                f"Reusing {self.reused:,} of {len(numbers):,} runs from {self.output / 'runs'}. "
                "Name another output folder to repeat them."
            )
        try:
            self._run(pending, stored)
        finally:
            if stored.other_software:
                self._write_settings(stored)
                streams.tell(
                    "Some workers have other code or libraries than this process. settings.json "
                    "lists them under 'workers', and their runs will not be reused."
                )

    def _run(self, pending: dict[int, Run], stored: StoredRuns) -> None:
        total = self.reused + len(pending)
        bar = progress_bar(total=total, initial=self.reused, unit="run", disable=not self.progress)
        with bar, streams.present():
            outcomes = _outcomes(pending, self.workers, self.scheduler)
            for done, (number, result, ran_on) in enumerate(outcomes, self.reused + 1):
                run = pending[number]
                name = f"{run.label} on {run.game_name}, seed {run.seed}"
                if isinstance(result, str) or ran_on is None:
                    self.failures.append(f"{name}: {result}")
                    self.finished.pop(number, None)  # It may have finished with the other measure.
                else:
                    self.finished[number] = result
                    stored.keep(number, result, ran_on)
                bar.update()
                if self.progress and not draws_bars():
                    verb = "finished" if number in self.finished else "failed"
                    streams.tell(f"Run {done} of {total} {verb}: {name}.")

    def _write_settings(self, stored: StoredRuns) -> None:
        files.write_text(self.output / "settings.json", json.dumps(stored.description(), indent=1))


def _write_table(path: Path, points: list[Point]) -> None:
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(Point.COLUMNS)
    for point in points:
        game, solver, *others = point.columns()
        writer.writerow([as_text(game), as_text(solver), *others])
    files.write_text(path, table.getvalue())


def _outcomes(pending: dict[int, Run], workers: int, scheduler: str | None) -> Outcomes:
    """Carries out the runs, and yields each outcome as it comes."""
    # A solver that is already built may not survive a copy, so it runs in this process.
    built = {number: run for number, run in pending.items() if contenders.is_built(run.solver)}
    for_workers = {number: run for number, run in pending.items() if number not in built}
    if for_workers and scheduler:
        yield from _on_cluster(for_workers, scheduler)
    elif for_workers:
        yield from _on_cores(for_workers, workers)
    for number, run in built.items():
        yield _numbered(number, run, thread_pool.cores())


def _numbered(number: int, run: Run, cores: int) -> Outcome:
    """Carries out a run. The number comes back with it, since workers finish in any order."""
    return number, execute(run, cores), software()


def _in_dask_worker(number: int, run: Run) -> Outcome:
    return _numbered(number, run, cluster.worker_cores())


def _on_cores(runs: dict[int, Run], workers: int) -> Outcomes:
    """Runs in local processes, each of which gets an equal share of the cores."""
    unfinished = dict(runs)
    cores = max(1, thread_pool.cores() // min(workers, len(runs)))
    task = joblib.delayed(_numbered)
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        for outcome in parallel(task(number, run, cores) for number, run in runs.items()):
            number, _, _ = outcome
            del unfinished[number]
            yield outcome
    except BrokenProcessPool:
        # A process died, and took the others' runs with it. One at a time shows whose fault it was.
        for number, run in unfinished.items():
            try:
                yield from joblib.Parallel(workers)([task(number, run, cores)])
            except BrokenProcessPool:
                yield number, "its process crashed, or was killed for lack of memory", None


def _on_cluster(runs: dict[int, Run], scheduler: str) -> Outcomes:
    numbers = list(runs)
    for position, outcome in cluster.map_unordered(scheduler, _in_dask_worker, runs.items()):
        if isinstance(outcome, Exception):  # The worker died, or cannot import something.
            yield numbers[position], failure(outcome), None
        else:
            yield outcome
