"""Putting off Ctrl-C while code runs that it would damage."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Python's signal handlers run when the block ends, or at once if a Ctrl-C comes twice."""
    if threading.current_thread() is not threading.main_thread():  # No other thread runs them.
        yield
        return
    every: dict[int, Any] = {number: signal.getsignal(number) for number in signal.valid_signals()}
    handlers = {number: handler for number, handler in every.items() if callable(handler)}
    waiting: list[tuple[int, Any]] = []
    over = False

    def deliver() -> None:
        if waiting:
            number, frame = waiting.pop(0)
            try:
                handlers[number](number, frame)
            finally:
                deliver()

    def note(number: int, frame: Any) -> None:
        insists = number == signal.SIGINT and any(number == earlier for earlier, _ in waiting)
        if insists or all(number != earlier for earlier, _ in waiting):
            waiting.append((number, frame))
        if insists or over:
            deliver()

    try:
        for number in handlers:
            signal.signal(number, note)
        yield
    finally:
        over = True
        for number, handler in handlers.items():
            signal.signal(number, handler)
        deliver()
