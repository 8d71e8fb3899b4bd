"""Reading and writing arrays in code that serves both single numbers and SIMD vectors.

Each function's Python body says what it means, and is what runs under NUMBA_DISABLE_JIT.
"""

from typing import Any

import numpy as np
from numba import types

from vr_mccfr.runtime import simd
from vr_mccfr.runtime.intrinsics import emits
from vr_mccfr.runtime.jit import Reals, Unsigned

Value = Any  # a float or a `simd.Vector`, in the precision of the arrays that it meets


def read(array: Reals, at: Unsigned, like: Value) -> Value:
    """Returns the number at an index, or the vector that starts there if `like` is a vector."""
    return simd.load(array, at) if isinstance(like, np.ndarray) else array[at]


def write(array: Reals, at: Unsigned, value: Value) -> None:
    """Writes a number at an index, or a vector from there on."""
    if isinstance(value, np.ndarray):
        simd.store(array, at, value)
    else:
        array[at] = value


# The rest compiles those two. These three get Numba's types, and None refuses a call.


def _fits(array: Any, value: Any) -> bool:
    return bool(array.is_c_contig and getattr(value, "dtype", value) == array.dtype)


def _readable(array: Any, at: Any, like: Any) -> Any:
    return like if _fits(array, like) else None


def _writable(array: Any, at: Any, value: Any) -> Any:
    return types.none if array.mutable and _fits(array, value) else None


# These get LLVM's values, where an array is the address of its data. It need not be aligned.


def _address(builder: Any, data: Any, at: Any, value: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), value.type.as_pointer())


@emits(read, _readable, types.Array, types.Integer, types.Type)
def _(builder: Any, data: Any, at: Any, like: Any) -> Any:
    return builder.load(_address(builder, data, at, like), align=4)


@emits(write, _writable, types.Array, types.Integer, types.Type)
def _(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at, value), align=4)
