"""How this package uses Numba.

Compiled code never allocates, so it is built without Numba's runtime and does no reference
counting. Index arrays are unsigned, which spares each access a test for a negative index. There is
no fast-math, so a result does not depend on how the compiler orders a sum.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload_method, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]
Ints = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Unsigned constants: arithmetic with a plain literal would make an index signed again.
unsigned: Any = np.uint64
ZERO, ONE = unsigned(0), unsigned(1)

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def inlined(function: Function) -> Function:
    """Marks a plain Python function that kernels may call, at no cost for the call."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compiles an entry point, which is cached on disk and releases the GIL."""
    # Numba only notices edits to a kernel's own file. Naming the cache entry after all compiled
    # sources keeps it from outliving a change to something that the kernel calls.
    function.__qualname__ += "_" + _sources_digest()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # No cache folder is writable.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def method(declaration: Function) -> Function:
    """Lets kernels call this method of a protocol on any named tuple that implements it."""
    name = declaration.__name__
    options: dict[str, Any] = {"jit_options": {"forceinline": True} | _OPTIONS}

    @overload_method(numba.types.BaseNamedTuple, name, **options)
    @functools.wraps(declaration)
    def _(self: Any, *_arguments: Any) -> Any:
        return getattr(self.instance_class, name)

    return declaration


def bind(entry_point: Any, *arguments: Any) -> Callable[..., Any]:
    """Compiles a kernel for arguments of these types, and returns it without its type dispatch."""
    if not hasattr(entry_point, "compile"):  # NUMBA_DISABLE_JIT
        return cast(Callable[..., Any], entry_point)
    return cast(Callable[..., Any], entry_point.compile(tuple(map(numba.typeof, arguments))))


def indices(values: Any) -> Indices:
    return np.ascontiguousarray(values, dtype=np.uint32)


def offsets(counts: Any, first: int = 0) -> Indices:
    """Where each of several consecutive ranges starts, and where the last one ends."""
    starts = np.full(len(counts) + 1, first, dtype=np.uint32)
    starts[1:] += np.cumsum(counts, dtype=np.uint32)
    return starts


@functools.cache
def _sources_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (source for source in sources if b"vr_mccfr.core.jit" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]


def total_bytes(nested: Any) -> int:
    """Of the arrays in nested tuples, each counted once."""

    def arrays(part: Any) -> list[Ints]:
        if isinstance(part, tuple):
            return [array for inner in part for array in arrays(inner)]
        return [part] if isinstance(part, np.ndarray) else []

    return sum({id(array): array.nbytes for array in arrays(nested)}.values())
