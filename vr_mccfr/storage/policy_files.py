"""Policies as JSON and CSV, written one information state at a time. See docs/formats.md."""

import codecs
import csv
import dataclasses
import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends import poker_tools
from vr_mccfr.backends.protocol import Entry, Index
from vr_mccfr.backends.strings.index import InfoStates, StringIndex
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import facts, keys
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import histories
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats, Reals, offsets
from vr_mccfr.storage import files, formats, policy_tables
from vr_mccfr.storage.spreadsheets import as_text

VERSION = 4
# The largest games that are walked, to look for entries of a file that fit no state.
_CHECKED_HISTORIES = 100_000
_CHECKED_PYTHON_HISTORIES = 5_000  # for a game that is written in Python
_WALK_MARGIN = 3  # A game's size is an estimate. The walk gives up at so many times the limit.
_REQUIRED_FIELDS = Entry._fields[:-1]  # all but the last, `tensor`


def check_suffix(path: files.PathLike) -> str:
    """Returns `.json` or `.csv`, and raises `ValueError` for a path that ends otherwise."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise ValueError(f"A policy is saved as JSON or CSV. End {str(path)!r} in .json or .csv.")
    return suffix


def write(path: files.PathLike, game: pyspiel.Game, index: Index, strategy: Floats) -> None:
    """Writes a [slots] strategy in the format that the path's suffix names.

    The policy of a model that is not verified, or that is over buckets, is marked as such.
    """
    suffix = check_suffix(path)
    entries = index.entries(strategy, named=True)
    with files.replacing(path) as stream:
        # Excel takes a CSV file for UTF-8 only if it has a byte-order mark.
        encoding = "utf-8-sig" if suffix == ".csv" else "utf-8"
        out = codecs.getwriter(encoding)(stream, "backslashreplace")
        if suffix == ".csv":
            _write_csv(out, entries, _csv_mark(index))
            return
        functions = [] if index.custom_key is None else ["infostate_key"]
        header = formats.header("policy", VERSION, game, functions) | _json_marks(index)
        tables = poker_tools.as_tables(index)
        if tables is None:
            _write_json(out, header, entries)
        else:
            layout, centres = tables
            policy_tables.write(out, header | {"layout": layout}, centres, strategy)


def _json_marks(index: Index) -> dict[str, Any]:
    """Returns the fields of a header that say why a policy may not be one of the real game."""
    marks: dict[str, Any] = {}
    if not index.verified:
        marks["verified"] = False
        marks["doubt"] = index.doubt
    if index.bucketed:
        marks["abstraction"] = "buckets"
    return marks


def _csv_mark(index: Index) -> str:
    """Returns the word for the column `model`, or an empty one if the file needs no such column."""
    if index.bucketed:
        return "buckets"
    return "" if index.verified else "unverified"


def _write_json(out: codecs.StreamWriter, header: dict[str, Any], entries: Iterable[Entry]) -> None:
    """Writes one JSON object: the header's fields, and a list with a line for each entry."""
    out.write(formats.left_open(header) + ', "information_states": [')
    separator = "\n"
    for entry in entries:
        fields = {name: value for name, value in entry._asdict().items() if value is not None}
        out.write(separator + json.dumps(fields, ensure_ascii=False))
        separator = ",\n"
    out.write("\n]}\n")


def _write_csv(out: codecs.StreamWriter, entries: Iterable[Entry], model: str) -> None:
    """Writes a line for each action of each entry, with `model` in a last column if it is given."""
    writer = csv.writer(out)
    headings = ["player", "information_state", "action", "name", "probability"]
    mark = []
    if model:
        headings.append("model")
        mark.append(model)
    writer.writerow(headings)
    for player, key, actions, names, probabilities, _ in entries:
        for action, name, probability in zip(actions, names, probabilities, strict=True):
            writer.writerow([player, as_text(key), action, as_text(str(name)), probability, *mark])


