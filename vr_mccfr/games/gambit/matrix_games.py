"""Matrix and tensor games, which are nothing but data."""

import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import pyspiel

from vr_mccfr.games.identity import payoffs

_Type = pyspiel.GameType
_MOST_AXES = 32  # NumPy may allow no more.
_PROVIDES = tuple(
    f"provides_{what}_{form}"
    for what in ("information_state", "observation")
    for form in ("string", "tensor")
)


def is_table(game: pyspiel.Game) -> bool:
    """Whether the game is one of OpenSpiel's matrix or tensor games."""
    return isinstance(game, pyspiel.MatrixGame | pyspiel.TensorGame)


def game_type(
    name: str,
    title: str,
    utility: pyspiel.GameType.Utility,
    players: int,
    provides: Sequence[str] = _PROVIDES,
) -> pyspiel.GameType:
    """Returns the type of a one-shot simultaneous game with these names and this utility."""
    return _Type(
        short_name=name,
        long_name=title,
        dynamics=_Type.Dynamics.SIMULTANEOUS,
        chance_mode=_Type.ChanceMode.DETERMINISTIC,
        information=_Type.Information.ONE_SHOT,
        utility=utility,
        reward_model=_Type.RewardModel.TERMINAL,
        max_num_players=players,
        min_num_players=players,
        **{flag: flag in provides for flag in _PROVIDES},
    )


def create(
    kind: pyspiel.GameType,
    parameters: Mapping[str, object],
    actions: list[list[str]],
    columns: Sequence[Sized],
    matrix: bool,
) -> pyspiel.Game:
    """Returns a matrix game, or a tensor game unless `matrix`.

    `columns` holds each player's payoffs, with the last player's action changing fastest.
    """
    if matrix:
        return pyspiel.MatrixGame(kind, parameters, *actions, *columns)
    return pyspiel.TensorGame(kind, parameters, actions, columns)


def store(game: pyspiel.Game) -> dict[str, Any]:
    """Returns the fields that such a game adds to its record."""
    kind = game.get_type()
    state = game.new_initial_state()
    players = range(game.num_players())
    actions = [[state.action_to_string(p, a) for a in state.legal_actions(p)] for p in players]
    table = {
        "title": kind.long_name,
        "matrix": isinstance(game, pyspiel.MatrixGame),
        "utility": kind.utility.name,
        "provides": [flag for flag in _PROVIDES if getattr(kind, flag)],
        "actions": actions,
        "payoffs": [_payoffs(game, player, actions) for player in players],
    }
    return {"table": table}


def _payoffs(game: pyspiel.Game, player: int, actions: list[list[str]]) -> list[float]:
    """Returns [cells] a player's payoffs, with the last player's action changing fastest."""
    if len(actions) <= _MOST_AXES:
        return game.player_utilities(player).ravel().tolist()
    profiles = itertools.product(*(range(len(names)) for names in actions))
    return [game.player_utility(player, profile) for profile in profiles]


def build(record: Mapping[str, Any], origin: str) -> pyspiel.Game:
    """Returns the game of a record. `origin` names the file in error messages."""
    table = record["table"]
    actions = table["actions"]
    cells = math.prod(map(len, table["actions"]))
    sizes = [len(column) for column in table["payoffs"]]
    if not actions or not cells or sizes != [cells] * len(actions):
        raise ValueError(f"{origin} has payoffs that do not fit its actions. Use another copy.")
    utility = _Type.Utility.__members__[table["utility"]]
    kind = game_type(record["name"], table["title"], utility, len(actions), table["provides"])
    return create(kind, record["parameters"], actions, table["payoffs"], table["matrix"])


def same(first: Mapping[str, Any], second: Mapping[str, Any], origin: str) -> bool:
    """Whether two records have the same actions, and the same payoffs up to rounding."""
    one = first["table"]
    other = second["table"]
    return one["actions"] == other["actions"] and payoffs.close(one["payoffs"], other["payoffs"])
