"""Eight numbers as one value, so that a kernel's arithmetic is SIMD however short its rows are.

Lanes take the usual operators, mixed with plain numbers, so the equations of `estimator` and
`regrets` serve them unchanged. Each function's Python body is what it means, and what runs under
NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from vr_mccfr.core.intrinsics import emits
from vr_mccfr.core.jit import Floats, unsigned

WIDTH = unsigned(8)
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), int(WIDTH)), ir.IntType(32)


def padded(count: int) -> int:
    return -(-count // int(WIDTH)) * int(WIDTH)


def aligned_zeros(count: int) -> Floats:
    """An array in which no lanes straddle two cache lines."""
    room = np.zeros(count + int(WIDTH))
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + count]


def load(array: Floats, at: Any) -> Any:
    return array[at : at + WIDTH].copy()


def store(array: Floats, at: Any, value: Any) -> None:
    array[at : at + WIDTH] = value


def splat(number: float) -> Any:
    return np.full(WIDTH, number)


def total(value: Any) -> float:
    """The sum, in an order that is the same on every machine."""
    while len(value) > 1:
        value = value[: len(value) // 2] + value[len(value) // 2 :]
    return float(value[0])


def maximum(first: Any, second: Any) -> Any:
    """Of plain numbers too."""
    return np.maximum(first, second)


def unless_positive(value: Any) -> Any:
    """0 where the value is positive, and 1 elsewhere. Of plain numbers too."""
    return 1.0 - (value > 0.0)


def prefetch(array: Any, at: Any) -> None:
    """Starts to bring an element into the processor's cache."""


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, int(WIDTH))(None))


def _on_lanes(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, *values: emit(builder, *(_spread(builder, value) for value in values))


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


@emits(load, _LANES, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=8)


@emits(store, types.none, types.Array, types.Integer, _Lanes)
def _(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at), align=8)


@emits(total, types.float64, _Lanes)
def _(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1):
        order = ir.VectorType(_INDEX, int(WIDTH))([k ^ half for k in range(WIDTH)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, _INDEX(0))


@emits(prefetch, types.none, types.Array, types.Integer)
def _(builder: Any, data: Any, at: Any) -> None:
    address = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])


def _maximum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _unless_positive(builder: Any, value: Any) -> Any:
    zero, one = value.type(0.0), value.type(1.0)
    return builder.select(builder.fcmp_ordered(">", value, zero), zero, one)


emits(splat, _LANES, types.Float)(_spread)
emits(unless_positive, _LANES, _Lanes)(_unless_positive)
emits(unless_positive, types.float64, types.Float)(_unless_positive)
emits(maximum, types.float64, types.Float, types.Float)(_maximum)
for _function, _emit in {
    maximum: _maximum,
    **dict.fromkeys((operator.add, operator.iadd), ir.IRBuilder.fadd),
    **dict.fromkeys((operator.mul, operator.imul), ir.IRBuilder.fmul),
    operator.sub: ir.IRBuilder.fsub,
    operator.truediv: ir.IRBuilder.fdiv,
}.items():
    for _kinds in ((_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)):
        emits(_function, _LANES, *_kinds)(_on_lanes(_emit))
