"""How this package uses Numba.

Compiled code never allocates, so it is built without Numba's runtime and does no reference
counting. Index arrays are unsigned, which spares each access a test for a negative index. There is
no fast-math, so a result does not depend on how the compiler orders a sum.

With NUMBA_DISABLE_JIT=1 the same code runs as plain Python, and gives the same numbers.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

# isort: off
# What kernels pass to each other. Numba gives these their types, which mypy cannot follow. Under a
# plain alias of `Any`, mypy would take an array's item for an array.
from typing import Any as Record  # noqa: F401 - one item of `Records`; setting a field changes it
from typing import Any as Unsigned  # noqa: F401 - an index or a count that is an unsigned integer

# isort: on

import numba
import numpy as np
from numba.extending import overload_method, register_jitable
from numpy.typing import ArrayLike, NDArray

from vr_mccfr.runtime import compiling, interrupts, sources
from vr_mccfr.runtime.compiling import (
    SHORT_LOOPS,
    InlinedCompiler,
    KernelCompiler,
    garbage_collector_paused,
)

# The arrays that kernels take. Where one is declared, a comment gives its shape and its content.
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Reals = NDArray[Any]  # floats of either precision
Indices = NDArray[np.uint32]
Ints = NDArray[Any]  # integers of any width
Flags = NDArray[np.bool_]
Records = NDArray[Any]  # whose items have the fields of a `record_type`
Array = NDArray[Any]  # for code that treats arrays of every type alike
Function = TypeVar("Function", bound=Callable[..., Any])

_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# Unsigned constants: arithmetic with a plain literal would make an index signed again. To NumPy,
# the sum of a signed integer and a uint64 is a float, so plain Python gets narrower constants.
unsigned: Any = np.uint64
signed: Any = np.int64
widened: Any = np.float64  # To Numba, `float` leaves a float32 as it is.
_constant: Any = np.uint32 if _INTERPRETED else unsigned
ZERO = _constant(0)
ONE = _constant(1)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt"):  # a private option, which only saves time
    _OPTIONS["_nrt"] = False
_INLINED_OPTIONS = _OPTIONS | {"forceinline": True, "pipeline_class": InlinedCompiler}
_COMPILED_SOURCE = rb"jit\b"  # occurs in this file, and in each one that imports it


def inlined(function: Function) -> Function:
    """Marks a plain Python function that kernels may call, at no cost for the call."""
    return register_jitable(**_INLINED_OPTIONS)(function)


def short_loops(function: Function) -> Function:
    """Marks a function whose loops take few turns, such as one for each action.

    LLVM would unroll them, and choosing among the unrolled forms costs more than it saves. Put this
    below `inlined` or `kernel`.
    """
    SHORT_LOOPS.add(function)
    return function


def kernel(function: Function) -> Function:
    """Compiles an entry point, which is cached on disk and releases the GIL."""
    if _INTERPRETED:
        return _without_warnings(function)
    # Numba only notices edits to a kernel's own file. Naming the cache entry after all compiled
    # sources keeps it from outliving a change to something that the kernel calls.
    function.__qualname__ += "_" + sources.digest(_COMPILED_SOURCE)
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    compiling.cache_on_disk(dispatcher)
    # An interrupt inside Numba's compiler can break it for the rest of the process.
    compile_kernel = garbage_collector_paused()(compiling.with_fallback(dispatcher.compile))
    dispatcher.compile = interrupts.postponed()(compile_kernel)
    return cast(Function, dispatcher)


def _without_warnings(function: Function) -> Function:
    """Compiled arithmetic wraps around and divides by zero in silence, where NumPy's warns."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, call)


def method(declaration: Function) -> Function:
    """Lets kernels call this method of a protocol on any named tuple that implements it."""
    name = declaration.__name__
    options: dict[str, Any] = {"jit_options": _INLINED_OPTIONS}

    @overload_method(numba.types.BaseNamedTuple, name, **options)
    @functools.wraps(declaration)
    def _(self: Any, *_arguments: Any) -> Any:
        return getattr(self.instance_class, name)

    return declaration


def bind(entry_point: Any, *arguments: Any) -> Callable[..., Any]:
    """Compiles a kernel for arguments of these types, and returns it without its type dispatch."""
    if _INTERPRETED:
        return cast(Callable[..., Any], entry_point)
    return cast(Callable[..., Any], entry_point.compile(tuple(map(numba.typeof, arguments))))


def record_type(**fields: str) -> np.dtype[Any]:
    """Returns an aligned structured type whose items allow `item.field`, compiled or not."""
    if taken := [name for name in fields if hasattr(np.record, name)]:
        raise ValueError(f"NumPy's records have attributes named {taken}. Rename those fields.")
    dtype = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, dtype)) if _INTERPRETED else dtype


def indices(values: ArrayLike) -> Indices:
    """Returns the values as a contiguous array of the type that kernels index with."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def offsets(counts: Any, first: int = 0) -> Indices:
    """Returns where each of several consecutive ranges starts, and where the last one ends."""
    starts = np.full(len(counts) + 1, first, dtype=np.uint32)
    starts[1:] += np.cumsum(counts, dtype=np.uint32)
    return starts
