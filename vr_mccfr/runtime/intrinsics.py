"""Giving a Python function its own LLVM code, for kernels that call it.

The function's Python body is what plain Python runs. A kernel gets the instructions that a second
function emits:

    @emits(first_item, types.float64, types.Array)
    def _(builder, data):
        return builder.load(data)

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
        """Returns the result's type for arguments of these types, or None to refuse them."""
        given = [kind for kind in (first, second, third, fourth) if kind is not None]
        if len(given) != len(kinds) or not all(map(isinstance, given, kinds)):
            return None
        return result if isinstance(result, types.Type) else result(*given)

    def register(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            """Emits the code for one call, given the LLVM values of its arguments."""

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
