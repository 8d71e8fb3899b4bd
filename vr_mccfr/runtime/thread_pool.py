"""Threads for kernels, which release the GIL.

`concurrent.futures` does not serve here. It takes its locks in Python code, so a Ctrl-C at the
wrong moment leaves one held and the process waits forever. Bare locks and `SimpleQueue` are
written in C, and an interrupt cannot split their steps.
"""

import collections
import contextlib
import functools
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue

import joblib

Work = Callable[[], object]

_THIS_THREAD = threading.local()
_REPORT_SECONDS = 0.1


def _nothing(*_: object) -> None:
    pass


def cores() -> int:
    """No more than a container's quota, which threads that wait awake would use up."""
    return joblib.cpu_count()


class _Errand:
    """Work for another thread."""

    def __init__(self, work: Work) -> None:
        self._work: Work | None = work
        self._error: BaseException | None = None
        self._running, self._unfinished = threading.Lock(), threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        with self._running:
            try:
                if (work := self._work) is not None:
                    work()
            except BaseException as error:
                self._error = error
        self._unfinished.release()

    def wait(self, now_and_then: Work) -> None:
        while not self._unfinished.acquire(timeout=_REPORT_SECONDS):
            now_and_then()
        if self._error is not None:
            raise self._error

    def withdraw(self) -> None:
        """Afterwards the work has ended or will never start, whether or not it was sent."""
        self._work = None
        with self._running:
            pass


class ThreadPool:
    """A crew of one is the calling thread. Nothing is left running when a method ends."""

    def __init__(self, threads: int) -> None:
        self.size = threads
        self._inbox: SimpleQueue[_Errand | None] = SimpleQueue()
        self._process = -1  # the one that has the threads, since a fork keeps none

    def share(
        self,
        work: Callable[[int, int], object],
        tasks: int,
        report: Callable[[int], object] = _nothing,
    ) -> None:
        """Calls `work(member, task)` for each task. After an error, no more of them start.

        `report` gets the number done, on the calling thread alone. A Ctrl-C can leave that thread
        holding tqdm's lock, so another one that drew a bar would wait forever.
        """
        queue, done = iter(range(tasks)), [0] * self.size

        def tell() -> None:
            report(sum(done))

        def stop() -> None:
            collections.deque(queue, maxlen=0)  # takes the tasks that are left

        def serve(member: int, after_task: Work = _nothing) -> None:
            try:
                for task in queue:
                    work(member, task)
                    done[member] += 1
                    after_task()
            finally:
                stop()

        members = [functools.partial(serve, member) for member in range(min(self.size, tasks))]
        if len(members) < 2:
            serve(0, tell)
        elif hasattr(_THIS_THREAD, "seated"):
            self._send(members[1:], stop, tell, meanwhile=lambda: serve(0, tell))
        else:
            self._send(members, stop, tell)

    def to_the_end(self, work: Work) -> None:
        """Does work that shares tasks. An interrupt comes before its start or after its end."""
        if self.size == 1:
            work()
        else:
            self._send([work])

    def _send(
        self,
        works: Sequence[Work],
        stop: Work = _nothing,
        now_and_then: Work = _nothing,
        meanwhile: Work = _nothing,
    ) -> None:
        self._start()
        errands = [_Errand(work) for work in works]
        try:
            for errand in errands:
                self._inbox.put(errand)
            meanwhile()
            for errand in errands:
                errand.wait(now_and_then)
        finally:
            later = None
            while errands:  # A second Ctrl-C waits too.
                try:
                    stop()
                    while errands:
                        errands[-1].withdraw()
                        errands.pop()
                except BaseException as interrupt:
                    later = interrupt
            if later is not None:
                raise later

    def _start(self) -> None:
        if self._process == os.getpid():
            return
        self._inbox = SimpleQueue()
        weakref.finalize(self, self._inbox.put, None).atexit = False
        allowed = _allowed()
        groups = max(1, min(self.size, len(allowed)))
        for member in range(self.size):
            seat = allowed[member % groups :: groups]
            threading.Thread(target=_attend, args=(self._inbox, seat), daemon=True).start()
        self._process = os.getpid()


def _allowed() -> list[int]:
    """Empty where the system does not say."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _attend(inbox: SimpleQueue[_Errand | None], seat: list[int]) -> None:
    """Runs errands on cores of this thread's own, until None comes.

    In a virtual machine, Linux tends to wake a thread on the core of the one that woke it, and
    takes longer to move it than a pass lasts.
    """
    _THIS_THREAD.seated = True
    if seat:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, seat)
    while (errand := inbox.get()) is not None:
        errand.run()
        del errand  # An idle thread must not keep its crew alive.
    inbox.put(None)
