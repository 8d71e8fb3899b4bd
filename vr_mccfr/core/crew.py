"""Threads for kernels, which release the GIL."""

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

_THIS_THREAD = threading.local()


def cores() -> int:
    return len(_allowed()) or os.cpu_count() or 1


class Crew:
    """A crew of one is the calling thread."""

    def __init__(self, threads: int) -> None:
        self.size = threads
        self._pool: ThreadPoolExecutor | None = None
        self._process = -1

    def share(self, work: Callable[[int, int], object], tasks: int) -> None:
        """Calls `work(member, task)` for each task. Nothing is left running when this ends."""
        queue, stopped = iter(range(tasks)), False

        def serve(member: int) -> None:
            for task in queue:
                if stopped:
                    return
                work(member, task)

        members = min(self.size, tasks)
        joins = members < 2 or hasattr(_THIS_THREAD, "seated")
        helpers = []
        try:
            for member in range(joins, members):
                helpers.append(self._started().submit(serve, member))
            if joins:
                serve(0)
            for helper in helpers:
                helper.result()
        except BaseException:
            stopped = True
            wait(helpers)
            raise

    def to_the_end(self, work: Callable[[], object]) -> None:
        """Does work that shares tasks, and lets an interrupt through only once it is done."""
        if self.size == 1:
            work()
            return
        future = self._started().submit(work)
        try:
            future.result()
        finally:
            wait([future])

    def _started(self) -> ThreadPoolExecutor:
        if self._pool is None or self._process != os.getpid():  # A fork keeps no threads.
            allowed = _allowed()
            groups = min(self.size, len(allowed))
            seats = itertools.cycle([allowed[k::groups] for k in range(groups)])
            self._pool = ThreadPoolExecutor(self.size, initializer=_sit, initargs=(seats,))
            self._process = os.getpid()
        return self._pool


def _allowed() -> list[int]:
    """Empty where the system does not say."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _sit(seats: Iterator[list[int]]) -> None:
    """Gives this thread cores of its own.

    In a virtual machine, Linux tends to wake a thread on the core of the one that woke it, and
    takes longer to move it than a pass lasts.
    """
    _THIS_THREAD.seated = True
    if seat := next(seats, None):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, seat)
