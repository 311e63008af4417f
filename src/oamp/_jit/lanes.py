"""A Numba type that holds one float64 from each of `WIDTH` problems.

Small matrices are too short for the compiler to vectorise along a row. Written on this type, a
scalar algorithm solves `WIDTH` problems at once with its accumulators in vector registers. LLVM
splits the vector to suit whatever processor it compiles for.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from oamp._jit import intrinsic, kernel
from oamp._types import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BYTES = 8 * WIDTH


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"oamp_lanes{WIDTH}")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def zeros(*shape: int) -> Array:
    """A float64 array of shape ``(*shape, WIDTH)`` that starts on a cache line, for `view`."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    start = -raw.ctypes.data % _BYTES // 8
    return raw[start : start + size].reshape(*shape, WIDTH)


@intrinsic
def view(_: Any, array: Any) -> Any:
    """See an array from `zeros` as an array of lanes. The caller must keep it alive."""
    kind = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        result = context.make_array(kind)(context, builder)
        context.populate_array(
            result,
            data=builder.bitcast(source.data, result.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=context.get_constant(types.intp, _BYTES),
            meminfo=None,
        )
        return result._getvalue()

    return kind(array), build


def _emit(instruction: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an instruction on lanes. Plain numbers go to every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(kinds, values, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                value = _VECTOR(ir.Undefined)
                for lane in range(WIDTH):
                    value = builder.insert_element(value, number, ir.IntType(32)(lane))
            vectors.append(value)
        return instruction(builder, *vectors)

    return _LANES(*kinds), build


def _define(name: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _emit(lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"]), a, b)

    def choose(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if _LANES in (a, b) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def full(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _emit(lambda builder, x: x, number)


def _run(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    """A pointer to `WIDTH` entries of a contiguous array."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(first, vector.as_pointer()), vector


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array.flat[start:][:WIDTH]`` of a contiguous array of floats or integers, unchecked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widen = builder.fpext if isinstance(array.dtype, types.Float) else builder.sitofp
        return widen(builder.load(_run(context, builder, array, *values)[0], align=1), _VECTOR)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """The inverse of `load`, for floats."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, vector = _run(context, builder, array, *values[:2])
        builder.store(builder.fptrunc(values[2], vector), address, align=1)

    return types.void(array, types.intp, _LANES), build


def _shuffle(builder: Any, a: Any, b: Any, order: Array) -> list[Any]:
    """The lanes of a and then b, in this order, as two vectors."""
    mask = ir.VectorType(ir.IntType(32), WIDTH)
    return [builder.shuffle_vector(a, b, mask(half)) for half in order.reshape(2, -1).tolist()]


def shuffler(order: Array) -> Any:
    """A function from two vectors to two, that puts all their lanes in this order."""

    @intrinsic
    def shuffle(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = _shuffle(builder, values[0], values[1], order)
            return context.make_tuple(builder, signature.return_type, pair)

        return types.UniTuple(_LANES, 2)(_LANES, _LANES), build

    return shuffle


@intrinsic
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, to: Any, by: Any) -> Any:
    """Transpose a square between arrays of lanes, given flat indices for its rows. Unchecked."""
    zipped = np.arange(2 * WIDTH).reshape(2, -1).T

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(kind: Any, array: Any, first: Any, gap: Any) -> list[Any]:
            data = builder.gep(context.make_array(kind)(context, builder, array).data, [first])
            return [builder.gep(data, [builder.mul(gap, gap.type(i))]) for i in range(WIDTH)]

        square = [builder.load(row, align=1) for row in rows(source, *values[:3])]
        for _ in range(WIDTH.bit_length() - 1):
            pairs = zip(square, square[WIDTH // 2 :], strict=False)
            square = [row for a, b in pairs for row in _shuffle(builder, a, b, zipped)]
        for vector, row in zip(square, rows(target, *values[3:]), strict=True):
            builder.store(vector, row, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise``, lane by lane."""

    def select(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _emit(select, a, b, then, otherwise)


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """2**k, given a float whose lowest bits hold k + 1023."""

    def shift(builder: Any, x: Any) -> Any:
        bits = builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.bitcast(bits, _VECTOR)

    return _emit(shift, shifted)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    def call(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        name = f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])

    return _emit(call, a)


@kernel
def maximum(a: Any, b: Any) -> Any:
    return if_less(b, a, a, b)


_SERIES = tuple(1 / math.factorial(k) for k in range(10, -1, -1))  # good to 3e-13 within ±ln(2)/2


@kernel
def exp(x: Any) -> Any:
    """e**x for −700 ≤ x ≤ 0, to 1e-12 of its value."""
    shifted = x * (1 / math.log(2)) + (2.0**52 + 1023)  # the sum rounds to a whole number
    r = x - (shifted - (2.0**52 + 1023)) * math.log(2)
    series = full(0.0)
    for coefficient in _SERIES:
        series = series * r + coefficient
    return series * _power_of_two(shifted)
