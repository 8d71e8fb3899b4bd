"""Sharing out work between threads that stay inside a kernel.

The work comes in *rounds*, such as the passes of CFR, and each round has three stages. First the
leading thread does what comes `BEFORE` the parts. Then all threads take the `PART`s, in any order.
When those are finished, the leader does what comes `AFTER` them. Each stage sees all that the
earlier ones wrote. A kernel that `run` starts on each thread looks like this:

    step = work_queue.next_step(queue, leads, work_queue.START)
    while step.stage != work_queue.DONE:
        ...  # Do the stage `step.stage` of `step.round`; if it is PART, the part `step.part`.
        step = work_queue.next_step(queue, leads, step)

A thread that sleeps lets its core sleep, and a busy host can take longer to wake a virtual core
than a pass lasts. So these threads wait awake. Each primitive's Python body is what runs under
NUMBA_DISABLE_JIT.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from vr_mccfr.runtime.intrinsics import emits
from vr_mccfr.runtime.jit import inlined
from vr_mccfr.runtime.thread_pool import ThreadPool

Queue = NDArray[np.int64]  # [_SIZE] the counters that the threads share

BEFORE, PART, AFTER, DONE = range(4)
# Places in a queue. The parts are counted over all rounds, and no two counters share a cache line.
_ROUNDS = 0
_PARTS = 1
_ISSUED, _TAKEN, _FINISHED, _CLOSED, _SIZE = range(16, 96, 16)
_LOCK = threading.Lock()


class Step(NamedTuple):
    """What one thread is to do next."""

    stage: int
    round: int
    part: int  # 0 unless the stage is PART


START = Step(AFTER, -1, 0)  # what a thread passes to `next_step` first


def new_queue(rounds: int = 0, parts: int = 0) -> Queue:
    """Returns a queue for so many rounds, of so many parts each. `run` makes its own."""
    queue = np.zeros(_SIZE, np.int64)
    queue[_ROUNDS] = rounds
    queue[_PARTS] = parts
    return queue


def run(
    pool: ThreadPool, rounds: int, parts: int, work: Callable[[Queue, int, bool], object]
) -> None:
    """Calls `work(queue, thread, leads)` on each thread of the pool, and waits for them all.

    Thread 0 leads. It starts first, and could do all the work alone. So an interrupt comes before
    the first round or after the last, and never splits one.
    """
    queue = new_queue(rounds, parts)
    threads = min(pool.size, parts)
    if threads <= 1:
        work(queue, 0, True)
        return

    def serve(_: int, thread: int) -> None:
        try:
            work(queue, thread, thread == 0)
        finally:
            _add(queue, _CLOSED, 1)

    pool.share(serve, threads)


@inlined
def next_step(queue: Queue, leads: bool, last: Step) -> Step:
    """Reports that this thread has finished its `last` step, and waits for its next one."""
    parts = queue[_PARTS]
    if last.stage == PART:
        _add(queue, _FINISHED, 1)
    elif last.stage == BEFORE:
        _add(queue, _ISSUED, parts)
    elif leads:
        return Step(BEFORE if last.round + 1 < queue[_ROUNDS] else DONE, last.round + 1, 0)
    while True:
        taken = _read(queue, _TAKEN)
        issued = _read(queue, _ISSUED)
        if taken < issued:
            if _replace(queue, _TAKEN, taken, taken + 1) == taken:
                return Step(PART, taken // parts, taken % parts)
        elif leads and _read(queue, _FINISHED) == issued:
            return Step(AFTER, last.round, 0)
        elif _read(queue, _CLOSED) > 0:
            return Step(DONE, last.round, 0)
        else:
            _give_way(queue)


@inlined
def end_after_this_round(queue: Queue) -> None:
    """Lets the leader leave out the rounds that are still to come."""
    queue[_ROUNDS] = 0


def take_number(counters: Queue, at: int) -> int:
    """Adds 1 to a counter that threads share, and returns what it was."""
    with _LOCK:
        counters[at] += 1
        return int(counters[at]) - 1


def _read(queue: Queue, at: int) -> int:
    return int(queue[at])


def _add(queue: Queue, at: int, more: int) -> None:
    with _LOCK:
        queue[at] += more


def _replace(queue: Queue, at: int, old: int, new: int) -> int:
    """Writes `new` only where `old` stands. Returns what stood there."""
    with _LOCK:
        found = int(queue[at])
        if found == old:
            queue[at] = new
    return found


def _give_way(queue: Queue) -> None:
    """Lets any other thread that waits for this core run."""
    time.sleep(0)


@emits(take_number, types.int64, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return builder.atomic_rmw("add", builder.gep(data, [at]), ir.IntType(64)(1), "seq_cst")


@emits(_read, types.int64, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return builder.load_atomic(builder.gep(data, [at]), "seq_cst", align=8)


@emits(_add, types.none, types.Array, types.Integer, types.Integer)
def _(builder: Any, data: Any, at: Any, more: Any) -> None:
    builder.atomic_rmw("add", builder.gep(data, [at]), more, "seq_cst")


@emits(_replace, types.int64, types.Array, types.Integer, types.Integer, types.Integer)
def _(builder: Any, data: Any, at: Any, old: Any, new: Any) -> Any:
    return builder.extract_value(builder.cmpxchg(builder.gep(data, [at]), old, new, "seq_cst"), 0)


@emits(_give_way, types.none, types.Array)
def _(builder: Any, data: Any) -> None:
    name = "SwitchToThread" if os.name == "nt" else "sched_yield"
    kind = ir.FunctionType(ir.IntType(32), [])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])
