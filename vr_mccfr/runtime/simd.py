"""SIMD vectors: eight numbers as one value, so that a kernel's arithmetic is never scalar.

A vector has the precision of the array that it was loaded from, float32 or float64, and can only be
stored in an array of that precision. Vectors take the usual operators, mixed with plain numbers,
so `core.equations` and `core.regret_rules` serve them unchanged. Each function's Python body says
what it means, and is what runs under NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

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
_CACHE_LINE_BYTES = 64


def padded(count: Count) -> Count:
    """Rounds a count, or each of an array of them, up to a whole number of vectors."""
    vectors = -(-count // int(WIDTH))  # Floor division of the negative rounds up.
    return vectors * int(WIDTH)


def aligned_zeros(count: int, dtype: type = np.float64) -> Array:
    """Returns `count` zeros, placed so that no vector straddles two cache lines."""
    room: Array = np.zeros(count + 2 * int(WIDTH), dtype)
    bytes_to_next_line = -room.ctypes.data % _CACHE_LINE_BYTES
    skip = bytes_to_next_line // room.itemsize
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
        half = len(value) // 2
        value = value[:half] + value[half:]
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


# The rest of this file gives the functions above their LLVM code, through `intrinsics.emits`.

_INDEX = ir.IntType(32)
# A shuffle makes a vector from two others. Its order says where each of the new numbers comes from:
# 0 to 7 are the places of the first vector, and 8 to 15 those of the second.
_ORDER = ir.VectorType(_INDEX, int(WIDTH))


class _Round(NamedTuple):
    """One round of a transposition, which shuffles each pair of rows that lie `step` apart."""

    step: int
    first_order: tuple[int, ...]  # makes the pair's new first row
    second_order: tuple[int, ...]


# These are shuffles that processors have. They interleave single numbers, then pairs, then halves.
_TRANSPOSING_ROUNDS = (
    _Round(1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
    _Round(2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    _Round(4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)
_ROW_OF_COLUMN = (0, 2, 1, 3, 4, 6, 5, 7)  # where those rounds leave each column of the square


class _VectorType(types.Type):
    """Numba's type for a vector of one precision."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


_VECTORS = {dtype: _VectorType(dtype) for dtype in (types.float32, types.float64)}


@register_model(_VectorType)
def _(manager: Any, kind: _VectorType) -> Any:
    element = ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, int(WIDTH)))


# The next four give a result's type from the types of the arguments, or None to refuse the call.


def _vector_of(array: Any, *_: Any) -> _VectorType | None:
    return _VECTORS.get(array.dtype) if array.is_c_contig else None


def _square_of(array: Any, *_: Any) -> Any:
    vector = _vector_of(array)
    return None if vector is None else types.UniTuple(vector, int(WIDTH))


def _storable(array: Any, at: Any, value: Any) -> Any:
    return types.none if array.mutable and _vector_of(array) == value else None


