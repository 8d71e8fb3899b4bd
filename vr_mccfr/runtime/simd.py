"""SIMD vectors: eight numbers as one value, so that a kernel's arithmetic is never scalar.

A vector has the precision of the array that it was loaded from, float32 or float64, and can only be
stored in an array of that precision. Vectors take the usual operators, mixed with plain numbers,
so `core.equations` and `core.regret_rules` serve them unchanged. Each function's Python body says
what it means, and is what runs under NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from vr_mccfr.runtime.intrinsics import emits
from vr_mccfr.runtime.jit import Array, Ints, Reals, Unsigned, unsigned

Vector = Any  # [WIDTH] a NumPy array in plain Python, and a register in a kernel
Count = TypeVar("Count", int, Ints)
WIDTH = unsigned(8)


def padded(count: Count) -> Count:
    """Rounds a count, or each of an array of them, up to a whole number of vectors."""
    return -(-count // int(WIDTH)) * int(WIDTH)


def aligned_zeros(count: int, dtype: type = np.float64) -> Array:
    """Returns `count` zeros, placed so that no vector straddles two cache lines."""
    room: Array = np.zeros(count + 2 * int(WIDTH), dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + count]


def load(array: Reals, at: Unsigned) -> Vector:
    """Returns the vector that starts at an index of a contiguous array."""
    return array[at : at + WIDTH].copy()


def store(array: Reals, at: Unsigned, value: Vector) -> None:
    """Writes a vector from an index on. Kernels refuse an array of another precision."""
    array[at : at + WIDTH] = value


def splat(number: float) -> Vector:
    """Returns a float64 vector with this number in every place."""
    return np.full(WIDTH, number)


def like(array: Reals, value: Vector | float) -> Vector:
    """Returns a vector, or a number in every place, in the precision of an array."""
    return np.full(WIDTH, value, array.dtype)


def total(value: Vector) -> float:
    """Returns the sum of a vector's numbers, added in an order that is the same everywhere."""
    while len(value) > 1:
        value = value[: len(value) // 2] + value[len(value) // 2 :]
    return float(value[0])


def maximum(first: Vector | float, second: Vector | float) -> Vector:
    """Returns the larger number in each place. It takes two plain numbers too."""
    return np.maximum(first, second)


def unless_positive(value: Vector | float) -> Vector:
    """Returns 0 where the value is positive, and 1 elsewhere. It takes a plain number too."""
    return np.ones_like(value) - (value > 0.0)


def transposed(block: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """Takes eight vectors as the rows of a square, and returns its columns."""
    return tuple(np.array(block).T)


def load_square(array: Reals, at: Unsigned) -> tuple[Vector, ...]:
    """Returns the eight vectors that follow each other from an index on."""
    return tuple(load(array, at + k * WIDTH) for k in range(WIDTH))


def load_each(array: Reals, starts: Ints, offset: Unsigned) -> tuple[Vector, ...]:
    """Returns the eight vectors that lie at an offset from each of the first eight `starts`."""
    return tuple(load(array, int(start) + int(offset)) for start in starts[:WIDTH])


def prefetch(array: Array, at: Unsigned) -> None:
    """Starts to bring an element into the processor's cache."""


# The rest of this file gives the functions above their LLVM code.

_INDEX = ir.IntType(32)
_ORDER = ir.VectorType(_INDEX, int(WIDTH))


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


_VECTORS = {dtype: _VectorType(dtype) for dtype in (types.float32, types.float64)}


@register_model(_VectorType)
def _(manager: Any, kind: _VectorType) -> Any:
    element = ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, int(WIDTH)))


def _vector_of(array: Any, *_: Any) -> _VectorType | None:
    return _VECTORS.get(array.dtype) if array.is_c_contig else None


def _square_of(array: Any, *_: Any) -> Any:
    return None if _vector_of(array) is None else types.UniTuple(_vector_of(array), int(WIDTH))


def _storable(array: Any, at: Any, value: Any) -> Any:
    return types.none if array.mutable and _vector_of(array) == value else None


