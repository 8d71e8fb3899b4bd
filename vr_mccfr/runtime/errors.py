"""Checks of plain arguments, and pieces of error messages."""

import contextlib
import difflib
import hashlib
import math
import numbers
import os
import threading
import traceback
from collections.abc import Iterable, Iterator

import numpy as np

from vr_mccfr.runtime import streams

_STDERR_LOCK = threading.RLock()  # lets one thread at a time redirect stderr
_MOST_NAMES_LISTED = 20  # With more valid names, an error that can suggest some lists no others.


def unknown(kind: str, name: object, valid: Iterable[str]) -> ValueError:
    """Returns the error for a name that is not one of `valid`, which suggests the nearest ones."""
    names = sorted(valid)
    message = f"Unknown {kind} {excerpt(repr(name))}."
    if nearest := difflib.get_close_matches(str(name).lower(), names, n=3):
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    if len(names) <= _MOST_NAMES_LISTED or not nearest:
        message += f" Choose from: {', '.join(names)}."
    return ValueError(message)


def whole_number(name: str, value: object, least: int, most: float = 1e300) -> int:
    """Returns the value as an int, or raises `ValueError`. It accepts 1e6 as well as 1_000_000."""
    number = _as_float(value)
    if number > most:
        raise ValueError(f"{name} can be at most {most:,.10g}, not {number:g}.")
    if number >= least and number.is_integer():
        return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def true_or_false(name: str, value: object) -> bool:
    """Returns an argument that must be `True` or `False`."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def positive_number(name: str, value: object, most: float = math.inf) -> float:
    """Returns the value as a finite float in (0, `most`], or raises `ValueError`."""
    number = _as_float(value)
    if 0 < number <= most and math.isfinite(number):
        return number
    limit = f" and at most {most:g}" if math.isfinite(most) else ""
    raise ValueError(f"{name} must be a number above 0{limit}, not {value!r}.")


def _as_float(value: object) -> float:
    """Returns NaN for what is no number, and infinity for an integer beyond floating point."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def excerpt(text: object, length: int = 200) -> str:
    """Returns the start of someone else's message, on one line."""
    line = " ".join(str(text).split())
    return line if len(line) <= length else line[:length] + "..."


def shortened(name: str, most: int) -> str:
    """Returns the name if it is short enough, and else its ends with a tag that is its own."""
    if len(name) <= most:
        return name
    tag = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return " ".join(f"{name[:36]}...{name[-20:]} [{tag}]".split())


def explain(error: BaseException) -> str:
    """Returns what to tell the user about an error, which is never empty."""
    if isinstance(error, OSError) and error.strerror and not error.filename:
        return error.strerror
    text = str(error).strip()
    if isinstance(error, MemoryError):
        # Python's own MemoryError has no text, C++'s has no meaning, and NumPy's is a subclass.
        explains_itself = type(error) is MemoryError and text and "bad_alloc" not in text
        if not explains_itself:
            return _out_of_memory(error)
    return text or f"{type(error).__name__} was raised, with no reason given."


def _out_of_memory(error: MemoryError) -> str:
    """Returns the message for a lack of memory, with the activity that `doing` has noted."""
    notes = getattr(error, "__notes__", ())
    activity = notes[0] if notes else ""
    summary = f"Memory ran out {activity}" if activity else "Memory ran out"
    return f"{summary}. Free some, raise this process's limit, or use a smaller game."


@contextlib.contextmanager
def doing(activity: str) -> Iterator[None]:
    """Names the work that is under way, for `explain` to report if memory runs out."""
    note = f"while {activity}"
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # Their variables hold the memory.
        error.add_note(note)
        raise


@contextlib.contextmanager
def muted_open_spiel() -> Iterator[None]:
    """Hides the copy of each error that OpenSpiel's C++ code prints before it raises."""
    streams.has_stderr()  # Flushes it, and makes sure of a descriptor 2.
    with _STDERR_LOCK, open(os.devnull, "wb") as sink:
        saved = os.dup(2)
        try:
            os.dup2(sink.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
