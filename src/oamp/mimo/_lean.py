"""Kernels that compile in half the time, because Numba is given far less to translate.

Most of what Numba emits for the detector is the indexing of arrays and the counting of references
to them. A *span* is only a pointer and a shape. It has `len` and `shape`, and takes integer
indices, which are neither checked nor wrapped round; fewer than its axes give a smaller span.
Functions that index one are optimised for size.
"""

import gc
import operator
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from oamp import _jit
from oamp._jit import lanes


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It may not allocate, nor return an array."""
    compiled = _without_extras(function, no_cfunc_wrapper=True, _nrt=False)
    compile_now = compiled.compile

    def compile_without_collecting(signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # the compiler's objects would be searched for cycles again and again
        try:
            return compile_now(signature)
        finally:
            if collecting:
                gc.enable()

    compiled.compile = compile_without_collecting
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """The same for one that only kernels call. Its code is cached within theirs."""
    cached = _without_extras(function, no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
    return numba.jit(**cached.targetoptions)(function)


def _without_extras(function: Callable[..., Any], **options: bool) -> Any:
    compiled = _jit.kernel(function)
    known = compiled.targetdescr.options
    compiled.targetoptions.update({key: options[key] for key in options if hasattr(known, key)})
    return compiled


def _chooser(relation: str) -> Any:
    @_jit.intrinsic
    def choose(context: Any, a: Any, b: Any) -> Any:
        kind = context.unify_types(a, b)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
            return builder.select(compare(relation, values[1], values[0]), values[1], values[0])

        return kind(kind, kind), build

    return choose


# `min` and `max` of two numbers, and of lanes, without a function compiled for each use.
lesser, greater, maximum = _chooser("<"), _chooser(">"), _jit.inlined(lanes.maximum.py_func)


class _Span(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"oamp_span({dtype}, {ndim})")


@register_model(_Span)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Span) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", shape)])


make_attribute_wrapper(_Span, "shape", "shape")


@_jit.intrinsic
def spans(_: Any, arrays: Any) -> Any:
    """The spans of a tuple of C-contiguous arrays, which the caller must keep alive."""
    return _converted(arrays, [_Span(each.dtype, each.ndim) for each in arrays])


@_jit.intrinsic
def lane_spans(_: Any, arrays: Any) -> Any:
    """The same for arrays from `lanes.zeros`, whose last axis becomes the lanes of one item."""
    return _converted(arrays, [_Span(lanes._LANES, each.ndim - 1) for each in arrays])


def _converted(arrays: Any, kinds: list[_Span]) -> Any:
    """The signature and the code of a conversion from arrays to these kinds of span."""
    if any(each.layout != "C" for each in arrays):
        raise TypeError("a span needs a C-contiguous array")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = []
        for k, value in enumerate(cgutils.unpack_tuple(builder, values[0])):
            model, kind = context.data_model_manager[arrays[k]], kinds[k]
            pointer = context.get_data_type(kind.dtype).as_pointer()
            data = builder.bitcast(model.get(builder, value, "data"), pointer)
            shape = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
            made.append(_made(builder, data, shape[: kind.ndim]))
        return context.make_tuple(builder, signature.return_type, made)

    return types.Tuple(kinds)(arrays), build


def _made(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, shape)])


def _item(span: Any, index: Any) -> Any:
    """The type of ``span[index]``, or None if that is no span's indexing."""
    indices = getattr(index, "types", [index])
    if not (isinstance(span, _Span) and all(isinstance(each, types.Integer) for each in indices)):
        return None
    return span.dtype if len(indices) == span.ndim else _Span(span.dtype, span.ndim - len(indices))


type_callable(operator.getitem)(lambda _: _item)
type_callable(operator.setitem)(
    lambda _: lambda span, index, value: _item(span, index) and types.none
)
type_callable(len)(lambda _: lambda span: types.intp if isinstance(span, _Span) else None)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """Where an indexed part of a span starts, and the lengths of the axes that are left."""
    builder.function.attributes.add("optsize")  # loops this short gain nothing from unrolling
    kinds, given = [signature.args[1]], [values[1]]
    if hasattr(kinds[0], "types"):  # a tuple
        kinds, given = list(kinds[0]), cgutils.unpack_tuple(builder, given[0])
    indices = [context.cast(builder, *each, types.intp) for each in zip(given, kinds, strict=True)]
    shape, offset = cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1)), indices[0]
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis], flags=["nsw"])
        if axis < len(indices):
            offset = builder.add(offset, indices[axis], flags=["nsw"])
    data = builder.extract_value(values[0], 0)
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


@lower_builtin(operator.getitem, _Span, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, rest = _address(context, builder, signature, values)
    if rest:
        return _made(builder, address, rest)
    return context.unpack_value(builder, signature.return_type, address, align=1)


@lower_builtin(operator.setitem, _Span, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, dtype = _address(context, builder, signature, values)[0], signature.args[0].dtype
    value = context.cast(builder, values[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, address, align=1)
    return context.get_dummy_value()


@lower_builtin(len, _Span)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], [1, 0])
