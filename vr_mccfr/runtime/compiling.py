"""Keeping Numba's compilation short, and telling the user what they are waiting for.

Numba optimizes each function and makes machine code of it, and then does both again in each of its
callers. For a function that is only ever inlined we stop at LLVM's intermediate code, so that each
kernel is optimized once, whole. That subclasses private classes of Numba, so run `tests/runtime/`
after upgrading it.

Naming `jit` here makes this file count toward the name of the kernels' cache entries.
"""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import codegen, compiler

from vr_mccfr.runtime import progress_bars, streams

NOTICE = "Compiling the solver's kernels. This happens once: later runs load them from a cache."

SHORT_LOOPS: set[object] = set()  # the functions that `jit.short_loops` has marked
_COMPILED: dict[object, Any] = {}  # from an inlined function and its arguments' types to its code
_announced = False


class KernelCompiler(compiler.Compiler):
    """Numba's `pipeline_class` for a kernel. It runs only when the cache has no entry."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compiles a kernel, with a notice if this is a command or a notebook."""
        if progress_bars.shows_set_up() or _in_notebook():
            _announce()
        self.state.library = _KernelCode(self.state.targetctx.codegen(), func)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class InlinedCompiler(compiler.Compiler):
    """Numba's `pipeline_class` for a function that only kernels call."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compiles a function as usual, but into a library that holds no machine code."""
        key = func, tuple(self.state.args)
        if key not in _COMPILED:  # Numba would compile it again for a caller with other options.
            self.state.library = _IntermediateCode(self.state.targetctx.codegen(), func)
            _COMPILED[key] = super().compile_extra(func)
        return _COMPILED[key]._replace(metadata={})  # Each caller writes its timings there.


class _Library(codegen.JITCodeLibrary):
    """The code of one function, with the hint that `jit.short_loops` asks for."""

    def __init__(self, generator: Any, function: Callable[..., Any]) -> None:
        super().__init__(generator, function.__qualname__)
        self._short_loops = function in SHORT_LOOPS

    def add_ir_module(self, ir_module: ir.Module) -> None:
        """Adds a function's code. LLVM reads a hint about a loop from the branch that closes it."""
        if self._short_loops:
            hint = ir_module.add_metadata(["llvm.loop.unroll.runtime.disable"])
            loop = ir_module.add_metadata([hint])
            loop.operands = loop, hint
            for function in ir_module.functions:
                for block in function.blocks:
                    if isinstance(block.terminator, ir.Branch | ir.ConditionalBranch):
                        block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(ir_module)


class _KernelCode(_Library):
    """A kernel and its wrapper for Python, which need no optimizing before they are linked."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _IntermediateCode(_Library):
    """A library that can be linked into another, and cannot be run."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """Returns Numba's address for a function that Python cannot call."""
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """What Numba calls `set_env` on."""
        return self

    def set_env(self, name: str, environment: object) -> None:
        """Does nothing, since there is no machine code that could use Python's objects."""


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
