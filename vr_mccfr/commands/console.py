"""A command's standard streams, which may be closed from the start or fail later."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from vr_mccfr.runtime import streams


class ReaderGoneError(OSError):
    """The program that reads stdout has had enough, as `head` does."""


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Makes sure that all three streams exist, and that only a failure of stdout can raise."""
    with streams.present():
        original = sys.stdout, sys.stderr
        sys.stdout = _Output(sys.stdout, essential=True)
        sys.stderr = _Output(sys.stderr, essential=False)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            sys.stdout, sys.stderr = original


class _Output:
    """Discards all that follows a failure. The loss of a terminal is never an error."""

    def __init__(self, stream: TextIO, essential: bool) -> None:
        self._stream = stream
        self._essential = essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._watched():
            self._stream.write(text)
            if "\n" in text:  # A log file gets each line as it happens.
                self._stream.flush()
        return len(text)

    def flush(self) -> None:
        with self._watched():
            self._stream.flush()

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes again as it exits, and would then change the exit status.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as null:
                os.dup2(null.fileno(), self._stream.fileno())
            if not self._essential or error.errno == errno.EIO:
                return
            kind = ReaderGoneError if error.errno == errno.EPIPE else OSError
            message = f"Cannot write to standard output: {error.strerror}. Send it elsewhere."
            raise kind(error.errno, message) from None
