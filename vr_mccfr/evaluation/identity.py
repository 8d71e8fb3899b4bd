"""Decides whether a model that was built for one game object can be used for another."""

from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import loading, own_names
from vr_mccfr.games.identity import instances, records
from vr_mccfr.games.probing import replays


class Identity(NamedTuple):
    """What tells games apart. Two identities are equal only if one model serves both games."""

    record: dict[str, Any]  # from `records.describe`
    code: Any  # of a game in Python: its class, and a digest of its attributes
    only: int | None  # the object's id, where nothing else can vouch for it


def of(game: pyspiel.Game) -> Identity:
    """Returns the identity of a turn-based game.

    It is worked out afresh each time for a game whose rules Python code could have changed.
    """
    notes = instances.notes(game)
    if "identity" in notes:
        return notes["identity"]
    record = records.describe(game)
    rules = loading.unconverted(own_names.full_game(game))
    # A record describes some playouts, or has None there if those would not come out alike again.
    behaviour = record.get("behaviour", {})
    vouched = "play" not in behaviour or behaviour["play"] is not None
    code = None
    changeable = replays.is_user_code(game)
    if changeable and instances.has_python_class(rules):
        digest, covers_all_attributes = instances.attributes(rules)
        vouched = vouched and covers_all_attributes
        code = (type(rules), digest)
    only = None if vouched else id(loading.unconverted(game))
    identity = Identity(record, code, only)
    if not changeable:
        notes["identity"] = identity
    return identity