def _common(*kinds: Any) -> _VectorType | None:
    vectors = {kind for kind in kinds if isinstance(kind, _VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _converted(builder: Any, value: Any, element: Any) -> Any:
    """Returns a vector of `element`, from a vector or a number of either precision."""
    is_vector = isinstance(value.type, ir.VectorType)
    vector = ir.VectorType(element, int(WIDTH))
    if value.type != (wanted := vector if is_vector else element):
        value = (builder.fptrunc if element == ir.FloatType() else builder.fpext)(value, wanted)
    if is_vector:
        return value
    first = builder.insert_element(vector(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _ORDER(None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    def emit_for_vectors(builder: Any, *values: Any) -> Any:
        element = next(v.type.element for v in values if isinstance(v.type, ir.VectorType))
        return emit(builder, *(_converted(builder, value, element) for value in values))

    return emit_for_vectors


def _address(builder: Any, data: Any, at: Any) -> Any:
    vector = ir.VectorType(data.type.pointee, int(WIDTH))
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _loaded(builder: Any, data: Any, places: list[Any]) -> Any:
    vectors = [builder.load(_address(builder, data, at), align=4) for at in places]
    return cgutils.pack_array(builder, vectors)


@emits(load, _vector_of, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=4)


@emits(load_square, _square_of, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return _loaded(builder, data, [builder.add(at, at.type(k * int(WIDTH))) for k in range(WIDTH)])


@emits(load_each, _square_of, types.Array, types.Array, types.Integer)
def _(builder: Any, data: Any, starts: Any, offset: Any) -> Any:
    found = (builder.load(builder.gep(starts, [_INDEX(k)])) for k in range(WIDTH))
    return _loaded(
        builder, data, [builder.add(builder.zext(at, offset.type), offset) for at in found]
    )


@emits(store, _storable, types.Array, types.Integer, _VectorType)
def _(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at), align=4)


@emits(splat, _VECTORS[types.float64], types.Float)
def _(builder: Any, number: Any) -> Any:
    return _converted(builder, number, ir.DoubleType())


@emits(total, lambda value: value.dtype, _VectorType)
def _(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1):
        order = _ORDER([k ^ half for k in range(WIDTH)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, _INDEX(0))


@emits(transposed, lambda block: block if len(block) == WIDTH else None, types.UniTuple)
def _(builder: Any, block: Any) -> Any:
    rows = [builder.extract_value(block, k) for k in range(WIDTH)]
    # Three rounds of the shuffles that processors have. Each combines rows that lie `step` apart.
    for step, low, high in (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    ):
        for k in (k for k in range(WIDTH) if not k & step):
            pair = rows[k], rows[k + step]
            rows[k], rows[k + step] = (
                builder.shuffle_vector(*pair, _ORDER(o)) for o in (low, high)
            )
    for column, k in enumerate((0, 2, 1, 3, 4, 6, 5, 7)):
        block = builder.insert_value(block, rows[k], column)
    return block


@emits(prefetch, types.none, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> None:
    address = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])


def _like(builder: Any, data: Any, value: Any) -> Any:
    return _converted(builder, value, data.type.pointee)


def _maximum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _unless_positive(builder: Any, value: Any) -> Any:
    zero = value.type(0.0)
    one = value.type(1.0)
    return builder.select(builder.fcmp_ordered(">", value, zero), zero, one)


for _kind in (_VectorType, types.Float):
    emits(like, _vector_of, types.Array, _kind)(_like)
    emits(unless_positive, lambda value: value, _kind)(_unless_positive)
emits(maximum, lambda one, other: one if one == other else None, types.Float, types.Float)(_maximum)
for _function, _emit in {
    maximum: _maximum,
    **dict.fromkeys((operator.add, operator.iadd), ir.IRBuilder.fadd),
    **dict.fromkeys((operator.mul, operator.imul), ir.IRBuilder.fmul),
    operator.sub: ir.IRBuilder.fsub,
    operator.truediv: ir.IRBuilder.fdiv,
}.items():
    for _kinds in ((_VectorType,) * 2, (_VectorType, types.Float), (types.Float, _VectorType)):
        emits(_function, _common, *_kinds)(_on_vectors(_emit))
