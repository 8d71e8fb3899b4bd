"""Progress bars that suit both a terminal and a notebook.

A library call draws no bar that was not asked for. So the bars for setting up, such as walking a
game or rating a policy, appear only within `showing_set_up`, which the commands turn on.
"""

import contextlib
import contextvars
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, Self

from tqdm import TqdmWarning

from vr_mccfr.runtime import streams

SHARE = "{l_bar}{bar}| {remaining} left"  # the format of a bar whose total is 1
_PATIENCE_SECONDS = 1.5
_SHOWS_SET_UP = contextvars.ContextVar("show_set_up", default=False)
_NEEDS_TERMINAL = contextvars.ContextVar("needs_terminal", default=False)


@contextlib.contextmanager
def showing_set_up(show: bool = True) -> Iterator[None]:
    """Within this block, work that the user did not ask to watch reports on stderr too."""
    token = _SHOWS_SET_UP.set(show)
    try:
        yield
    finally:
        _SHOWS_SET_UP.reset(token)


@contextlib.contextmanager
def only_in_a_terminal() -> Iterator[None]:
    """Within this block, no bar is drawn into a file or a pipe, where each frame would stay."""
    token = _NEEDS_TERMINAL.set(True)
    try:
        yield
    finally:
        _NEEDS_TERMINAL.reset(token)


def draws_bars() -> bool:
    """Returns whether a bar that is asked for would be drawn."""
    return streams.has_stderr() and (not _NEEDS_TERMINAL.get() or sys.stderr.isatty())


def shows_set_up() -> bool:
    """Returns whether this thread is within `showing_set_up`."""
    return _SHOWS_SET_UP.get()


def progress_bar(**options: Any) -> Any:
    """Returns a tqdm bar: a widget in a notebook that has ipywidgets, and else a line of text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TqdmWarning)  # It asks for ipywidgets; text will do.
        from tqdm.auto import tqdm  # noqa: PLC0415 - slow to import in a notebook
    if not draws_bars():
        options["disable"] = True
    return tqdm(**options)


class PatientBar:
    """A bar for setting up, which appears only once the work has lasted a while.

    It stays hidden outside `showing_set_up`, unless it is `forced`. Other options go to tqdm.
    """

    def __init__(self, *, forced: bool = False, **options: Any) -> None:
        self._options = options
        self._count = 0.0
        shows = forced or shows_set_up()
        self._due = time.perf_counter() + _PATIENCE_SECONDS if shows else math.inf
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, more: float) -> None:
        """Adds to the count of work that is done."""
        self._count += more
        if self._bar is not None:
            self._bar.update(more)
        elif time.perf_counter() > self._due:
            self._bar = progress_bar(initial=self._count, leave=False, miniters=0, **self._options)

    def advance_to(self, count: float) -> None:
        """Sets the count of work that is done."""
        self.update(count - self._count)
