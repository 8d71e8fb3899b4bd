"""How kernels are compiled and cached, and telling the user what they are waiting for.

`shortcuts.py` and `kernel_cache.py` rest on Numba's private names. They only save time, so where
one of those names is gone, Numba's own compiler and cache take over, with the same results.

Naming `jit` here makes this file count toward the name of the kernels' cache entries.
"""

import contextlib
import functools
import gc
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import compiler

from vr_mccfr.runtime import progress_bars, streams

NOTICE = "Compiling the solver's kernels. This happens once: later runs load them from a cache."

SHORT_LOOPS: set[object] = set()  # the functions that `jit.short_loops` has marked
_COMPILED: dict[object, Any] = {}  # from an inlined function and its arguments' types to its code
_announced = False
_takes_shortcuts = True


class KernelCompiler(compiler.Compiler):
    """Numba's `pipeline_class` for a kernel. It runs only when the cache has no entry."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compiles a kernel, with a notice if this is a command or a notebook."""
        if progress_bars.shows_set_up() or _in_notebook():
            _announce()
        if _takes_shortcuts:
            self.state.library = _library("KernelCode", self, func)
            self.state.library.enable_object_caching()
        return super().compile_extra(func)


class InlinedCompiler(compiler.Compiler):
    """Numba's `pipeline_class` for a function that only kernels call."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compiles a function as usual, but into a library that holds no machine code."""
        if not _takes_shortcuts:
            return super().compile_extra(func)
        key = func, tuple(self.state.args)
        if key not in _COMPILED:  # Numba would compile it again for a caller with other options.
            self.state.library = _library("IntermediateCode", self, func)
            _COMPILED[key] = super().compile_extra(func)
        return _COMPILED[key]._replace(metadata={})  # Each caller writes its timings there.


def _library(kind: str, pipeline: compiler.Compiler, function: Callable[..., Any]) -> Any:
    make = getattr(importlib.import_module("vr_mccfr.runtime.shortcuts"), kind)
    return make(pipeline.state.targetctx.codegen(), function, function in SHORT_LOOPS)


def with_fallback(compile_kernel: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wraps a dispatcher's `compile`, so that it tries again with no shortcuts after a failure."""

    @functools.wraps(compile_kernel)
    def attempt(signature: Any) -> Any:
        global _takes_shortcuts  # noqa: PLW0603 - One Numba serves the whole process.
        try:
            return compile_kernel(signature)
        except Exception:  # Numba wraps what a missing name raises in errors of its own.
            if not _takes_shortcuts:
                raise
        _takes_shortcuts = False
        try:
            return compile_kernel(signature)
        except Exception:  # The fault is the kernel's own.
            _takes_shortcuts = True
            raise

    return attempt


def cache_on_disk(dispatcher: Any) -> None:
    """Gives a kernel our cache, or else Numba's own, or none if no folder is writable."""
    try:
        from vr_mccfr.runtime.kernel_cache import KernelCache  # noqa: PLC0415 - It may fail.

        if not hasattr(dispatcher, "_cache"):
            raise AttributeError("_cache")
        dispatcher._cache = KernelCache(dispatcher.py_func)
    except Exception:
        with contextlib.suppress(Exception):
            dispatcher.enable_caching()


def _announce() -> None:
    global _announced  # noqa: PLW0603 - once in a process
    if not _announced:
        _announced = True
        streams.tell(NOTICE)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def garbage_collector_paused() -> Iterator[None]:
    """Pauses the search for cycles, which is slow among the many objects that Numba makes."""
    was_enabled = gc.isenabled()
    try:
        if was_enabled:  # Otherwise another thread may be about to end its own pause.
            gc.disable()
        yield
    finally:
        if was_enabled:
            gc.enable()
