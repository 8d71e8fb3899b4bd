"""Checkpoints: everything that a run needs to go on bit for bit. docs/formats.md has the layout."""

import itertools
import struct
import zipfile
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from vr_mccfr import archive, config, errors, formats, games, planning
from vr_mccfr.backend import Backend, MismatchError
from vr_mccfr.config import Config, Options
from vr_mccfr.infostates import InfoStates
from vr_mccfr.jit import Ints
from vr_mccfr.regrets import Tables

VERSION = 1
_MANIFEST = "manifest.json"
_TYPES = {
    **dict.fromkeys(("start", "parent", "trail"), "<u4"),
    **dict.fromkeys(("action", "moves"), "<i4"),
    **dict.fromkeys(("settled", "regret", "average", "baseline", "phase"), "<f8"),
    **dict.fromkeys(("counter", "baseline_key"), "<u8"),
}
_DAMAGE = (
    *(zipfile.BadZipFile, struct.error, EOFError, OSError, RuntimeError, OverflowError),
    *(ValueError, KeyError, IndexError, TypeError, AttributeError),
)


class Run(NamedTuple):
    game: Any
    algorithm: str
    given: tuple[str, ...]  # the options that the user set
    backend: Backend


def write(run: Run, stream: BinaryIO) -> None:
    states, options = run.backend.infostates(), run.backend.config.options()
    facts, arrays = run.backend.export()
    functions = [name for name, value in options.items() if callable(value)]
    manifest = formats.header("checkpoint", VERSION, run.game, functions) | {
        "algorithm": run.algorithm,
        "given": run.given,
        "options": options | dict.fromkeys(functions),
        "state": facts,
    }
    arrays |= run.backend.tables()._asdict()
    arrays |= {"action": states.action, "trail": states.trail, "moves": states.moves}
    with archive.Writer(stream) as out:
        out.put_json(_MANIFEST, manifest)
        for name, array in arrays.items():
            out.put_array(name, array, _TYPES[name])
        for player, rows in enumerate(states.rows):
            out.put_items(f"keys{player}", rows)
            out.put_array(f"rows{player}", np.fromiter(rows.values(), np.uint32), "<u4")
        out.put_items("names", states.names)


def read(stream: BinaryIO, origin: str, game: Any, extra: Options) -> Run:
    """`extra` holds the run's functions, and options that may differ from the saved ones."""
    try:
        source = archive.Reader(stream)
        manifest = source.get_json(_MANIFEST)
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None
    functions = {name: value for name, value in extra.items() if name != "max_memory_mb"}
    game = formats.game_of(manifest, "checkpoint", VERSION, origin, game, functions)
    try:
        algorithm, given, facts = manifest["algorithm"], tuple(manifest["given"]), manifest["state"]
        settings = _settings(algorithm, manifest["options"] | dict(extra))
        count = facts["passes" if settings.backend == "streaming" else "iterations"]
        errors.whole_number("the iteration count", count, 0)
        arrays = {n: source.get_array(n, _TYPES[n]) for n in source.namelist() if n in _TYPES}
        states, tables = _contents(source, arrays, game)
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None
    backend = planning.rebuild(game, settings, "averaging" in given)
    try:
        backend.restore(states, tables, facts, arrays)
    except MismatchError as error:
        raise ValueError(
            f"{origin} does not fit this game: {error}. Pass the game and the infostate_key that "
            "it was made with, under the same version of OpenSpiel."
        ) from None
    except _DAMAGE as error:
        raise formats.damaged(origin, "checkpoint", error) from None
    return Run(game, algorithm, given, backend)


def _settings(algorithm: str, options: Options) -> Config:
    return config.combine({}, config.check(algorithm, options))


def _contents(
    source: archive.Reader, arrays: dict[str, Ints], game: Any
) -> tuple[InfoStates, Tables]:
    """Kernels do not check their indices, so every one that comes from the file is checked here."""
    players = game.num_players()
    numbers = [source.get_array(f"rows{player}", "<u4") for player in range(players)]
    rows = [
        dict(zip(source.get_items(f"keys{player}"), map(int, own), strict=True))
        for player, own in enumerate(numbers)
    ]
    tables = Tables(*(arrays[name] for name in Tables._fields))
    trail, names = arrays["trail"].reshape(-1, 2), list(source.get_items("names"))
    states = InfoStates(rows, tables.start, arrays["action"], trail, arrays["moves"], names)
    start, count = tables.start, len(states)
    fits = (
        start[0] == players
        and np.all(start[:-1] < start[1:])
        and {len(tables.parent), len(tables.settled), len(trail), sum(map(len, rows))} == {count}
        and {len(tables.regret), len(tables.average), len(states.action)} == {start[-1]}
        and np.all(tables.parent < start[-1])
        and np.all(trail <= len(states.moves))
        and np.array_equal(np.sort(np.concatenate(numbers)), np.arange(count))
        and all(isinstance(key, str) for key in itertools.chain(*rows))
        and len(names) == (count if games.is_sampled_stochastic(game) else 0)
        and all(np.isfinite(array).all() for array in arrays.values())
    )
    if not fits:
        raise ValueError("its tables do not fit together")
    return states, tables
