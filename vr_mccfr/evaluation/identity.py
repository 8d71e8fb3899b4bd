"""Whether what was worked out for one game object holds for another, or still holds for it."""

import hashlib
import pickle
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import loading, replays
from vr_mccfr.games.identity import instances, records


class Identity(NamedTuple):
    """Equal for two games only if one model serves both."""

    record: dict[str, Any]
    code: Any  # of a game in Python: its class, and a digest of its attributes
    only: int | None  # the object's id, where nothing else can vouch for it


def of(game: pyspiel.Game) -> Identity:
    """Of a turn-based game. It is found afresh where Python code could have changed the rules."""
    notes = instances.notes(game)
    if "identity" in notes:
        return notes["identity"]
    record, rules = records.describe(game), loading.unconverted(getattr(game, "full_game", game))
    vouched, code = record.get("behaviour", {}).get("play", True) is not None, None
    changeable = replays.is_python(rules) and rules.get_type().short_name != "efg_game"
    if changeable and instances.is_python(rules):
        digest, whole = _attributes(rules)
        vouched, code = vouched and whole, (type(rules), digest)
    identity = Identity(record, code, None if vouched else id(loading.unconverted(game)))
    if not changeable:
        notes["identity"] = identity
    return identity


def _attributes(game: pyspiel.Game) -> tuple[bytes, bool]:
    """A digest of the game's data and its classes', and whether none of it had to be left out."""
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
