"""Spreads runs over cores or a Dask cluster, and keeps what they yield in a folder."""

import csv
import dataclasses
import io
import json
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import joblib

from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.runs import Point, Run, execute, failure
from vr_mccfr.experiments.stored_runs import Software, StoredRuns, software, versions
from vr_mccfr.runtime import cluster, errors, streams, thread_pool
from vr_mccfr.runtime.progress_bars import draws_bars, progress_bar
from vr_mccfr.storage import files
from vr_mccfr.storage.spreadsheets import as_text

__all__ = ["Results", "run_all", "versions"]

MOST_SEEDS, _MOST_JOBS = 100_000, 4_096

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
    workers = (
        joblib.cpu_count() if jobs is None else errors.whole_number("jobs", jobs, 1, _MOST_JOBS)
    )
    output = files.expanded(output)
    stored = StoredRuns(runs, output / "runs")
    files.make_folder(output / "runs")
    finished = {k: points for k in range(len(runs)) if (points := stored.recall(k))}
    pending = {k: run for k, run in enumerate(runs) if k not in finished}
    files.write_text(output / "settings.json", json.dumps(stored.description(), indent=1))
    if reused := len(finished):
        streams.tell(
            f"Reusing {reused:,} of {len(runs):,} runs from {output / 'runs'}. "
            "Name another output folder to repeat them."
        )
    failures = []
    try:
        bar = progress_bar(total=len(runs), initial=reused, unit="run", disable=not progress)
        with bar, streams.present():
            for k, outcome, ran_on in _outcomes(pending, workers, scheduler):
                name = f"{runs[k].label} on {runs[k].game_name}, seed {runs[k].seed}"
                if isinstance(outcome, str) or ran_on is None:
                    failures.append(f"{name}: {outcome}")
                else:
                    finished[k] = outcome
                    stored.keep(k, outcome, ran_on)
                bar.update()
                if progress and not draws_bars():
                    verb = "finished" if k in finished else "failed"
                    streams.tell(
                        f"Run {len(finished) + len(failures)} of {len(runs)} {verb}: {name}."
                    )
    finally:
        points = [point for k in sorted(finished) for point in finished[k]]
        table = io.StringIO()
        rows = (p._replace(game=as_text(p.game), solver=as_text(p.solver)) for p in points)
        csv.writer(table).writerows([Point._fields, *rows])
        files.write_text(output / "results.csv", table.getvalue())
        if stored.other_software:
            files.write_text(output / "settings.json", json.dumps(stored.description(), indent=1))
            streams.tell(
                "Some workers have other code or libraries than this process. settings.json lists "
                "them under 'workers', and their runs will not be reused."
            )
    return Results(points, failures, reused)


def _outcomes(pending: dict[int, Run], workers: int, scheduler: str | None) -> Outcomes:
    # A solver that is already built may not survive a copy, so it runs here.
    here = {k: run for k, run in pending.items() if contenders.is_built(run.solver)}
    away = {k: run for k, run in pending.items() if k not in here}
    if away:
        yield from _on_cluster(away, scheduler) if scheduler else _on_cores(away, workers)
    yield from (_numbered(k, run, thread_pool.cores()) for k, run in here.items())


def _numbered(k: int, run: Run, cores: int) -> Outcome:
    return k, execute(run, cores), software()


def _in_dask_worker(k: int, run: Run) -> Outcome:
    return _numbered(k, run, cluster.worker_cores())


def _on_cores(runs: dict[int, Run], workers: int) -> Outcomes:
    """Runs in local processes, each of which gets an equal share of the cores."""
    left, cores = dict(runs), max(1, thread_pool.cores() // min(workers, len(runs)))
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        for outcome in parallel(
            joblib.delayed(_numbered)(k, run, cores) for k, run in runs.items()
        ):
            del left[outcome[0]]
            yield outcome
    except BrokenProcessPool:
        # A process died, and took the others' runs with it. One at a time shows whose fault it was.
        for k, run in left.items():
            try:
                yield joblib.Parallel(workers)([joblib.delayed(_numbered)(k, run, cores)])[0]
            except BrokenProcessPool:
                yield k, "its process crashed, or was killed for lack of memory", None


def _on_cluster(runs: dict[int, Run], scheduler: str) -> Outcomes:
    numbers = list(runs)
    for position, outcome in cluster.map_unordered(scheduler, _in_dask_worker, runs.items()):
        if isinstance(outcome, Exception):  # The worker died, or cannot import something.
            yield numbers[position], failure(outcome), None
        else:
            yield outcome
