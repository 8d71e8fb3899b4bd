"""Handing out tasks between threads that are inside a kernel.

A thread that sleeps lets its core sleep, and a busy host can take longer to wake a virtual core
than a pass lasts. So these threads stay awake: one issues numbered tickets on a shared *board*,
and all take them. Each primitive's Python body is what runs under NUMBA_DISABLE_JIT.
"""

import os
import threading
import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from vr_mccfr.runtime.intrinsics import emits
from vr_mccfr.runtime.jit import Ints, inlined

NONE = -1
_ISSUED, _TAKEN, _FINISHED, _CLOSED, _SIZE = range(0, 80, 16)  # No two share a cache line.
_LOCK = threading.Lock()


def new_board() -> Ints:
    return np.zeros(_SIZE, np.int64)


@inlined
def issue(board: Ints, count: int) -> None:
    """Whoever takes one of these tickets sees all that was written before."""
    _add(board, _ISSUED, count)


@inlined
def take(board: Ints) -> int:
    """The next ticket's number, counted from the first ever issued; or `NONE`."""
    ticket = _read(board, _TAKEN)
    while ticket < _read(board, _ISSUED):
        found = _replace(board, _TAKEN, ticket, ticket + 1)
        if found == ticket:
            return ticket
        ticket = found
    _give_way(board)
    return NONE


@inlined
def finish(board: Ints) -> None:
    _add(board, _FINISHED, 1)


@inlined
def all_finished(board: Ints) -> bool:
    """For the issuer, who then sees all that was written for those tickets."""
    return _read(board, _FINISHED) == _read(board, _ISSUED)


@inlined
def close(board: Ints) -> None:
    _add(board, _CLOSED, 1)


@inlined
def closed(board: Ints) -> bool:
    return _read(board, _CLOSED) > 0


def _read(board: Ints, at: int) -> int:
    return int(board[at])


def _add(board: Ints, at: int, more: int) -> None:
    with _LOCK:
        board[at] += more


def _replace(board: Ints, at: int, old: int, new: int) -> int:
    """Writes `new` only where `old` stands. Returns what stood there."""
    with _LOCK:
        found = int(board[at])
        if found == old:
            board[at] = new
    return found


def _give_way(board: Ints) -> None:
    """To any thread that waits for this core."""
    time.sleep(0)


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
