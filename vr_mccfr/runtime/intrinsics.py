"""Giving a Python function its own LLVM code, for kernels that call it.

Naming `jit` here makes this file count toward the name of their cache entries.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable


def emits(
    function: Callable[..., Any], result: Any, *kinds: Any
) -> Callable[[Callable[..., Any]], None]:
    """Returns a decorator that makes `emit(builder, *operands)` the compiled body of a function.

    An array reaches `emit` as the address of its data, and an integer with 64 bits.

    Args:
        function: the Python function that kernels call.
        result: the Numba type of its result. Or a function from the types of the arguments to
            that type, which returns None to make such a call a typing error.
        *kinds: the classes of Numba types that its one to four arguments must have.
    """

    def typer(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
        found = [kind for kind in (first, second, third, fourth) if kind is not None]
        if len(found) != len(kinds) or not all(map(isinstance, found, kinds)):
            return None
        return result if isinstance(result, types.Type) else result(*found)

    def register(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def operand(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Integer):
                    return context.cast(builder, value, kind, types.uint64)
                return value

            emitted = emit(builder, *map(operand, signature.args, values))
            return context.get_dummy_value() if signature.return_type is types.none else emitted

        type_callable(function)(lambda _: typer)
        lower_builtin(function, *kinds)(lower)

    return register
