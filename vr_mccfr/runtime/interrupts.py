"""Putting off Ctrl-C while code runs that it would damage.

For the length of a block, each signal that has a Python handler gets another, which only notes that
the signal has come. Afterwards the real handlers are put back, and are called for those signals.
"""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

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
    handlers: dict[int, Handler] = {}  # the real ones, by the signal's number
    for signal_number in signal.valid_signals():
        real_handler = signal.getsignal(signal_number)
        if callable(real_handler):
            handlers[signal_number] = real_handler
    waiting: list[tuple[int, FrameType | None]] = []  # the signals that have come, in their order
    block_has_ended = False

    def deliver() -> None:
        """Calls the real handler for each waiting signal, even if an earlier handler raises."""
        if waiting:
            number, frame = waiting.pop(0)
            try:
                handlers[number](number, frame)
            finally:
                deliver()

    def note(number: int, frame: FrameType | None) -> None:
        """Stands in for every handler. Of the signals that come again, only Ctrl-C counts again."""
        is_repeat = any(number == earlier for earlier, _ in waiting)
        insists = is_repeat and number == signal.SIGINT
        if insists or not is_repeat:
            waiting.append((number, frame))
        if (insists and not firmly) or block_has_ended:
            deliver()

    try:
        for number in handlers:
            _set_handler(number, note)
        yield
    finally:
        block_has_ended = True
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
