"""Putting off Ctrl-C while code runs that it would damage."""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], object]

_SIGACTION = ctypes.CDLL(None).sigaction if os.name == "posix" else None
_Action = ctypes.c_uint64 * 64  # room for any system's `struct sigaction`


@contextlib.contextmanager
def postponed(*, firmly: bool = False) -> Iterator[None]:
    """Holds back Python's signal handlers until the block ends.

    A second Ctrl-C gets through at once, unless they are held back `firmly`.
    """
    if threading.current_thread() is not threading.main_thread():  # No other thread runs them.
        yield
        return
    every: dict[int, Any] = {number: signal.getsignal(number) for number in signal.valid_signals()}
    handlers = {number: handler for number, handler in every.items() if callable(handler)}
    waiting: list[tuple[int, FrameType | None]] = []
    over = False

    def deliver() -> None:
        if waiting:
            number, frame = waiting.pop(0)
            try:
                handlers[number](number, frame)
            finally:
                deliver()

    def note(number: int, frame: FrameType | None) -> None:
        insists = number == signal.SIGINT and any(number == earlier for earlier, _ in waiting)
        if insists or all(number != earlier for earlier, _ in waiting):
            waiting.append((number, frame))
        if (insists and not firmly) or over:
            deliver()

    try:
        for number in handlers:
            _set_handler(number, note)
        yield
    finally:
        over = True
        for number, handler in handlers.items():
            _set_handler(number, handler)
        deliver()


def _set_handler(number: int, handler: Handler) -> None:
    """Replaces one Python handler by another, and leaves the system's own action as it was.

    `signal.signal` alone would drop a handler that C code has put in front of Python's, as
    `faulthandler.register` does.
    """
    action = _Action()
    saved = _SIGACTION is not None and _SIGACTION(int(number), None, action) == 0
    try:
        signal.signal(number, handler)
    finally:
        if saved and _SIGACTION is not None:
            _SIGACTION(int(number), action, None)
