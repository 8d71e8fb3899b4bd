"""Naming a game in a file or a pickle, and getting the same game back.

`describe` makes a game's *record*, and `rebuild` gets the game from it. Every record has the game's
`name`, `string` and `parameters`. A game that is only data, which is one of `KINDS`, is stored
whole under one more field. Any other game is loaded by its name or passed in by the user, so its
record holds its `behaviour` in playouts, by which a namesake is told from it.
"""

import contextlib
import copyreg
import functools
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import loading
from vr_mccfr.games.gambit import exported, matrix_games
from vr_mccfr.games.identity import behaviour, instances, payoffs
from vr_mccfr.games.poker import spot
from vr_mccfr.games.poker.arguments import differing
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import replays
from vr_mccfr.games.subgames import game as subgames
from vr_mccfr.games.subgames.game import Subgame
from vr_mccfr.runtime import errors

Record = Mapping[str, Any]  # JSON values that describe a game
Call = tuple[Callable[..., pyspiel.Game], tuple[Any, ...]]  # a function, and its arguments


class Kind(NamedTuple):
    """A kind of game that is stored as data. Any other is stored by its name."""

    field: str  # marks its records
    matches: Callable[[pyspiel.Game], bool]
    # The fields that it adds to a record, given the record that this one is to be compared with.
    store: Callable[[pyspiel.Game, Record], dict[str, Any]]
    build: Callable[[Record, str], pyspiel.Game]  # from a record, and its name for messages
    # Whether two records hold the same data. Without it, games are compared by their behaviour.
    same: Callable[[Record, Record, str], bool] | None = None


def _store_subgame(game: Subgame, like: Record) -> dict[str, Any]:
    ranges = [weights.tolist() for weights in game.weights]
    full = describe(game.full_game, like.get("subgame", {}).get("game"))
    return {"subgame": {"game": full, "moves": game.history, "ranges": ranges}}


def _build_subgame(record: Record, origin: str) -> Subgame:
    data = record["subgame"]
    return subgames.restore(rebuild(data["game"], None, origin), data["moves"], data["ranges"])


def _same_subgame(saved: Record, found: Record, origin: str) -> bool:
    first = saved["subgame"]
    second = found["subgame"]
    return (
        _same(first["game"], second["game"], origin)
        and first["moves"] == second["moves"]
        and all(map(payoffs.close, first["ranges"], second["ranges"]))
    )


def _unpickle_subgame(full_game: Call, moves: list[int], ranges: list[list[float]]) -> Subgame:
    make, arguments = full_game
    return subgames.restore(make(*arguments), moves, ranges)


def _pickle_subgame(game: Subgame) -> Call:
    ranges = [weights.tolist() for weights in game.weights]
    return _unpickle_subgame, (for_pickle(game.full_game), game.history, ranges)


