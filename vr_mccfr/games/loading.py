"""From what a user passes as a game to the turn-based game that is solved."""

import contextlib
import importlib
import json
import os
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.games import faults, forwarding, gambit, noise
from vr_mccfr.games.gambit import exported
from vr_mccfr.games.identity import generator_states, instances
from vr_mccfr.games.poker import acpc, universal
from vr_mccfr.games.states import WRAPPER
from vr_mccfr.runtime import errors

GameLike: TypeAlias = pyspiel.Game | str | os.PathLike[str]

_Dynamics = pyspiel.GameType.Dynamics
_LONGEST_STRING = 1_000_000  # characters in a game string
_MOST_WRAPPERS = 100  # opening parentheses in a game string
_GENERATOR_MARK = "\n[GameRNGState]\n"  # In a serialized game, its generator's state follows this.


def load(game: GameLike, players: int | None = None, *, stored: bool = False) -> pyspiel.Game:
    """The turn-based game for what a user passed.

    Args:
        game: a `pyspiel.Game`, a game string, or the path of an `.efg`, `.nfg` or `.game` file.
        players: their number, for a game string that leaves it open.
        stored: whether the game is only needed to open a file, so that no warning is due.
    """
    loaded = _as_game(game, players)
    for fault in [] if stored else faults.of(loaded):
        if not fault.playable:
            raise ValueError(fault.message)
        warnings.warn(f"{fault.message} The game is solved as OpenSpiel defines it.", stacklevel=3)
    if players not in (None, loaded.num_players()):
        raise ValueError(
            f"{title(loaded)} has {loaded.num_players()} players, not {players}. Leave players out."
        )
    if loaded.get_type().dynamics == _Dynamics.MEAN_FIELD:
        raise ValueError(
            f"{title(loaded)} is a mean-field game, which has no game tree to minimize regret on. "
            "Use a solver from open_spiel.python.mfg."
        )
    if getattr(loaded.get_type(), "action_structs_only", False):
        raise ValueError(
            f"{title(loaded)} has no numbered actions, so it cannot list a player's choices. CFR "
            "needs a game whose states answer legal_actions()."
        )
    if noise.is_added(loaded) and not games.is_sampled_stochastic(loaded):
        loaded = turn_based(loaded)
        noise.fix(loaded)
    return turn_based(loaded)


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """A simultaneous game with its players in turn; any other game itself."""
    if game.get_type().dynamics == _Dynamics.SIMULTANEOUS:
        converted = pyspiel.convert_to_turn_based(game)
        instances.notes(converted)["original"] = game
        return converted
    return game


def title(game: pyspiel.Game) -> str:
    """A short name for the game, on one line."""
    return universal.short_name(game) or errors.excerpt(str(game).removesuffix("()"), 160)


