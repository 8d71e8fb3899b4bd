"""A range that is given either as it stands or as the path of a file that holds it."""

import os
import re

from vr_mccfr.games import decoding
from vr_mccfr.games.poker import ranges
from vr_mccfr.runtime import errors

_MAX_BYTES = 4 * ranges.LONGEST_RANGE  # No encoding takes more for a character.
_LIKE_A_PATH = re.compile(r"(?<!\[)/|\\|\.(?!e[-+]?\d)[a-z]\w*$", re.IGNORECASE)
_HAND_AND_NUMBER = re.compile(r"\w+\+?[,;\s]+(?:0,)?\d[\d.]*%?[,;\s]*")  # a spreadsheet's row


def text_of(typed: str) -> str:
    """The text of the range. What reads as a range is one, even if a file has that name."""
    try:
        ranges.parse_range(typed)
    except ValueError:
        path = os.path.expanduser(typed)
        if os.path.isfile(path):
            return _read(path)
        if _LIKE_A_PATH.search(typed):
            raise FileNotFoundError(
                f"{errors.excerpt(typed)!r} is neither a range nor a file. Check the path."
            ) from None
    return typed


def _read(path: str) -> str:
    origin = errors.excerpt(path)
    if os.path.getsize(path) > _MAX_BYTES:
        raise ValueError(f"{origin} is too large to be a range file. Check the path.")
    with open(path, "rb") as stream:
        data = stream.read()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{origin} is a workbook or an archive. Save the range as text or CSV.")
    text = _without_wrapping(decoding.decode(data, origin)[0])
    try:
        _check_not_a_table(text)
        ranges.parse_range(text)
    except ValueError as error:
        raise ValueError(f"{origin} cannot be read as a range. {error}") from None
    return text


def _without_wrapping(text: str) -> str:
    """Drops what Windows and spreadsheets add: a line that names the separator, and quotes.

    Zeros are left by UTF-16 with no byte-order mark, and Ctrl-Z ends a file from DOS.
    """
    text = text.replace("\0", "").rstrip("\x1a")
    return re.sub(r'\A"?sep=.|["“”]', " ", text)


def _check_not_a_table(text: str) -> None:
    """In a column of percentages, such as `AA,75`, a weight could pass for a hand."""
    rows = [_HAND_AND_NUMBER.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
    if len(rows) > 1 and all(rows):
        raise ValueError(
            "It seems to have a column of hands and one of weights. Join the two with a colon, as "
            "in AA:0.75 or AA:75%."
        )