def _build_spot(record: Record, origin: str) -> SpotGame:
    try:
        return spot.build(**record["spot"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{origin} is damaged, so use another copy. {error}") from None


def _same_spot(saved: Record, found: Record, origin: str) -> bool:
    first = _build_spot(saved, origin)
    second = _build_spot(found, origin)
    return first.plays_like(second) and first.has_ranges_of(second)


KINDS = (
    Kind(
        field="subgame",
        matches=lambda game: isinstance(game, Subgame),
        store=_store_subgame,
        build=_build_subgame,
        same=_same_subgame,
    ),
    Kind(
        field="spot",
        matches=lambda game: isinstance(game, SpotGame),
        store=lambda game, _: {"spot": game.arguments()},
        build=_build_spot,
        same=_same_spot,
    ),
    Kind(
        field="efg",
        matches=exported.is_efg,
        store=lambda game, _: exported.store(game),
        build=exported.build,
        same=exported.same,
    ),
    Kind(
        field="table",
        matches=matrix_games.is_table,
        store=lambda game, _: matrix_games.store(game),
        build=matrix_games.build,
        same=matrix_games.same,
    ),
)


def for_writing(game: pyspiel.Game) -> dict[str, Any]:
    """Returns `describe(game)`. A user's game is played for that only once in a run."""
    original = loading.unconverted(game)
    if replays.is_users_class(original):
        return instances.remembered(original, "record", lambda: describe(game))
    return describe(game)


def begin_run(game: pyspiel.Game) -> None:
    """Drops the record of an earlier run, since the code of a user's game may have changed."""
    instances.forget(loading.unconverted(game), "record")


def describe(game: pyspiel.Game, like: Record | None = None) -> dict[str, Any]:
    """Returns JSON values that identify the game and, unless it was built in code, rebuild it.

    `like` is a record that the result is to be compared with.
    """
    original = loading.unconverted(game)
    kind = next((kind for kind in KINDS if kind.matches(original)), None)
    # Play comes first, because a game lists a default parameter only once it has read it.
    played = {}
    if not (kind and kind.same):
        earlier = like.get("behaviour") if like else None
        played["behaviour"] = behaviour.observe(loading.turn_based(game), earlier)
    record = {
        "name": original.get_type().short_name,
        "string": str(original),
        "parameters": original.get_parameters(),
    }
    if kind:
        return record | kind.store(original, like or {}) | played
    if instances.has_python_class(original):
        record["python_class"] = type(original).__name__
        record["arguments"] = instances.arguments(original)
    typed = instances.notes(game).get("string") or instances.notes(original).get("string")
    if typed and typed.partition("(")[0] != record["name"]:
        record["loaded_as"] = typed
    return record | played


def rebuild(record: Record, given: loading.GameLike | None, origin: str) -> pyspiel.Game:
    """Returns the turn-based game of a record: `given`, if there is one, or else a new one.

    Raises `ValueError` if `given` is another game, or if the record cannot make its game. `origin`
    names the file in those messages.
    """
    wanted = errors.excerpt(record.get("loaded_as", record["string"]), 160)
    if given is not None:
        game = loading.load(given, stored=True)
        found = describe(game, record)
        if not _same(record, found, origin):
            raise ValueError(
                f"{origin} is for the game {wanted}, and "
                f"{loading.title(loading.unconverted(game))} is a different one"
                f"{_difference(record, found)}. Pass the game that it was made for, or another "
                "file."
            )
        return game
    if kind := _kind_of(record):
        game = loading.turn_based(kind.build(record, f"The game in {origin}"))
        return game if kind.same else rebuild(record, game, origin)
    for attempt in _by_name(record):
        with contextlib.suppress(ValueError, OSError):
            game = attempt()
            found = describe(game, record)
            alike = "arguments" not in record or record["arguments"] == found.get("arguments")
            if alike and _same(record, found, origin):
                return game
    if "python_class" in record:
        raise ValueError(
            f"{origin} is for the game {errors.excerpt(record['python_class'])}, which was built "
            "in Python code. Create it again and pass it as game=... That takes a Python program, "
            "since the commands cannot build it."
        )
    raise ValueError(
        f"{origin} describes a game, {wanted}, that matches none in this OpenSpiel. If it was "
        "built in Python code or from another file, create it again and pass it as game=... "
        "Otherwise the file's 'game' entry was changed, or another version of OpenSpiel wrote it."
    )


def _difference(saved: Record, found: Record) -> str:
    """Returns what sets two games apart, as the end of a sentence, where their names may not."""
    if "spot" in saved and "spot" in found:
        names = differing(found["spot"], saved["spot"])
        return f": they differ in {', '.join(names)}"
    if "subgame" in saved and "subgame" in found and saved["string"] == found["string"]:
        first = saved["subgame"]["game"]
        second = found["subgame"]["game"]
        return ": they differ in ranges" if first == second else _difference(first, second)
    namesake = found["name"] == saved["name"] and _parameters_agree(saved, found)
    return ": its moves, chances or payoffs differ" if namesake else ""


def _by_name(record: Record) -> Iterator[Callable[[], pyspiel.Game]]:
    """Yields the ways to load a record's game from OpenSpiel, in the order in which to try them."""
    for field in ("loaded_as", "string"):
        if field in record:
            yield functools.partial(loading.load, record[field], stored=True)
    yield functools.partial(loading.from_parameters, record["name"], record.get("parameters", {}))


def for_pickle(game: pyspiel.Game) -> Call:
    """A call that returns the game. OpenSpiel's own pickles hold only a game string.

    A game that its record can rebuild is pickled as that record. A Python game is pickled by the
    first of `_python_calls` that gives the same game back.

    The call is tried here, so that a pickle which could never be loaded is not written. The game's
    notes keep the way that worked, so that it is not tried again for the same record.
    """
    if isinstance(game, Subgame):  # Its full game may be code.
        return _pickle_subgame(game)
    record = for_writing(game)
    original = loading.unconverted(game)
    by_record: Call = rebuild, (record, None, "This pickle")
    kind = _kind_of(record)
    in_python = instances.has_python_class(original)
    notes = instances.notes(original)
    if (kind and kind.same) or notes.get("rebuilds") == record:
        return by_record
    if in_python and notes.get("pickled") is record:
        make, arguments = list(_python_calls(original))[notes["pickled by"]]
        return _checked, (record, make, arguments)
    if kind or not in_python:
        with contextlib.suppress(ValueError):
            rebuild(record, None, "This pickle")
            notes["rebuilds"] = record
            return by_record
    if in_python:
        for way, (make, arguments) in enumerate(_python_calls(original)):
            # Whatever the game's own code raises only rules out this way of making it.
            with contextlib.suppress(Exception), errors.muted_open_spiel():
                copy = _checked(record, make, [_through_pickle(value) for value in arguments])
                if instances.arguments(loading.unconverted(copy)) == instances.arguments(original):
                    notes["pickled"] = record
                    notes["pickled by"] = way
                    return _checked, (record, make, arguments)
    raise pickle.PicklingError(
        f"{loading.title(original)} was built in code and cannot be pickled. Use save(), and pass "
        "the game as game=... when you load the file."
    )


def _through_pickle(value: object) -> object:
    """Returns a value as unpickling would give it back.

    Classes are left to the caller's pickler, which may take more of them than ours.
    """
    return value if isinstance(value, type) else pickle.loads(pickle.dumps(value))


def _python_calls(game: pyspiel.Game) -> Iterator[Call]:
    """Yields ways to copy a Python game: its own `__reduce__`, its attributes, its constructor."""
    if type(game).__reduce__ is not pyspiel.Game.__reduce__:
        yield loading.load, (game,)
    yield instances.assemble, instances.take_apart(game)
    yield _construct, (type(game), game.get_parameters())


def _checked(
    record: Record, make: Callable[..., pyspiel.Game], arguments: Iterable[object]
) -> pyspiel.Game:
    """The game's code may have changed since it was pickled."""
    return rebuild(record, make(*arguments), "This pickle")


def _construct(game_class: type[pyspiel.Game], parameters: Record) -> pyspiel.Game:
    return loading.load(game_class(parameters) if parameters else game_class())


def _kind_of(record: Record) -> Kind | None:
    return next((kind for kind in KINDS if kind.field in record), None)


def _same(saved: Record, found: Record, origin: str) -> bool:
    """Whether two records are of one game: by their data, or else by parameters and behaviour.

    A record of version 1 has no behaviour and no table, and is taken by its name.
    """
    kind = _kind_of(saved)
    if saved["name"] != found["name"] or (kind and kind.field not in found):
        return False
    if kind and kind.same:
        return kind.same(saved, found, f"The game in {origin}")
    if not _kind_of(found) and saved.get("python_class") != found.get("python_class"):
        return False
    if not _parameters_agree(saved, found):
        return False
    if "behaviour" not in saved:
        return True
    return "behaviour" in found and behaviour.agree(saved["behaviour"], found["behaviour"])


def _parameters_agree(saved: Record, found: Record) -> bool:
    return _agree_where_listed(saved.get("parameters", {}), found.get("parameters", {}))


def _agree_where_listed(first: object, second: object) -> bool:
    """A game lists a default parameter only once it has read it, so compare those in common."""
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_agree_where_listed(first[k], second[k]) for k in first.keys() & second.keys())
    return bool(first == second)


copyreg.pickle(Subgame, for_pickle)
copyreg.pickle(SpotGame, for_pickle)