def unconverted(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the simultaneous game inside a converted one, and any other game itself."""
    if game.get_type().short_name != WRAPPER:
        return game
    if original := instances.notes(game).get("original"):  # A new state might draw numbers.
        return original
    state = game.new_initial_state()  # The inner state is only valid while this one lives.
    return state.simultaneous_game_state().get_game()


def private_copy(game: pyspiel.Game, seed: int) -> pyspiel.Game:
    """Returns, for a game with a hidden generator, a copy whose deals follow from the seed.

    Other uses of the original then neither disturb the solver nor see the deals it trained on.
    """
    parameters = game.get_parameters()
    name = game.get_type().short_name
    if not games.is_sampled_stochastic(game) or "rng_seed" not in parameters or _is_unknown(name):
        return game
    if instances.has_python_class(game):  # Its name and parameters may stand for another game.
        twin = pyspiel.load_game(name, parameters)
        if type(twin) is not type(game) or instances.arguments(twin) != instances.arguments(game):
            return game
    parameters["rng_seed"] = _mixed_seed(seed, parameters["rng_seed"])
    return pyspiel.load_game(name, parameters)


def _mixed_seed(solver_seed: int, game_seed: int) -> int:
    """Returns a seed that depends on both. It has 30 bits, and so fits a C++ `int`."""
    entropy = np.random.SeedSequence([solver_seed, game_seed % 2**32])  # It takes no negatives.
    return int(entropy.generate_state(1)[0] >> 2)


def generator_state(game: pyspiel.Game) -> str:
    """Returns the state of the game's own random generators, or "" if it has none.

    The global generators of `random` and NumPy belong to the program, and are left out.
    """
    inner = unconverted(game)
    if instances.has_python_class(inner):
        states = generator_states.read(generator_states.owned(inner))
        return json.dumps(states) if states else ""
    with contextlib.suppress(pyspiel.SpielError), errors.muted_open_spiel():
        return str(game.serialize().partition(_GENERATOR_MARK)[2])
    return ""  # OpenSpiel's wrappers cannot tell the state of the generator inside them.


def with_generator_state(game: pyspiel.Game, state: str) -> pyspiel.Game:
    """Returns the game with its generators set to a `generator_state`.

    A C++ game is copied, and a Python one is set in place.
    """
    if not state:
        return game
    inner = unconverted(game)
    if instances.has_python_class(inner):
        generator_states.write(generator_states.owned(inner), json.loads(state))
        return game
    name = game.serialize().partition(_GENERATOR_MARK)[0]
    return pyspiel.deserialize_game(name + _GENERATOR_MARK + state)


def from_parameters(name: str, parameters: Mapping[str, Any]) -> pyspiel.Game:
    """Loads a stored game that no game string can name, as when a value holds a comma."""
    return load(_registered(name, name, lambda: {"name": name, **parameters}), stored=True)


def _as_game(game: GameLike, players: int | None) -> pyspiel.Game:
    if isinstance(game, os.PathLike):
        return _from_file(game)
    if isinstance(game, str):
        return _from_string(game.strip(), players)
    if forwarding.is_view(game):
        return forwarding.ForwardingGame(game)
    if not isinstance(game, pyspiel.Game):
        raise TypeError(
            "game must be a pyspiel.Game, a game string such as 'leduc_poker' or the path of an "
            f".efg, .nfg or .game file, not {errors.excerpt(repr(game))}."
        )
    return game


def _from_string(text: str, players: int | None) -> pyspiel.Game:
    """Loads a game string, or the file whose path the text is."""
    if len(text) > _LONGEST_STRING or text.count("(") > _MOST_WRAPPERS:
        raise ValueError(
            f"The game string {errors.excerpt(text, 60)!r} is too long. It may have "
            f"{_LONGEST_STRING:,} characters and {_MOST_WRAPPERS} opening parentheses."
        )
    if gambit_file := re.fullmatch(r"[en]fg_game\(filename=(.*)\)", text):
        return gambit.read(gambit_file[1])
    name = text.partition("(")[0]
    has_suffix = text.lower().endswith((*gambit.SUFFIXES, acpc.SUFFIX))
    if has_suffix or (_is_unknown(name) and os.path.isfile(os.path.expanduser(text))):
        return _from_file(text)
    game = _registered(name, text, lambda: pyspiel.game_parameters_from_string(text), players)
    if name not in universal.NAMED_GAMES:
        instances.notes(game)["string"] = text  # Some wrappers forget how they were made.
    return game


def _from_file(path: str | os.PathLike[str]) -> pyspiel.Game:
    if os.fspath(path).lower().endswith(gambit.SUFFIXES) or not acpc.is_game_file(path):
        return gambit.read(path)
    parameters = {"name": universal.NAME, **acpc.read(path)}
    return _registered(universal.NAME, os.fspath(path), lambda: parameters)


def _registered(
    name: str, text: str, parse: Callable[[], dict[str, Any]], players: int | None = None
) -> pyspiel.Game:
    """Loads a game from OpenSpiel's registry, and turns its failures into helpful errors.

    Args:
        name: the game's short name, or one of `universal.NAMED_GAMES`.
        text: what the user wrote, for messages.
        parse: gives the parameters, with the `name`. It is called where its errors are caught.
        players: their number, which is used if the parameters leave it open.
    """
    if "python_" in text or _is_unknown(name):
        with contextlib.suppress(ImportError):
            importlib.import_module("open_spiel.python.games")  # registers the Python games
    if _is_unknown(name):
        raise errors.unknown("game", errors.excerpt(name, 80), _names())
    kind = _registry()[universal.NAME if name in universal.NAMED_GAMES else name]
    try:
        with errors.muted_open_spiel():
            parameters = _prepared(parse())
            if players is not None:
                _set_players(parameters, kind, players)
            _check_poker(parameters, text)
            return pyspiel.load_game(parameters.pop("name"), parameters)
    except (pyspiel.SpielError, IndexError, KeyError, TypeError) as error:
        raise ValueError(
            f"OpenSpiel cannot load {errors.excerpt(text)!r}: {errors.excerpt(error)} "
            f"(Write it as {name}(name=value,...) with {kind.min_num_players} to "
            f"{kind.max_num_players} players. Parameters: "
            f"{', '.join(kind.parameter_specification) or 'none'}.)"
        ) from None


def _set_players(parameters: dict[str, Any], kind: pyspiel.GameType, players: int) -> None:
    """Sets the number of players, if the game has a parameter for it that is not yet given."""
    spellings = {"players", "numPlayers", "num_players"} & kind.parameter_specification.keys()
    if spellings and spellings.isdisjoint(parameters):
        parameters[spellings.pop()] = players


def _prepared(parameters: dict[str, Any]) -> dict[str, Any]:
    """A game's parameters with their declared types, which a game string does not show."""
    name = parameters["name"]
    if _is_unknown(name):
        return parameters
    if text := universal.NAMED_GAMES.get(name):  # Any parameters given replace the game's own.
        name = universal.NAME
        parameters = pyspiel.game_parameters_from_string(text) | parameters | {"name": name}
    defaults = _registry()[name].parameter_specification
    prepared = dict(parameters)
    for key in parameters.keys() - {"name"}:
        if key not in defaults:
            raise errors.unknown(f"{name} parameter", errors.excerpt(key, 80), defaults)
        value = parameters[key]
        declared = type(defaults[key])
        if isinstance(value, dict) and "name" in value:
            prepared[key] = _prepared(value)
        elif isinstance(value, str) and key.endswith(("file", "filename", "root", "path")):
            prepared[key] = os.path.expanduser(value)
        elif (type(value), declared) in ((int, str), (float, str), (int, float)):
            prepared[key] = declared(value)
    if name in ("efg_game", "nfg_game") and "filename" in prepared:
        _check_wrapped_file(name, prepared["filename"])
    return prepared


def _check_poker(parameters: dict[str, Any], text: str) -> None:
    """Refuses parameters that would crash `universal_poker`, inside any wrappers too."""
    if parameters.get("name") == universal.NAME:
        try:
            universal.check_parameters(parameters)
        except ValueError as error:
            raise ValueError(f"OpenSpiel cannot load {errors.excerpt(text)!r}. {error}") from None
    for inner in parameters.values():
        if isinstance(inner, dict):
            _check_poker(inner, text)


def _check_wrapped_file(name: str, path: str) -> None:
    """Inside a wrapper, a file goes to OpenSpiel's parser, which trusts it and can misread it."""
    ours = gambit.read(path)
    if name == "efg_game":
        theirs = exported.store(pyspiel.load_game(name, {"filename": path}))
        if not exported.same(exported.store(ours), theirs, errors.excerpt(path)):
            raise ValueError(
                f"OpenSpiel would misread {errors.excerpt(path)} inside a wrapper. Give each "
                "action of a node its own name, or pass the file alone."
            )


def _registry() -> dict[str, pyspiel.GameType]:
    return {kind.short_name: kind for kind in pyspiel.registered_games()}


def _names() -> list[str]:
    return [*pyspiel.registered_names(), *universal.NAMED_GAMES]


def _is_unknown(name: str) -> bool:
    return name not in _names()
