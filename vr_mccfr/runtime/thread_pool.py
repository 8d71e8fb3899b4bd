"""Threads for kernels, which release the GIL.

`concurrent.futures` does not serve here. It takes its locks in Python code, so a Ctrl-C at the
wrong moment leaves one held and the process waits forever. Bare locks and `SimpleQueue` are
written in C, and an interrupt cannot split their steps.
"""

import collections
import contextlib
import contextvars
import functools
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue

import joblib

Work = Callable[[], object]

_REPORT_SECONDS = 0.1  # how often a caller that waits for the threads wakes up
_MOST_CORES = contextvars.ContextVar[int | None]("most_cores", default=None)


def _nothing(*_: object) -> None:
    pass


def cores() -> int:
    """Returns how many cores this process may use.

    That is no more than a container's quota, which threads that wait awake would use up, and no
    more than `limited_to` allows.
    """
    available: int = joblib.cpu_count()
    return min(available, _MOST_CORES.get() or available)


@contextlib.contextmanager
def limited_to(most: int) -> Iterator[None]:
    """Caps `cores()` for this thread within a block, and so every pool that is made there."""
    token = _MOST_CORES.set(max(1, min(most, _MOST_CORES.get() or most)))
    try:
        yield
    finally:
        _MOST_CORES.reset(token)


class _Request:
    """A piece of work that is sent to another thread.

    No step here is undone by an interrupt, or harmed by a repeat. A `with` block on a lock would
    not do: from Python 3.14 on, an interrupt can come after the lock is taken and before the block.
    """

    def __init__(self, work: Work) -> None:
        self._work = work
        self._error: BaseException | None = None
        # Whether the work is "started" or "withdrawn". Whichever of `run` and `withdraw` comes
        # first decides it. It is a dict because `setdefault` tests and sets in one atomic step.
        self._fate: dict[str, str] = {}
        self._ended = False
        self._wake_up = threading.Lock()  # held until `run` ends
        self._wake_up.acquire()

    def run(self) -> None:
        """Does the work unless it was withdrawn, and keeps any error for `wait`."""
        try:
            if self._fate.setdefault("work", "started") == "started":
                self._work()
        except BaseException as error:
            self._error = error
        self._ended = True
        self._wake_up.release()

    def wait(self, now_and_then: Work) -> None:
        """Waits for the work to end, calling `now_and_then` meanwhile, and raises its error."""
        while not self._wake_up.acquire(timeout=_REPORT_SECONDS):
            now_and_then()
        if self._error is not None:
            raise self._error

    def withdraw(self) -> None:
        """Afterwards the work has ended or will never start, whether or not it was sent."""
        if self._fate.setdefault("work", "withdrawn") == "started":
            while not self._ended:
                self._wake_up.acquire(timeout=_REPORT_SECONDS)
        self._work = _nothing


class ThreadPool:
    """Threads that share tasks. Nothing is left running when a method ends.

    Its `size` is the number of threads that was asked for, or `cores()` if that is less. With one
    thread, the work runs in the caller and no thread is started.
    """

    def __init__(self, threads: int) -> None:
        self.size = min(threads, cores()) if threads > 1 else 1
        self._inbox: SimpleQueue[_Request | None] = SimpleQueue()
        self.cancelled = False  # A long task may look here, to see that its caller has given up.
        self._process = -1  # the one that has the threads, since a fork keeps none

    def share(
        self,
        work: Callable[[int, int], object],
        tasks: int,
        report: Callable[[int], object] = _nothing,
    ) -> None:
        """Calls `work(thread, task)` for each task. After an error, no more of them start.

        `thread` is below `size`, and no two calls that run at once have the same one.
        `report` gets the number done, on the calling thread alone. A Ctrl-C can leave that thread
        holding tqdm's lock, so another one that drew a bar would wait forever.
        """
        queue = iter(range(tasks))  # All threads draw from it, so each task goes to one of them.
        done = [0] * self.size  # [threads] how many tasks each has finished

        def tell() -> None:
            report(sum(done))

        def stop() -> None:
            collections.deque(queue, maxlen=0)  # takes the tasks that are left

        def serve(thread: int, after_task: Work = _nothing) -> None:
            try:
                for task in queue:
                    work(thread, task)
                    done[thread] += 1
                    after_task()
            finally:
                stop()

        workers = [functools.partial(serve, thread) for thread in range(min(self.size, tasks))]
        if len(workers) < 2:
            serve(0, tell)
        else:
            self._send(workers, stop, tell)

    def _send(self, works: Sequence[Work], stop: Work, now_and_then: Work) -> None:
        """Runs each of the `works` on one of the pool's threads, and waits for them all.

        After an error or an interrupt, `stop` must make those that have started end soon. They are
        waited for even then, so that no kernel still writes to the caller's arrays.
        """
        self._start()
        self.cancelled = False
        requests = [_Request(work) for work in works]
        try:
            for request in requests:
                self._inbox.put(request)
            for request in requests:
                request.wait(now_and_then)
        except BaseException:
            self.cancelled = True
            raise
        finally:
            later_interrupt = None
            while requests:  # A second Ctrl-C waits too.
                try:
                    stop()
                    while requests:
                        requests[-1].withdraw()
                        requests.pop()
                except BaseException as interrupt:
                    later_interrupt = interrupt
            if later_interrupt is not None:
                raise later_interrupt

    def _start(self) -> None:
        """Starts the threads, unless this process has them. They end when the pool is freed."""
        if self._process == os.getpid():
            return
        self._inbox = SimpleQueue()
        weakref.finalize(self, self._inbox.put, None).atexit = False
        # The cores are dealt out in turn: two threads on four cores get [0, 2] and [1, 3].
        allowed = _allowed()
        groups = max(1, min(self.size, len(allowed)))
        for thread in range(self.size):
            own_cores = allowed[thread % groups :: groups]
            threading.Thread(
                target=_serve_requests, args=(self._inbox, own_cores), daemon=True
            ).start()
        self._process = os.getpid()


def _allowed() -> list[int]:
    """Returns the cores that this process may run on, or none if the system does not say."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _serve_requests(inbox: SimpleQueue[_Request | None], own_cores: list[int]) -> None:
    """Runs requests on cores of this thread's own, until None comes.

    In a virtual machine, Linux tends to wake a thread on the core of the one that woke it, and
    takes longer to move it than a pass lasts.
    """
    if own_cores:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, own_cores)
    while (request := inbox.get()) is not None:
        request.run()
        del request  # An idle thread must not keep its pool alive.
    inbox.put(None)
