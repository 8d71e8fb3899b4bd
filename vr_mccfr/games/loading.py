"""From what a user passes as a game to the turn-based game that is solved."""

import contextlib
import importlib
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.core import errors
from vr_mccfr.games import efg

_Dynamics = pyspiel.GameType.Dynamics
WRAPPER = "turn_based_simultaneous_game"


def load(game: Any, players: int | None = None) -> Any:
    """Takes a `pyspiel.Game`, a game string or the path of an `.efg` file."""
    if isinstance(game, os.PathLike):
        game = efg.read(Path(game).expanduser())
    elif isinstance(game, str):
        game = _from_string(game.strip(), players)
    elif not isinstance(game, pyspiel.Game):
        raise TypeError(
            "game must be a pyspiel.Game, a game string such as 'leduc_poker' or the path of an "
            f".efg file, not {errors.excerpt(repr(game))}."
        )
    if players not in (None, game.num_players()):
        raise ValueError(
            f"{title(game)} has {game.num_players()} players, not {players}. Leave players out."
        )
    if game.get_type().dynamics == _Dynamics.MEAN_FIELD:
        raise ValueError(
            f"{title(game)} is a mean-field game, which has no game tree to minimize regret on. "
            "Use a solver from open_spiel.python.mfg."
        )
    if game.get_type().dynamics == _Dynamics.SIMULTANEOUS:
        return pyspiel.convert_to_turn_based(game)
    return game


def title(game: Any) -> str:
    return errors.excerpt(str(game).removesuffix("()"), 160)


def unconverted(game: Any) -> Any:
    """The simultaneous game inside a converted one; any other game itself."""
    if game.get_type().short_name != WRAPPER:
        return game
    state = game.new_initial_state()  # The inner state is only valid while this one lives.
    return state.simultaneous_game_state().get_game()


def private_copy(game: Any, seed: int) -> Any:
    """For a game with a hidden generator, a copy whose deals follow from the solver's seed.

    Other uses of the original then neither disturb the solver nor see the deals it trained on.
    """
    parameters = game.get_parameters()
    if not games.is_sampled_stochastic(game) or "rng_seed" not in parameters:
        return game
    entropy = np.random.SeedSequence([seed, parameters["rng_seed"] % 2**32])
    parameters["rng_seed"] = int(entropy.generate_state(1)[0] >> 2)
    return pyspiel.load_game(game.get_type().short_name, parameters)


def _from_string(text: str, players: int | None) -> Any:
    if found := re.fullmatch(r"efg_game\(filename=(.*)\)", text):
        return efg.read(Path(found[1]))
    name = text.partition("(")[0]
    if text.lower().endswith(".efg") or (_is_unknown(name) and os.path.isfile(text)):
        return efg.read(Path(text).expanduser())
    if "python_" in text or _is_unknown(name):
        with contextlib.suppress(ImportError):
            importlib.import_module("open_spiel.python.games")  # registers the Python games
    if _is_unknown(name):
        raise errors.unknown("game", name, pyspiel.registered_names())
    known = next(t for t in pyspiel.registered_games() if t.short_name == name)
    try:
        with errors.muted_open_spiel():
            parameters = pyspiel.game_parameters_from_string(text)
            for parameter in parameters.keys() - known.parameter_specification.keys() - {"name"}:
                raise errors.unknown(f"{name} parameter", parameter, known.parameter_specification)
            count = {"players", "numPlayers", "num_players"} & known.parameter_specification.keys()
            if players is None or not count or count & parameters.keys():
                return pyspiel.load_game(text)
            del parameters["name"]
            return pyspiel.load_game(name, parameters | {count.pop(): players})
    except (pyspiel.SpielError, IndexError, KeyError, TypeError) as error:
        raise ValueError(
            f"OpenSpiel cannot load {errors.excerpt(text)!r}: {errors.excerpt(error)} "
            f"(Write it as {name}(name=value,...) with {known.min_num_players} to "
            f"{known.max_num_players} players. Parameters: "
            f"{', '.join(known.parameter_specification) or 'none'}.)"
        ) from None


def _is_unknown(name: str) -> bool:
    return name not in pyspiel.registered_names()
