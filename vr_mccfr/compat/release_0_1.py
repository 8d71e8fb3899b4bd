"""The functions that the pickles of release 0.1 call, and no later ones do."""

from typing import Any

import pyspiel

from vr_mccfr.backends.strings import index
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import loading
from vr_mccfr.games.identity.records import Call
from vr_mccfr.policy import Policy
from vr_mccfr.runtime.jit import Floats


def unpickle_policy(
    make_game: Call, rows: dict[str, Any], strategy: Floats, key: KeyFunction | None
) -> Policy:
    """Returns a policy from the fields of its string index, and a probability for each slot."""
    game = make_game[0](*make_game[1])
    return Policy(game, index.unpickle(game, rows, key), strategy)


def unpickle_matrix_game(*arguments: Any) -> pyspiel.Game:
    """Returns the turn-based form of the game that `pyspiel.create_matrix_game` makes of these."""
    return loading.load(pyspiel.create_matrix_game(*arguments))
