"""Decides whether a model that was built for one game object can be used for another."""

import hashlib
import pickle
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import loading, replays
from vr_mccfr.games.identity import instances, records


class Identity(NamedTuple):
    """What tells games apart. Two identities are equal only if one model serves both games."""

    record: dict[str, Any]
    code: Any  # of a game in Python: its class, and a digest of its attributes
    only: int | None  # the object's id, where nothing else can vouch for it


def of(game: pyspiel.Game) -> Identity:
    """Returns the identity of a turn-based game.

    It is worked out afresh each time for a game whose rules Python code could have changed.
    """
    notes = instances.notes(game)
    if "identity" in notes:
        return notes["identity"]
    record, rules = records.describe(game), loading.unconverted(getattr(game, "full_game", game))
    vouched, code = record.get("behaviour", {}).get("play", True) is not None, None
    changeable = replays.is_user_code(game)
    if changeable and instances.is_python(rules):
        digest, whole = _attributes(rules)
        vouched, code = vouched and whole, (type(rules), digest)
    identity = Identity(record, code, None if vouched else id(loading.unconverted(game)))
    if not changeable:
        notes["identity"] = identity
    return identity


def _attributes(game: pyspiel.Game) -> tuple[bytes, bool]:
    """Returns a digest of the game's attributes, and whether all of them could be included."""
    classes = [base for base in type(game).__mro__ if base not in pyspiel.Game.__mro__]
    shared = [
        (name, value)
        for base in classes
        for name, value in vars(base).items()
        if not name.startswith("__") and not hasattr(value, "__get__")
    ]
    digest, whole = hashlib.sha256(), True
    for attribute in (*shared, *vars(game).items()):
        try:
            digest.update(pickle.dumps(attribute))
        except Exception:  # Whatever the game's own objects raise.
            digest.update(f"{attribute[0]} {id(attribute[1])}".encode())
            whole = False
    return digest.digest(), whole
