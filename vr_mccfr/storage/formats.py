"""What checkpoints and policy files share: a header, and the check that they are readable here."""

import json
from collections.abc import Mapping
from typing import Any

import pyspiel

from vr_mccfr.games.identity import records


def header(kind: str, version: int, game: pyspiel.Game, functions: list[str]) -> dict[str, Any]:
    """Returns the fields that every file starts with.

    `functions` names the options that were Python functions, which a file cannot hold.
    """
    return {
        "format": f"vr_mccfr.{kind}",
        "version": version,
        "game": records.for_writing(game),
        "functions": functions,
    }


def left_open(fields: dict[str, Any]) -> str:
    """Returns a JSON object without its closing brace, so that more can be written into it."""
    return json.dumps(fields, ensure_ascii=False).removesuffix("}")


def game_of(
    found: Any,
    kind: str,
    version: int,
    origin: str,
    game: pyspiel.Game | None,
    functions: Mapping[str, Any],
) -> pyspiel.Game:
    """Checks a header against this release and the caller's arguments, and returns its game.

    Args:
        found: what the file has where its header should be, which may be any JSON value.
        kind: `checkpoint` or `policy`.
        version: the latest that this release reads.
        origin: what to call the file in an error.
        game: the game, if the user passed it, and otherwise None.
        functions: those that the user passed, which must be for the options that the header names.
    """
    if not isinstance(found, dict) or found.get("format") != f"vr_mccfr.{kind}":
        raise ValueError(f"{origin} is not a vr_mccfr {kind} file. Check the path.")
    try:
        if found["version"] > version:
            raise ValueError(
                f"{origin} has format version {found['version']}, and this release reads up to "
                f"{version}. Upgrade vr_mccfr."
            )
        if missing := [name for name in found["functions"] if name not in functions]:
            arguments = ", ".join(f"{name}=..." for name in missing)
            raise ValueError(
                f"{origin} was made with Python functions, and a file holds no code. Load it from "
                f"Python and pass them again: {arguments}"
            )
        if extra := [name for name in functions if name not in found["functions"]]:
            raise ValueError(f"{origin} was made without a function for {extra[0]}. Leave it out.")
        return records.rebuild(found["game"], game, origin)
    except (LookupError, AttributeError) as error:
        raise damaged(origin, kind, error) from None
    except TypeError as error:
        if game is not None:
            raise
        raise damaged(origin, kind, error) from None


def damaged(origin: str, kind: str, cause: BaseException) -> ValueError:
    """Returns the error for a file that cannot be read, with the cause."""
    detail = f"{cause} is missing" if isinstance(cause, KeyError) else cause
    return ValueError(
        f"{origin} is damaged, truncated or not a {kind} file ({detail}). Use another copy of it."
    )
