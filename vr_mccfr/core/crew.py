"""Threads for kernels, which release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Crew:
    """The calling thread is member 0, and works too."""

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

        helpers = [self._started().submit(serve, k) for k in range(1, min(self.size, tasks))]
        try:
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
            self._pool, self._process = ThreadPoolExecutor(self.size), os.getpid()
        return self._pool
