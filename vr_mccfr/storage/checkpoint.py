"""Checkpoints: everything that a run needs to go on bit for bit. docs/formats.md has the layout.

A checkpoint holds a manifest, which names the game and the options, and the tables that the backend
has learned. It holds no model and no code. So reading one builds the model again, and the user must
pass again any option that was a function.
"""

import dataclasses
import struct
import zipfile
from typing import Any, BinaryIO, NamedTuple

import pyspiel

from vr_mccfr.backends import locks, planning
from vr_mccfr.backends.protocol import (
    Backend,
    Limits,
    MismatchError,
    Saved,
    Stored,
    TooLargeError,
    UnfitError,
)
from vr_mccfr.core import config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games import facts
from vr_mccfr.storage import archive, files, formats, members

VERSION = 4
_MANIFEST = "manifest.json"
_REPLACEABLE = ("max_memory_mb", "threads", "verify")  # the options that loading may change
_FIRST_VERSION_WITH_DOUBT = 3  # Earlier files do not say whether their model was verified.
# What reading a damaged file can raise.
_DAMAGE = (
    # from the archive
    zipfile.BadZipFile,
    struct.error,
    EOFError,
    OSError,
    RuntimeError,
    OverflowError,
    # from contents that are not what they should be
    ValueError,
    KeyError,
    IndexError,
    TypeError,
    AttributeError,
)


class Run(NamedTuple):
    """All that a checkpoint holds of a solver."""

    game: pyspiel.Game
    algorithm: str
    given: tuple[str, ...]  # the options that the user set
    backend: Backend


def write(run: Run, stream: BinaryIO) -> dict[str, Any]:
    """Writes a run. Returns the options that were code, which `read` will need again."""
    locks.ask_more(run.backend)  # A file holds the whole lock.
    saved = run.backend.export()
    options = run.backend.config.options()
    # A lock is stored with the tables, unless the backend needs to be given it again.
    needs_lock = saved.facts.get("needs_lock")
    if options["locked"] is not None and not needs_lock:
        options["locked"] = config.STORED
    functions = [name for name, value in options.items() if callable(value)]
    if needs_lock and "locked" not in functions:
        functions.append("locked")
    manifest = formats.header("checkpoint", VERSION, run.game, functions) | {
        "algorithm": run.algorithm,
        "given": run.given,
        "options": options | dict.fromkeys(functions),  # with None for each function
        "state": saved.facts,
        "doubt": run.backend.index().doubt,
    }
    files.check_room(stream, sum(array.nbytes for array in saved.arrays.values()))
    with archive.Writer(stream) as out:
        out.put_json(_MANIFEST, manifest)
        for name, array in saved.arrays.items():
            out.put_array(name, array, members.type_of(name))
        for name, items in saved.lists.items():
            out.put_items(name, items)
    return {name: options[name] for name in functions}


def read(stream: BinaryIO, origin: str, game: pyspiel.Game, extra: Options) -> Run:
    """Reads a run, and builds its model again.

    Args:
        stream: the checkpoint.
        origin: what to call it in an error.
        game: the game, if the user passed it, and otherwise None.
        extra: the run's functions, and options that are to replace the saved ones.
    """
    # Open the file, and check its header against what the user has passed.
    try:
        source = archive.Reader(stream)
        manifest = source.get_json(_MANIFEST)
        stored_lock = manifest.get("options", {}).get("locked") == config.STORED
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None
    functions = {name: value for name, value in extra.items() if name not in _REPLACEABLE}
    if stored_lock:
        functions.pop("locked", None)
    game = formats.game_of(manifest, "checkpoint", VERSION, origin, game, functions)

    # Read the options. The tables stay in the file until the backend asks for them.
    try:
        algorithm = manifest["algorithm"]
        given = tuple(manifest["given"])
        settings = _settings(algorithm, manifest["options"] | dict(extra))
        saved = _contents(source, manifest["state"])
        stored = _stored(manifest, settings, extra)._replace(saved=saved)
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None

    # Build the model again, and fill its tables.
    game_facts = facts.inspect(game, settings.infostate_key)
    if settings.backend != "streaming":  # Its fingerprint tells whether the model still fits.
        game_facts = dataclasses.replace(game_facts, replayable=True)
    # The trees of version 1 all had the chance outcomes of probability 0.
    if saved.facts.get("impossible_outcomes", manifest["version"] == 1):
        game_facts = dataclasses.replace(game_facts, impossible_outcomes=True)
    try:
        backend = planning.rebuild(game_facts, settings, given, stored)
    except TooLargeError as error:
        raise ValueError(f"{origin} does not fit in memory: {error}.") from None
    except (MismatchError, UnfitError) as error:
        raise _misfit(origin, error) from None
    except zipfile.BadZipFile as error:
        raise formats.damaged(origin, "checkpoint", error) from None
    try:
        backend.restore(saved)
    except MismatchError as error:
        raise _misfit(origin, error) from None
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None

    # A lock that the user has passed is only checked if the file has its own.
    lock = locks.of(game_facts, extra.get("locked"))
    if lock is not None:
        if stored_lock:
            locks.check_same(game_facts, backend, lock, origin)
        else:
            backend.lock(lock)
    return Run(game, algorithm, given, backend)


def _misfit(origin: str, cause: ValueError) -> ValueError:
    return ValueError(
        f"{origin} does not fit this game: {cause}. Pass the game and the infostate_key that it "
        "was made with, under the same version of OpenSpiel."
    )


def _stored(manifest: dict[str, Any], settings: Config, extra: Options) -> Stored:
    """Returns what a manifest says about its model, and how far to check that model now."""
    marked = manifest["version"] >= _FIRST_VERSION_WITH_DOUBT
    doubt = manifest["doubt"] if marked else None
    if not isinstance(doubt, str | None):
        raise TypeError("its mark is not a text")
    # A saved verify=True has had its effect, which the mark records. It may have taken hours.
    saved_verify = False if settings.verify is False else None
    verify = extra.get("verify", saved_verify)
    limits = Limits.of({"max_histories": settings.max_histories, "verify": verify})
    return Stored(manifest["state"].get("model"), marked, doubt, limits)


def _settings(algorithm: str, options: Options) -> Config:
    return config.combine({}, config.check(algorithm, options))


def _contents(source: archive.Reader, state: dict[str, Any]) -> Saved:
    """Returns the backend's part of a checkpoint, whose members are read only when it asks."""
    list_names = [name for name in source.namelist() if not members.is_array(name)]
    lists = {name: source.get_items(name) for name in list_names}
    return Saved(dict(state), members.Members(source), lists)
