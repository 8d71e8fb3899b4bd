"""Lets a kernel call a C function, and use memory, of which it has only the address.

Each function's Python body is what runs under NUMBA_DISABLE_JIT. Nothing here is checked.
Naming `jit` makes this file count toward the name of the kernels' cache entries.
"""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vr_mccfr.runtime.intrinsics import emits
from vr_mccfr.runtime.jit import Ints

WORD = 8  # bytes
_INTEGER = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()
# This kind of function keeps Python's lock during the call.
_Function = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def call(function: int, first: int, second: int) -> int:
    """Calls the function at an address. It may take fewer arguments, or return nothing."""
    return int(_Function(int(function))(int(first), int(second)))


def integer_at(address: int, k: int) -> int:
    """Returns the k-th word from an address on, as an integer."""
    return ctypes.c_int64.from_address(int(address + WORD * k)).value


def number_at(address: int, k: int) -> float:
    """Returns the k-th word from an address on, as a double."""
    return ctypes.c_double.from_address(int(address + WORD * k)).value


def set_integer(address: int, k: int, value: int) -> None:
    """Writes the k-th word from an address on."""
    ctypes.c_int64.from_address(int(address + WORD * k)).value = int(value)


def copy_bytes(words: Ints, first: int, address: int, count: int) -> None:
    """Copies so many bytes from an address into an array of words, from the word `first` on."""
    ctypes.memmove(words.ctypes.data + WORD * int(first), int(address), int(count))


def _word(builder: Any, address: Any, k: Any, kind: Any) -> Any:
    return builder.gep(builder.inttoptr(address, kind.as_pointer()), [k])


@emits(call, types.int64, types.Integer, types.Integer, types.Integer)
def _(builder: Any, function: Any, first: Any, second: Any) -> Any:
    kind = ir.FunctionType(_INTEGER, [_INTEGER, _INTEGER])
    return builder.call(builder.inttoptr(function, kind.as_pointer()), [first, second])


@emits(integer_at, types.int64, types.Integer, types.Integer)
def _(builder: Any, address: Any, k: Any) -> Any:
    return builder.load(_word(builder, address, k, _INTEGER))


@emits(number_at, types.float64, types.Integer, types.Integer)
def _(builder: Any, address: Any, k: Any) -> Any:
    return builder.load(_word(builder, address, k, ir.DoubleType()))


@emits(set_integer, types.none, types.Integer, types.Integer, types.Integer)
def _(builder: Any, address: Any, k: Any, value: Any) -> None:
    builder.store(value, _word(builder, address, k, _INTEGER))


@emits(copy_bytes, types.none, types.Array, types.Integer, types.Integer, types.Integer)
def _(builder: Any, data: Any, first: Any, address: Any, count: Any) -> None:
    target = builder.gep(data, [first])
    cgutils.raw_memcpy(builder, target, builder.inttoptr(address, _BYTES), count, 1)
