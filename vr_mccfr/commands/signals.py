"""Ctrl-C, SIGTERM and SIGHUP: the requests to stop that a command can answer by saving."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

_HANG_UP = getattr(signal, "SIGHUP", None)  # Windows has none.


class Stopped(KeyboardInterrupt):
    """A signal has stopped the command. `number` says which one."""

    def __init__(self, number: int) -> None:
        self.number = number


def exit_status(number: int) -> int:
    """Returns the status that a shell reports for a program that this signal has ended."""
    return 128 + number


@contextlib.contextmanager
def noted(*, interrupt: bool = False) -> Iterator[list[int]]:
    """Lists the signals as they come. The first raises `Stopped` only if `interrupt`.

    A second Ctrl-C or SIGTERM always raises it. SIGHUP does not count toward that, since a
    terminal that closes often sends two.
    """
    received: list[int] = []

    def note(number: int, _frame: Any) -> None:
        is_first = not received
        asked_before = any(earlier != _HANG_UP for earlier in received)
        insists = asked_before and number != _HANG_UP
        received.append(number)
        if insists or (interrupt and is_first):
            raise Stopped(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if _HANG_UP is not None and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as by nohup
        numbers.append(_HANG_UP)
    previous = {}
    with contextlib.suppress(ValueError):  # Only the main thread can handle signals.
        previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
