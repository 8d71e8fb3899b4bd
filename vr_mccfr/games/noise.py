"""Games that draw a payoff when it is first asked for, and then keep it, as `add_noise` does.

Such a game is one fixed game once all its payoffs are drawn, but which one depends on the order of
the questions. So `add_noise` is asked for all of them as it is loaded, in the order of a
depth-first walk. A streamed run stores their checksum, since it has no model to compare.
"""

import struct
import zlib

import pyspiel

from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES
from vr_mccfr.games import states
from vr_mccfr.games.identity import instances
from vr_mccfr.games.probing import playouts


def is_added(game: pyspiel.Game) -> bool:
    """Whether the game is OpenSpiel's `add_noise`, or wraps it."""
    return any(layer.keys() >= {"epsilon", "seed", "game"} for layer in instances.layers(game))


def fix(game: pyspiel.Game) -> int | None:
    """Draws every payoff of a turn-based game, and returns a checksum of them all.

    It returns None for a game that is too large to walk.
    """
    notes = instances.notes(game)
    if "payoffs" not in notes:
        size = playouts.estimate_size(game, thrifty=instances.has_python_class(game))
        notes["payoffs"] = None if size.exceeds(DEFAULT_MAX_HISTORIES) else _checksum(game)
    return notes["payoffs"]


def _checksum(game: pyspiel.Game) -> int | None:
    checksum = 0
    for count, (state, actor) in enumerate(states.histories(game)):
        if count == DEFAULT_MAX_HISTORIES:
            return None
        if actor == states.TERMINAL:
            checksum = zlib.crc32(struct.pack("<d", state.returns()[0]), checksum)
    return checksum
