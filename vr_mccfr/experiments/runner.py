"""Spreads runs over cores or a Dask cluster, and keeps what they yield in a folder."""

import csv
import dataclasses
import hashlib
import importlib.metadata
import io
import json
import platform
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import joblib

import vr_mccfr
from vr_mccfr.core import errors
from vr_mccfr.core.bars import progress_bar
from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.runs import Point, Run, execute
from vr_mccfr.games import records
from vr_mccfr.storage import files

Outcomes = Iterator[tuple[int, list[Point] | str]]


@dataclasses.dataclass(frozen=True)
class Results:
    points: list[Point]
    failures: list[str]


def run_all(
    runs: Sequence[Run],
    output: Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Writes `results.csv` and `settings.json`. A run that `runs/` already holds is skipped."""
    workers = joblib.cpu_count() if jobs is None else errors.whole_number("jobs", jobs, 1)
    (output / "runs").mkdir(parents=True, exist_ok=True)
    settings = [_settings(run) for run in runs]
    paths = [output / "runs" / f"{_digest(setting)}.json" for setting in settings]
    finished = {k: points for k, path in enumerate(paths) if (points := _recall(runs[k], path))}
    pending = {k: run for k, run in enumerate(runs) if k not in finished}
    _write(
        output / "settings.json", json.dumps({"versions": versions(), "runs": settings}, indent=1)
    )
    failures = []
    try:
        with progress_bar(
            total=len(runs), initial=len(finished), unit="run", disable=not progress
        ) as bar:
            for k, outcome in _outcomes(pending, workers, scheduler):
                if isinstance(outcome, str):
                    run = runs[k]
                    failures.append(f"{run.label} on {run.game_name}, seed {run.seed}: {outcome}")
                else:
                    _write(paths[k], json.dumps(outcome))
                    finished[k] = outcome
                bar.update()
    finally:
        points = [point for k in sorted(finished) for point in finished[k]]
        table = io.StringIO()
        csv.writer(table).writerows([Point._fields, *points])
        _write(output / "results.csv", table.getvalue())
    return Results(points, failures)


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in ("open_spiel", "numba", "numpy")}
    return {"vr_mccfr": vr_mccfr.__version__, "python": platform.python_version(), **found}


def _outcomes(pending: dict[int, Run], workers: int, scheduler: str | None) -> Outcomes:
    # A solver that is already built may not survive a copy, so it runs here.
    here = {k: run for k, run in pending.items() if contenders.is_built(run.solver)}
    away = {k: run for k, run in pending.items() if k not in here}
    if away:
        yield from _on_cluster(away, scheduler) if scheduler else _on_cores(away, workers)
    yield from ((k, execute(run)) for k, run in here.items())


def _numbered(k: int, run: Run) -> tuple[int, list[Point] | str]:
    return k, execute(run)


def _on_cores(runs: dict[int, Run], workers: int) -> Outcomes:
    left = dict(runs)
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        for k, outcome in parallel(joblib.delayed(_numbered)(k, run) for k, run in runs.items()):
            del left[k]
            yield k, outcome
    except BrokenProcessPool:
        # A process died, and took the others' runs with it. One at a time shows whose fault it was.
        for k, run in left.items():
            try:
                yield joblib.Parallel(workers)([joblib.delayed(_numbered)(k, run)])[0]
            except BrokenProcessPool:
                yield k, "its process crashed, or was killed for lack of memory"


def _on_cluster(runs: dict[int, Run], scheduler: str) -> Outcomes:
    try:
        import distributed  # noqa: PLC0415 - an optional extra
    except ImportError:
        raise ValueError('A scheduler needs Dask. In a clone, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {scheduler} ({errors.excerpt(error)}). Start one "
            "with `dask scheduler`, and pass the address that it prints."
        ) from None
    with client:
        futures = {client.submit(execute, run, pure=False): k for k, run in runs.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The worker died, or cannot import something.
                outcome = f"{type(error).__name__}: {error}"
            yield futures[future], outcome


def _settings(run: Run) -> dict[str, Any]:
    make, arguments = run.game
    record = arguments[0] if make is records.rebuild else repr(arguments)
    plain = {field.name: getattr(run, field.name) for field in dataclasses.fields(run)}
    return plain | {"game": _digest(record), "solver": contenders.identity(run.solver)}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def _recall(run: Run, path: Path) -> list[Point]:
    if contenders.is_built(run.solver):  # Nothing says what state it is in.
        return []
    try:
        return [Point(*fields) for fields in json.loads(path.read_bytes())]
    except (OSError, ValueError, TypeError):
        return []


def _write(path: Path, text: str) -> None:
    with files.replacing(path) as stream:
        stream.write(text.encode())