def _common(*kinds: Any) -> _VectorType | None:
    """An operator's vectors must all have one precision, which its result has too."""
    vectors = {kind for kind in kinds if isinstance(kind, _VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _converted(builder: Any, value: Any, element: Any) -> Any:
    """Returns a vector of `element`, from a vector or a number of either precision."""
    is_vector = isinstance(value.type, ir.VectorType)
    vector = ir.VectorType(element, int(WIDTH))
    wanted = vector if is_vector else element
    if value.type != wanted:
        change_precision = builder.fptrunc if element == ir.FloatType() else builder.fpext
        value = change_precision(value, wanted)
    if is_vector:
        return value
    # Put the number in place 0, and copy it to every place by an order that is all zeros.
    first = builder.insert_element(vector(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _ORDER(None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps an operation on vectors, so that a plain number among its operands becomes one too."""

    def emit_for_vectors(builder: Any, *values: Any) -> Any:
        vectors = [value for value in values if isinstance(value.type, ir.VectorType)]
        element = vectors[0].type.element
        return emit(builder, *(_converted(builder, value, element) for value in values))

    return emit_for_vectors


def _address(builder: Any, data: Any, at: Any) -> Any:
    """Returns a pointer to the vector that starts at an index of an array's data."""
    vector = ir.VectorType(data.type.pointee, int(WIDTH))
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _loaded(builder: Any, data: Any, places: list[Any]) -> Any:
    """Returns a tuple of the vectors that start at some indices of an array's data."""
    vectors = [builder.load(_address(builder, data, at), align=4) for at in places]
    return cgutils.pack_array(builder, vectors)


@emits(load, _vector_of, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=4)


@emits(load_square, _square_of, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    places = [builder.add(at, at.type(k * int(WIDTH))) for k in range(WIDTH)]
    return _loaded(builder, data, places)


@emits(load_each, _square_of, types.Array, types.Array, types.Integer)
def _(builder: Any, data: Any, starts: Any, offset: Any) -> Any:
    places = []
    for k in range(WIDTH):
        start = builder.load(builder.gep(starts, [_INDEX(k)]))
        places.append(builder.add(builder.zext(start, offset.type), offset))
    return _loaded(builder, data, places)


@emits(store, _storable, types.Array, types.Integer, _VectorType)
def _(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at), align=4)


@emits(splat, _VECTORS[types.float64], types.Float)
def _(builder: Any, number: Any) -> Any:
    return _converted(builder, number, ir.DoubleType())


@emits(total, lambda value: value.dtype, _VectorType)
def _(builder: Any, value: Any) -> Any:
    # As in the Python body, each step adds the second half of what is left to the first.
    for half in (4, 2, 1):
        order = _ORDER([k ^ half for k in range(WIDTH)])  # swaps the places `half` apart
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, _INDEX(0))


@emits(transposed, lambda block: block if len(block) == WIDTH else None, types.UniTuple)
def _(builder: Any, block: Any) -> Any:
    rows = [builder.extract_value(block, k) for k in range(WIDTH)]
    for step, first_order, second_order in _TRANSPOSING_ROUNDS:
        for k in range(WIDTH):
            if k & step:  # This is the second row of a pair.
                continue
            first = rows[k]
            second = rows[k + step]
            rows[k] = builder.shuffle_vector(first, second, _ORDER(first_order))
            rows[k + step] = builder.shuffle_vector(first, second, _ORDER(second_order))
    for column, k in enumerate(_ROW_OF_COLUMN):
        block = builder.insert_value(block, rows[k], column)
    return block


@emits(prefetch, types.none, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> None:
    address = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    for_reading = _INDEX(0)
    into_every_cache = _INDEX(3)
    as_data = _INDEX(1)  # and not as instructions
    builder.call(function, [address, for_reading, into_every_cache, as_data])


def _like(builder: Any, data: Any, value: Any) -> Any:
    return _converted(builder, value, data.type.pointee)


def _maximum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _unless_positive(builder: Any, value: Any) -> Any:
    zero = value.type(0.0)
    one = value.type(1.0)
    return builder.select(builder.fcmp_ordered(">", value, zero), zero, one)


# These take a plain number as well as a vector.
for _kind in (_VectorType, types.Float):
    emits(like, _vector_of, types.Array, _kind)(_like)
    emits(unless_positive, lambda value: value, _kind)(_unless_positive)
emits(maximum, lambda one, other: one if one == other else None, types.Float, types.Float)(_maximum)

# These take two vectors, or a vector and a number in either order.
_BINARY_OPERATIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    maximum: _maximum,
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.mul: ir.IRBuilder.fmul,
    operator.imul: ir.IRBuilder.fmul,
    operator.sub: ir.IRBuilder.fsub,
    operator.truediv: ir.IRBuilder.fdiv,
}
for _function, _emit in _BINARY_OPERATIONS.items():
    emits(_function, _common, _VectorType, _VectorType)(_on_vectors(_emit))
    emits(_function, _common, _VectorType, types.Float)(_on_vectors(_emit))
    emits(_function, _common, types.Float, _VectorType)(_on_vectors(_emit))
