"""Standard streams that may be closed, or missing as they are under `pythonw`."""

import contextlib
import os
import sys
from collections.abc import Iterator


def fill_closed_descriptors() -> None:
    """Opens the null device in place of each standard descriptor that is closed.

    The next file to be opened would otherwise take its number, and receive what C++ code prints.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


@contextlib.contextmanager
def present() -> Iterator[None]:
    """Stands the null device in for each missing stream, since libraries assume all three."""
    fill_closed_descriptors()
    streams = {name: getattr(sys, name) for name in ("stdin", "stdout", "stderr")}
    missing = [name for name, s in streams.items() if s is None or getattr(s, "closed", False)]
    with open(os.devnull, "r+", encoding="utf-8") as null:
        for name in missing:
            setattr(sys, name, null)
        try:
            yield
        finally:
            for name in missing:
                setattr(sys, name, streams[name])


def has_stderr() -> bool:
    """Flushes `sys.stderr`, and returns whether it can be written to."""
    fill_closed_descriptors()
    try:
        sys.stderr.flush()
    except (AttributeError, OSError, ValueError):
        return False
    return True


def tell(message: str) -> None:
    """Prints a line on stderr, if there is one."""
    if has_stderr():
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)
