"""Progress bars that suit both a terminal and a notebook."""

import contextvars
import warnings
from typing import Any

from tqdm import TqdmWarning

from vr_mccfr.core import streams

SHOW_SET_UP = contextvars.ContextVar("show_set_up", default=False)  # The commands turn this on.


def progress_bar(**options: Any) -> Any:
    """A widget in a notebook that has ipywidgets, and a line of text anywhere else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TqdmWarning)  # It asks for ipywidgets; text will do.
        from tqdm.auto import tqdm  # noqa: PLC0415 - slow to import in a notebook
    if not streams.has_stderr():
        options["disable"] = True
    return tqdm(**options)