def read(
    path: files.PathLike, game: pyspiel.Game | None, key: KeyFunction | None
) -> tuple[pyspiel.Game, Index, Reals]:
    """Reads a JSON policy, and returns its game, its index and its [slots] probabilities.

    `game` and `key` are as for `load_policy`.
    """
    if Path(path).suffix.lower() == ".csv":
        raise ValueError(f"{path} is CSV, which does not name its game. Save the policy as .json.")
    with files.reading(path, "policy file") as stream:
        try:
            document = policy_tables.load(stream)
        except (ValueError, TypeError, RecursionError) as error:
            raise formats.damaged(str(path), "JSON policy", error) from None
    functions = {} if key is None else {"infostate_key": key}
    game = formats.game_of(document, "policy", VERSION, str(path), game, functions)
    try:
        if "weights" in document:  # a poker policy, with a table in place of its entries
            return game, policy_tables.index_of(document, game), document["weights"]
        entries = _entries(document)
        states, strategy = _tables(entries, game.num_players())
        doubt = _doubt(document)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise formats.damaged(str(path), "JSON policy", error) from None

    if any(entry.tensor is not None for entry in entries):  # The tensors are then the keys.
        strings = [entry.information_state for entry in entries]
        index = StringIndex(game, states, keys.tensor_key, strings=strings)
    else:
        index = StringIndex(game, states, keys.key_function(game, key), key)
        stray = _stray_entries(facts.inspect(game, key), states) if doubt is None else []
        if stray:
            player, name = stray[0]
            warnings.warn(
                f"{path} has entries that fit no state of its game, such as player {player}'s "
                f"{errors.excerpt(name, 80)!r} ({len(stray):,} in all). They are never played, and "
                "a state with no entry is played uniformly. Check their spelling.",
                stacklevel=3,
            )
    bucketed = document.get("abstraction") == "buckets"
    index = dataclasses.replace(index, verified=doubt is None, doubt=doubt, bucketed=bucketed)
    return game, index, strategy


def _entries(document: dict[str, Any]) -> list[Entry]:
    """Returns the entries of a JSON policy, not yet checked."""
    entries = []
    for item in document["information_states"]:
        required = map(item.__getitem__, _REQUIRED_FIELDS)
        entries.append(Entry._make([*required, item.get("tensor")]))
    return entries


def _stray_entries(game: Facts, listed: InfoStates) -> list[tuple[int, str]]:
    """Returns the player and key of each entry that no state has, if the game is quick to walk."""
    limit = _CHECKED_PYTHON_HISTORIES if game.in_python else _CHECKED_HISTORIES
    if game.unmodellable or game.size.histories > limit:
        return []
    unmet = {(player, key): None for player, key, _ in listed}  # a set that keeps its order
    for count, (state, player) in enumerate(histories(game.game)):
        if not unmet or count > _WALK_MARGIN * limit:
            return []
        if player >= 0:
            unmet.pop((player, game.key(state, player)), None)
    return list(unmet)


def _doubt(document: dict[str, Any]) -> str | None:
    """Returns why the policy's model was not verified, or None if the file has no such mark."""
    verified = document.get("verified", True)
    doubt = document.get("doubt")
    if verified is True and doubt is None:
        return None
    if verified is False and isinstance(doubt, str):
        return doubt
    raise ValueError("its fields verified and doubt do not fit together")


def _tables(entries: list[Entry], players: int) -> tuple[InfoStates, Floats]:
    """Checks the entries of a file, and returns their rows and their [slots] probabilities."""
    rows: list[dict[str, int]] = [{} for _ in range(players)]  # [players] each key's row
    for row, entry in enumerate(entries):
        player = entry.player
        key = entry.information_state if entry.tensor is None else entry.tensor
        if player not in range(players) or not isinstance(key, str) or key in rows[player]:
            raise ValueError(f"the entry {key!r} is repeated, or has no valid player")
        entry.check()
        rows[player][key] = row
    states = InfoStates(
        rows=rows,
        start=offsets([len(entry.actions) for entry in entries]),
        action=np.array([action for entry in entries for action in entry.actions], np.int32),
        trail=np.zeros((0, 2), np.uint32),  # The file names the actions, so no moves are needed.
        moves=np.zeros(0, np.int32),
        names=[list(map(str, entry.names)) for entry in entries],
    )
    return states, np.array([p for entry in entries for p in entry.probabilities], float)
