"""Spreading calls of a function over a Dask cluster."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from vr_mccfr.runtime import errors, streams

Result = TypeVar("Result")
_POLL_SECONDS = 0.02  # the sleep between two looks for a result or a worker
_WATCH_SECONDS = 0.5  # the least time between two questions to the scheduler about its workers
_CONNECT_SECONDS = 10  # how long a scheduler may take to answer


class LostWorkerError(RuntimeError):
    """A call's worker has died, or has taken the only copy of its arguments away with it."""


class _Watch:
    """Tells the user whenever the cluster is left with no workers."""

    def __init__(self, client: Any, scheduler: str) -> None:
        self._client = client
        self._scheduler = scheduler
        self._asked_at = -math.inf
        self._had_workers = True

    def has_workers(self) -> bool:
        """Returns whether the cluster had workers when it was last asked, which may be now."""
        if time.perf_counter() > self._asked_at + _WATCH_SECONDS:
            has_workers = bool(self._client.nthreads())
            if self._had_workers and not has_workers:
                streams.tell(
                    "The cluster has no workers, so this waits for one. Start it with: "
                    f"dask worker {self._scheduler}"
                )
            self._asked_at = time.perf_counter()
            self._had_workers = has_workers
        return self._had_workers


def map_unordered(
    scheduler: str,
    function: Callable[..., Result],
    calls: Iterable[tuple[Any, ...]],
    shared: tuple[Any, ...] = (),
    deadline: float = math.inf,
) -> Iterator[tuple[int, Result | Exception]]:
    """Calls a function on the cluster's workers, and yields each result as it arrives.

    Args:
        scheduler: the address of a Dask scheduler.
        function: a function that the workers can import.
        calls: the arguments of each call. Earlier calls are started first.
        shared: arguments that go before those of every call, and travel once to each worker.
        deadline: the time, by `time.perf_counter`, at which to drop the calls that are left.

    Yields:
        The position of a call in `calls`, and what it returned. If it raised, or its worker died,
        the exception stands in place of the result, and the other calls go on.
    """
    with connect(scheduler) as client:
        from distributed import KilledWorker, as_completed  # noqa: PLC0415 - an optional extra

        watch = _Watch(client, scheduler)
        while not watch.has_workers():
            if time.perf_counter() > deadline:
                return
            time.sleep(_POLL_SECONDS)
        sent = client.scatter(list(shared), hash=False) if shared else []
        positions = {
            client.submit(function, *sent, *arguments, pure=False, priority=-position): position
            for position, arguments in enumerate(calls)
        }
        finished = as_completed(positions, loop=client.loop)
        for _ in positions:
            while not finished.has_ready():
                if time.perf_counter() > deadline:
                    return
                watch.has_workers()  # for its message, should the last worker leave
                time.sleep(_POLL_SECONDS)
            future = next(finished)
            try:
                result = future.result()
            except (CancelledError, KilledWorker) as error:
                result = LostWorkerError(f"its worker was lost ({errors.excerpt(error, 100)})")
            except Exception as error:
                result = error
            yield positions[future], result


def worker_cores() -> int:
    """Returns the cores that belong to the Dask worker that calls this: its `--nthreads`."""
    from distributed import get_worker  # noqa: PLC0415 - an optional extra

    return int(get_worker().state.nthreads)


def connect(scheduler: str) -> Any:
    """Returns a `distributed.Client` for a `with` block, and leaves Dask's default client alone.

    Raises `ValueError` if Dask is not installed or the scheduler does not answer.
    """
    try:
        import distributed  # noqa: PLC0415 - an optional extra
    except ImportError:
        raise ValueError('A scheduler needs Dask. In a clone, run: pip install ".[dask]"') from None
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {scheduler} ({errors.excerpt(error)}). Start one "
            "with `dask scheduler`, and pass the address that it prints."
        ) from None
