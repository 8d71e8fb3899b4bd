"""Naming a game in a file or a pickle, and getting it back."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any

import pyspiel

from vr_mccfr.core import errors
from vr_mccfr.games import efg, loading

Record = Mapping[str, Any]


def describe(game: Any) -> dict[str, Any]:
    """JSON values that identify the game and, unless it was built in code, rebuild it."""
    game = loading.unconverted(game)
    name = game.get_type().short_name
    if name == "efg_game":
        return {"name": name, "string": name, "efg": efg.write(game)}
    record = {"name": name, "string": str(game), "parameters": game.get_parameters()}
    if _is_python(game):
        record["python_class"] = type(game).__name__
    return record


def rebuild(record: Record, given: Any, origin: str) -> Any:
    """The turn-based game of a record: `given`, if that is the same game, or else a new one."""
    if given is not None:
        game = loading.load(given)
        if not _same(record, describe(game)):
            raise ValueError(
                f"{origin} is for the game {errors.excerpt(record['string'])}, and "
                f"{loading.title(loading.unconverted(game))} is a different one. Pass the game "
                "that it was made for, or another file."
            )
        return game
    if "efg" in record:
        return efg.parse(record["efg"], f"The game in {origin}")
    try:
        game = loading.load(record["string"])
        if _same(record, describe(game)):
            return game
    except (ValueError, OSError):
        pass
    if "python_class" in record:
        raise ValueError(
            f"{origin} is for the game {errors.excerpt(record['python_class'])}, which was built "
            "in Python code. Create it again and pass it as game=..."
        )
    raise ValueError(
        f"{origin} describes a game, {errors.excerpt(record['string'])}, that matches none in this "
        "OpenSpiel. If it was built in Python code, create it again and pass it as game=... "
        "Otherwise the file's 'game' entry was changed, or another version of OpenSpiel wrote it."
    )


def for_pickle(game: Any) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """A call that returns the game, because OpenSpiel pickles only games that it has registered."""
    game = loading.unconverted(game)
    if _is_python(game):
        return _construct, (type(game), game.get_parameters())
    name = game.get_type().short_name
    if name in pyspiel.registered_names():
        return rebuild, (describe(game), None, "This pickle")
    if not isinstance(game, pyspiel.MatrixGame):
        raise pickle.PicklingError(
            f"{loading.title(game)} was built in code and cannot be pickled. Use save(), and pass "
            "the game when you load the file."
        )
    rows = [game.row_action_name(row) for row in range(game.num_rows())]
    columns = [game.col_action_name(column) for column in range(game.num_cols())]
    payoffs = game.row_utilities().tolist(), game.col_utilities().tolist()
    return _matrix, (name, game.get_type().long_name, rows, columns, *payoffs)


def _construct(game_class: Any, parameters: Record) -> Any:
    return loading.load(game_class(parameters) if parameters else game_class())


def _matrix(*arguments: Any) -> Any:
    return loading.load(pyspiel.create_matrix_game(*arguments))


def _is_python(game: Any) -> bool:
    return type(game).__module__.partition(".")[0] != "pyspiel"


def _same(first: Record, second: Record) -> bool:
    if any(first.get(field) != second.get(field) for field in ("name", "efg", "python_class")):
        return False
    return _agree(first.get("parameters", {}), second.get("parameters", {}))


def _agree(first: Any, second: Any) -> bool:
    """A game lists a default parameter only once it has read it, so compare those in common."""
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_agree(first[name], second[name]) for name in first.keys() & second.keys())
    return bool(first == second)
