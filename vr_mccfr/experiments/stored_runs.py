"""Finished runs on disk, and which of them may stand in for a new one.

A run's file is named by a digest of all that its results depend on: its settings, its game, this
package's code and the libraries' versions. So a change to any of them looks for another file, and
the run is done afresh. No digest covers the user's own code, so a run is never recalled if its
solver is the user's or its game is a Python class.
"""

import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyspiel

import vr_mccfr
from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.runs import Point, Run
from vr_mccfr.games.identity import records
from vr_mccfr.runtime import errors, sources
from vr_mccfr.storage import files

Software = dict[str, Any]  # the `versions` in some process, and the digest of this package's `code`


class _Game(NamedTuple):
    string: str
    digest: str | None  # None if the rules are the user's code, which nothing here can vouch for


class StoredRuns:
    """Keeps each finished run in a file that is named after its settings, game and code."""

    def __init__(self, runs: Sequence[Run], folder: Path) -> None:
        self._runs = runs
        self._folder = folder
        self.other_software: list[Software] = []  # that of workers which differ from this process

        # Many runs share one game, which is made and recognized only once.
        a_run_of_each_game = {id(run.game): run for run in runs}
        recognized = {key: _recognize(run) for key, run in a_run_of_each_game.items()}
        self._games = [recognized[id(run.game)] for run in runs]
        self._settings = [_settings(run, game) for run, game in zip(runs, self._games, strict=True)]

    def description(self) -> dict[str, Any]:
        """Returns the content of `settings.json`."""
        content = dict(software())
        if self.other_software:
            content["workers"] = self.other_software
        pairs = zip(self._runs, self._games, strict=True)
        content["games"] = {run.game_name: game.string for run, game in pairs}
        content["runs"] = self._settings
        return content

    def recall(self, k: int) -> list[Point]:
        """Returns the stored points of run `k`, or an empty list if it has to be run."""
        if self._games[k].digest is None or not isinstance(self._runs[k].solver, str):
            return []
        try:
            rows = json.loads(self._path(k, software()).read_bytes())
            return [Point.of_columns(columns) for columns in rows]
        except (OSError, ValueError, TypeError):
            return []

    def keep(self, k: int, points: list[Point], ran_on: Software) -> None:
        """Stores the points of run `k`.

        `ran_on` is that of the process that did the run, which may differ from this one's.
        """
        if ran_on not in (software(), *self.other_software):
            self.other_software.append(ran_on)
        files.write_text(self._path(k, ran_on), json.dumps([point.columns() for point in points]))

    def _path(self, k: int, ran_on: Software) -> Path:
        return self._folder / f"{_digest([self._settings[k], ran_on])}.json"


def software() -> Software:
    """Returns all that a run's results depend on in this process, beside its settings."""
    return {"versions": versions(), "code": sources.digest()}


def versions() -> dict[str, str]:
    """Returns the versions of Python, of this package and of the libraries that affect results."""
    ours_and_python = {"vr_mccfr": vr_mccfr.__version__, "python": platform.python_version()}
    return ours_and_python | {name: _version(name) for name in ("open_spiel", "numba", "numpy")}


@functools.cache
def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:  # It was built from source.
        return "unknown"


def _settings(run: Run, game: _Game) -> dict[str, Any]:
    """Returns the fields of a run as JSON values."""
    settings = {field.name: getattr(run, field.name) for field in dataclasses.fields(run)}
    settings["game"] = game.digest
    settings["solver"] = contenders.identity(run.solver)
    return settings


def _recognize(run: Run) -> _Game:
    """Makes the run's game, and returns its string and its digest."""
    make, arguments = run.game
    try:
        with errors.muted_open_spiel():
            layers = list(_layers(make(*arguments)))
    except Exception:  # If the game is at fault, the run itself will say so.
        return _Game(run.game_name, None)
    string = layers[0].get("string", run.game_name)
    if any("python_class" in layer for layer in layers):
        return _Game(string, None)
    # A game that is rebuilt from its record is identified by that alone.
    made_from = None if make is records.rebuild else repr(arguments)
    return _Game(string, _digest([layers, made_from]))


def _layers(game: pyspiel.Game) -> Iterator[Mapping[str, Any]]:
    """The record of a game, and of each game that it wraps."""
    record = records.describe(game)
    yield record
    for value in record.get("parameters", {}).values():
        if isinstance(value, dict) and "name" in value:
            parameters = dict(value)
            yield from _layers(pyspiel.load_game(parameters.pop("name"), parameters))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]
