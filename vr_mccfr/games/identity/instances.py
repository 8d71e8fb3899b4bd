"""What belongs to one game object, beyond the name and parameters that OpenSpiel knows."""

import contextlib
import hashlib
import inspect
import json
import pickle
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyspiel

_Fields = dict[str, Any]
Answer = TypeVar("Answer")
_NOTES: dict[int, _Fields] = {}  # By identity: a C++ game takes no attributes.
# The arguments of `pyspiel.GameInfo`. A game has a method by each of these names.
GETTERS = (
    "num_distinct_actions",
    "max_chance_outcomes",
    "num_players",
    "min_utility",
    "max_utility",
    "utility_sum",
    "max_game_length",
)
# The arguments of `pyspiel.GameType`.
_TYPE_FIELDS = (
    "short_name",
    "long_name",
    "dynamics",
    "chance_mode",
    "information",
    "utility",
    "reward_model",
    "max_num_players",
    "min_num_players",
    "provides_information_state_string",
    "provides_information_state_tensor",
    "provides_observation_string",
    "provides_observation_tensor",
    "parameter_specification",
    "default_loadable",
    "provides_factored_observation_string",
)


class _Memory(NamedTuple):
    """What `remembered` keeps for one question."""

    digest: bytes  # of the game's attributes, just after the answer was found
    answer: Any


def notes(game: pyspiel.Game) -> dict[str, Any]:
    """Returns a dictionary that lives as long as the game. Nothing in it may refer to that game."""
    if id(game) not in _NOTES:
        weakref.finalize(game, _NOTES.pop, id(game), None)
    return _NOTES.setdefault(id(game), {})


def has_python_class(game: pyspiel.Game) -> bool:
    """Whether the game's own class is written in Python, and not in OpenSpiel's C++."""
    return type(game).__module__.partition(".")[0] != "pyspiel"


def layers(game: pyspiel.Game) -> Iterator[Mapping[str, Any]]:
    """Yields the parameters of a C++ game, with its `name`, and then of each game that it wraps."""
    left = [{**game.get_parameters(), "name": game.get_type().short_name}]
    while left and not has_python_class(game):
        parameters = left.pop()
        yield parameters
        left += [value for value in parameters.values() if isinstance(value, dict)]


def arguments(game: pyspiel.Game) -> str:
    """Returns a digest of the plain data that a Python game keeps under its constructor's names.

    If a constructor takes `cards`, then `self.cards` or `self._cards` counts. This tells apart
    games of one class whose arguments OpenSpiel does not know as parameters.
    """
    constructors = [vars(base).get("__init__") for base in type(game).__mro__]
    names = {
        name
        for constructor in filter(inspect.isfunction, constructors)
        for name in inspect.signature(constructor).parameters
    }
    kept = {}
    parameters = game.get_parameters()
    for name, value in vars(game).items():
        is_parameters = isinstance(value, dict) and value.keys() <= parameters.keys()
        is_argument = name in names or name.lstrip("_") in names
        if is_argument and value is not None and not is_parameters:
            with contextlib.suppress(TypeError, ValueError):
                kept[name] = json.dumps(value, sort_keys=True, default=_plain)
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(type(value))


def attributes(game: pyspiel.Game) -> tuple[bytes, bool]:
    """Returns a digest of the game's attributes, and whether all of them could be included.

    The data of its Python classes count too. What cannot be pickled counts only by its identity.
    """
    classes = [base for base in type(game).__mro__ if base not in pyspiel.Game.__mro__]
    class_data = [
        (name, value)
        for base in classes
        for name, value in vars(base).items()
        if not name.startswith("__") and not hasattr(value, "__get__")  # no method or property
    ]
    digest = hashlib.sha256()
    whole = True
    for name, value in (*class_data, *vars(game).items()):
        try:
            digest.update(pickle.dumps((name, value)))
        except Exception:  # Whatever the game's own objects raise.
            digest.update(f"{name} {id(value)}".encode())
            whole = False
    return digest.digest(), whole


def remembered(game: pyspiel.Game, name: str, find: Callable[[], Answer]) -> Answer:
    """Returns what `find` says of a Python game. It asks again only once an attribute differs."""
    memories: dict[str, _Memory] = notes(game).setdefault("remembered", {})
    if name not in memories or memories[name].digest != _digest(game):
        answer = find()  # This comes first, since play may fill some cache of the game's.
        memories[name] = _Memory(_digest(game), answer)
    return memories[name].answer


def _digest(game: pyspiel.Game) -> bytes:
    digest, _ = attributes(game)
    return digest


def forget(game: pyspiel.Game, name: str) -> None:
    """Makes `remembered` ask again."""
    notes(game).get("remembered", {}).pop(name, None)


def type_fields(game: pyspiel.Game) -> _Fields:
    """Returns the arguments of `pyspiel.GameType` that give the game's type."""
    return {field: getattr(game.get_type(), field) for field in _TYPE_FIELDS}


def take_apart(game: pyspiel.Game) -> tuple[Any, ...]:
    """Returns the arguments with which `assemble` restores a Python game."""
    info = {name: getattr(pyspiel.Game, name)(game) for name in GETTERS}
    return type(game), type_fields(game), info, game.get_parameters(), dict(vars(game))


def assemble(
    game_class: Any,
    kind: _Fields,
    info: _Fields,
    parameters: _Fields,
    own: _Fields,
) -> pyspiel.Game:
    """Restores a game as pickle restores any object: by its attributes, with no constructor."""
    game = game_class.__new__(game_class)
    pyspiel.Game.__init__(game, pyspiel.GameType(**kind), pyspiel.GameInfo(**info), parameters)
    vars(game).update(own)
    return game
