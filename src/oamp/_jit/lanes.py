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
from oamp.result import Array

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


def _addresses(context: Any, builder: Any, kind: Any, values: Any) -> list[Any]:
    array, start, step = values[:3]
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return [builder.gep(first, [builder.mul(step, step.type(lane))]) for lane in range(WIDTH)]


@intrinsic
def gather(_: Any, array: Any, start: Any, step: Any) -> Any:
    """``array.flat[start::step]`` of a contiguous array of any real type, unchecked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for lane, address in enumerate(_addresses(context, builder, array, values)):
            number = context.cast(builder, builder.load(address), array.dtype, types.float64)
            vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    return _LANES(array, types.intp, types.intp), build


@intrinsic
def scatter(_: Any, array: Any, start: Any, step: Any, lanes: Any) -> Any:
    """The inverse of `gather`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, array, values)):
            number = builder.extract_element(values[3], ir.IntType(32)(lane))
            builder.store(context.cast(builder, number, types.float64, array.dtype), address)

    return types.void(array, types.intp, types.intp, _LANES), build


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
