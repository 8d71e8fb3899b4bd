"""Progress bars that suit both a terminal and a notebook."""

import contextvars
import time
import warnings
from typing import Any, Self

from tqdm import TqdmWarning

from vr_mccfr.runtime import streams

SHARE = "{l_bar}{bar}| {remaining} left"  # the format of a bar whose total is 1
_PATIENCE_SECONDS = 1.5
SHOW_SET_UP = contextvars.ContextVar("show_set_up", default=False)  # The commands turn this on.


def progress_bar(**options: Any) -> Any:
    """A widget in a notebook that has ipywidgets, and a line of text anywhere else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TqdmWarning)  # It asks for ipywidgets; text will do.
        from tqdm.auto import tqdm  # noqa: PLC0415 - slow to import in a notebook
    if not streams.has_stderr():
        options["disable"] = True
    return tqdm(**options)


class PatientBar:
    """Appears only once the work has lasted a while, so that quick work prints nothing."""

    def __init__(self, **options: Any) -> None:
        self._options, self._count = options, 0.0
        self._due = time.perf_counter() + _PATIENCE_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, more: float) -> None:
        self._count += more
        if self._bar is not None:
            self._bar.update(more)
        elif time.perf_counter() > self._due:
            self._bar = progress_bar(initial=self._count, leave=False, miniters=0, **self._options)

    def advance_to(self, count: float) -> None:
        self.update(count - self._count)
