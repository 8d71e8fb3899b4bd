"""Pieces of error messages."""

import contextlib
import difflib
import math
import numbers
import os
import sys
import threading
from collections.abc import Iterable, Iterator

_STDERR_LOCK = threading.RLock()


def unknown(kind: str, name: object, valid: Iterable[str]) -> ValueError:
    """The error for a name that is not one of `valid`, with the nearest ones."""
    names = sorted(valid)
    message = f"Unknown {kind} {name!r}."
    if nearest := difflib.get_close_matches(str(name).lower(), names, n=3):
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    if len(names) <= 20 or not nearest:
        message += f" Choose from: {', '.join(names)}."
    return ValueError(message)


def whole_number(name: str, value: object, least: int) -> int:
    """Accepts 1e6 as well as 1_000_000."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number >= least and number.is_integer():
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def positive_number(name: str, value: object, most: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number <= most and math.isfinite(number):
            return number
    limit = f" and at most {most:g}" if math.isfinite(most) else ""
    raise ValueError(f"{name} must be a number above 0{limit}, not {value!r}.")


def excerpt(text: object, length: int = 200) -> str:
    """The start of someone else's message, on one line."""
    line = " ".join(str(text).split())
    return line if len(line) <= length else line[:length] + "..."


@contextlib.contextmanager
def muted_open_spiel() -> Iterator[None]:
    """Hides the copy of each error that OpenSpiel's C++ code prints before it raises."""
    with _STDERR_LOCK, open(os.devnull, "wb") as sink:
        sys.stderr.flush()
        saved = os.dup(2)
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
