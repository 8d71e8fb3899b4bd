"""Finding the random generators that a Python game draws from, and putting them back."""

import contextlib
import json
import random
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

_KINDS = (random.Random, np.random.RandomState, np.random.Generator)
# A generator of one of those kinds, or the module `random` or `numpy.random` itself.
Generator = Any
_DEPTH = 3  # steps from a game to a generator, as in game.dealer.generators[0]
_WIDTH = 200  # items in a collection that is searched; a longer one is data


def owned(game: pyspiel.Game) -> dict[str, Generator]:
    """Returns the generators among a game's attributes, by the paths that lead to them."""
    return dict(_search(game, "game", _DEPTH))


def _search(value: object, path: str, depth: int) -> Iterator[tuple[str, Generator]]:
    """Yields the generators within `depth` attributes or items of a value, each with its path."""
    if isinstance(value, _KINDS):
        if not isinstance(value, random.SystemRandom):  # It has no state.
            yield path, value
    elif depth and not isinstance(value, type | types.ModuleType):
        if isinstance(value, dict | list | tuple):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            parts = dict(items) if len(value) <= _WIDTH else {}
        else:
            parts = dict(getattr(value, "__dict__", {}))
        for name, part in parts.items():
            yield from _search(part, f"{path}.{name}", depth - 1)


def read(generators: Mapping[str, Generator]) -> dict[str, Any]:
    """Returns the generators' states as JSON values."""
    states = {path: _state(generator) for path, generator in generators.items()}
    return json.loads(json.dumps(states, default=lambda array: array.tolist()))


def _state(generator: Generator) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "get_state"):
        return generator.get_state(legacy=False)
    return generator.getstate()


def write(generators: Mapping[str, Generator], states: Mapping[str, Any]) -> None:
    """Sets generators to states from `read`.

    It passes over a generator that only one side has, such as one made on first use.
    """
    for path in generators.keys() & states.keys():
        generator = generators[path]
        state = states[path]
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = state
        elif hasattr(generator, "set_state"):
            generator.set_state(state)
        else:
            # This is `random`'s version, its words and a spare Gaussian. JSON has made lists of
            # the tuples that it needs.
            generator.setstate((state[0], tuple(state[1]), state[2]))


def within_reach(game: pyspiel.Game) -> dict[str, Generator]:
    """Returns the global generators, the game's own, and those of its classes and their modules."""
    generators = {"random": random, "numpy": np.random} | owned(game)
    for class_number, base in enumerate(type(game).__mro__):
        module = sys.modules.get(base.__module__)
        for holder_number, holder in enumerate((base, module)):
            for name, value in list(getattr(holder, "__dict__", {}).items()):
                path = f"{class_number}.{holder_number}.{name}"
                generators.update(_search(value, path, depth=0))
    return generators


@contextlib.contextmanager
def preserved(game: pyspiel.Game) -> Iterator[Callable[[], bool]]:
    """Undoes the game's draws on leaving. It yields a function that says if there were any."""
    generators = within_reach(game)
    before = read(generators)
    try:
        yield lambda: read(generators) != before
    finally:
        write(generators, before)
