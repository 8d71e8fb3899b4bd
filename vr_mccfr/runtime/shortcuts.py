"""Shortcuts through Numba's compiler, which subclass its private classes.

Numba optimizes each function and makes machine code of it, and then does both again in each of its
callers. For a function that is only ever inlined we stop at LLVM's intermediate code, so that each
kernel is optimized once, whole. If a later Numba breaks this, `compiling.py` does without it.

Naming `jit` here makes this file count toward the name of the kernels' cache entries.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import codegen


class _Library(codegen.JITCodeLibrary):
    """The code of one function, with the hint that `jit.short_loops` asks for."""

    def __init__(self, generator: Any, function: Callable[..., Any], short_loops: bool) -> None:
        super().__init__(generator, function.__qualname__)
        self._short_loops = short_loops

    def add_ir_module(self, ir_module: ir.Module) -> None:
        """Adds a function's code. LLVM reads a hint about a loop from the branch that closes it."""
        if self._short_loops:
            hint = ir_module.add_metadata(["llvm.loop.unroll.runtime.disable"])
            loop = ir_module.add_metadata([hint])
            loop.operands = loop, hint  # LLVM wants a loop's node to name itself first.
            for function in ir_module.functions:
                for block in function.blocks:
                    if isinstance(block.terminator, ir.Branch | ir.ConditionalBranch):
                        block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(ir_module)


class KernelCode(_Library):
    """A kernel and its wrapper for Python, which need no optimizing before they are linked."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class IntermediateCode(_Library):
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
