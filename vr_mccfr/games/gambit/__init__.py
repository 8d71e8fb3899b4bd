"""Gambit's `.efg` and `.nfg` files, from bytes to a `pyspiel.Game`."""

import os
import re
import warnings
from pathlib import Path

import pyspiel

from vr_mccfr.games import decoding
from vr_mccfr.games.gambit import efg, nfg
from vr_mccfr.games.gambit.game import TreeGame
from vr_mccfr.games.gambit.tokens import Tokens
from vr_mccfr.runtime import errors

MAX_BYTES = 64 * 2**20
SUFFIXES = (".efg", ".nfg")

_BEGINNING = re.compile(r"\s*(EFG|NFG)\b")


def read(path: str | os.PathLike[str]) -> pyspiel.Game:
    """Returns the game in a file of either format, whatever the file's name."""
    source = Path(os.path.expanduser(path))
    origin = errors.excerpt(source)
    if not os.path.isfile(source):
        kind = "NFG" if source.suffix.lower() == ".nfg" else "EFG"
        raise FileNotFoundError(f"There is no {kind} file at {origin}. Check the path.")
    if (size := source.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{origin} is {size / 2**20:,.0f} MB, and a Gambit file may have {MAX_BYTES >> 20} MB. "
            "Write a game of this size as a pyspiel.Game."
        )
    try:
        return parse(_decode(source.read_bytes(), origin), origin)
    except MemoryError:
        raise MemoryError(
            f"Memory ran out while reading {origin}, which can take 25 times its "
            f"{size / 2**20:,.1f} MB. Free some memory, or use a smaller game."
        ) from None


def parse(text: str, origin: str) -> pyspiel.Game:
    """The game in a text of either format. `origin` names the text in error messages."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise ValueError(f"{origin} is empty. Save the game again in Gambit's EFG or NFG format.")
    if not (beginning := _BEGINNING.match(text)):
        raise ValueError(
            f"{origin} is not an EFG file or an NFG file: it must begin with 'EFG 2 R' or "
            "'NFG 1 R'."
        )

    def attempt(escapes: bool) -> pyspiel.Game:
        tokens = Tokens(text, origin, escapes)
        return nfg.read(tokens) if beginning[1] == "NFG" else TreeGame(efg.read(tokens))

    try:
        return attempt(escapes=True)
    except ValueError as error:
        if '\\"' not in text:
            raise
        problem = str(error)
    try:  # OpenSpiel knows no escapes, so a name in a file made for it may end in a backslash.
        return attempt(escapes=False)
    except ValueError:
        raise ValueError(problem) from None


def _decode(data: bytes, origin: str) -> str:
    text, guessed = decoding.decode(data, origin)
    if guessed and _BEGINNING.match(text):
        warnings.warn(
            f"{origin} is not UTF-8, so its names are read as Windows-1252. "
            "If they look wrong, save it as UTF-8.",
            stacklevel=2,
        )
    return text
