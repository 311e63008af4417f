"""Arithmetic on batches of vectors: NumPy's if they are short, else compiled single passes.

Inside the solvers a batch is a C-ordered (K, n) array with one problem to a row, and whatever
is a scalar for one problem is a float64 column of shape (K, 1).
"""

from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import cache
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

from oamp._threads import split
from oamp._types import Array

SHORT = 1 << 13  # a batch of no more entries stays in the cache, and is not worth loading Numba
_GRAIN = 1 << 17  # fewer entries than this are not worth a thread

T = TypeVar("T")


@cache
def _kernels() -> Any:
    return import_module("oamp._vector_kernels")


def plain(column: Array) -> Array:
    """A column, or a NumPy scalar if it has one entry: that broadcasts alike, ten times faster."""
    return column[0, 0] if column.shape == (1, 1) else column


def some(mask: Array) -> bool:
    """Whether a `plain` mask holds for any row."""
    return bool(mask.any() if mask.ndim else mask)


def larger(a: Any, b: Any) -> Array:
    """`np.maximum` of `plain` values, and like it NaN if the first is."""
    return np.maximum(a, b) if a.ndim or b.ndim else b if b > a else a


def as_column(values: Array) -> Array:
    """The inverse of `plain`."""
    return values if values.ndim else np.array(values, ndmin=2)


def narrowed(value: T, rows: Array) -> T:
    """A batch, a column, or whatever holds them, with only these rows.

    An object names its attributes that go by row in ``by_row``. A dataclass is copied, and any
    other object is changed in place.
    """
    if isinstance(value, np.ndarray):
        return cast(T, value[rows] if value.ndim > 1 else value)
    if isinstance(value, list | tuple):
        return cast(T, type(value)(narrowed(part, rows) for part in value))
    parts = {name: narrowed(getattr(value, name), rows) for name in getattr(value, "by_row", ())}
    if parts and is_dataclass(value):
        return cast(T, replace(cast(Any, value), **parts))
    for name, part in parts.items():
        setattr(value, name, part)
    return value


def over_entries(work: Callable[[int, int], Any], batch: Array) -> Any:
    """Share the columns of a batch among threads, and add up what ``work(start, stop)`` gives."""
    if batch.size < 2 * _GRAIN:
        return work(0, batch.shape[1])
    first, *others = split(work, batch.shape[1], max(1, _GRAIN // len(batch)))
    return first if first is None else sum(others, first)


def reals(batch: Array) -> Array:
    """A complex batch as real and imaginary parts in turn; a real one as it is."""
    batch = np.ascontiguousarray(batch)
    return batch.view(batch.real.dtype) if batch.dtype.kind == "c" else batch


def inner(a: Array, b: Array) -> Array:
    """Re(aᴴb) of each row, summed in double precision."""
    if a.shape[-1] <= SHORT and a.dtype == np.float64:
        return a.dot(b.T) if len(a) == 1 else np.vecdot(a, b)[:, None]
    a, b = reals(a), reals(b)
    if a.shape[-1] <= SHORT:
        return np.vecdot(a, b, dtype=float)[:, None]
    return over_entries(lambda start, stop: _kernels().inner(a, b, start, stop), a)


def energy(a: Array) -> Array:
    """‖a‖² of each row."""
    return inner(a, a)


def squared(values: Array) -> Array:
    """|values|², entry by entry."""
    return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values * values


def distance(a: Array, b: Array) -> Array:
    """‖a − b‖² of each row."""
    if a.size <= SHORT:
        return energy(a - b)
    a, b = reals(a), reals(b)
    return over_entries(lambda start, stop: _kernels().distance(a, b, start, stop), a)


def half(r: Array) -> float:
    """The h in a Gaussian's density, exp(−h |r|² / var): one half if r is real, else one."""
    return 1.0 if r.dtype.kind == "c" else 0.5


def quotient(top: Array, bottom: Array) -> Array:
    """top / bottom, or zero where the bottom is not positive."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def row_sum(a: Array) -> Array:
    return np.add.reduce(a, axis=1, keepdims=True, dtype=np.float64)


def row_mean(a: Array) -> Array:
    return as_column(plain(row_sum(a)) / a.shape[1])


def _weights(terms: tuple[tuple[Any, Array], ...]) -> Array | None:
    """Three weights for each row, unless one varies along a row."""
    weights = np.zeros((len(terms[0][1]), 3))
    for i, (weight, _) in enumerate(terms):
        if isinstance(weight, np.ndarray) and weight.shape[-1:] > (1,):
            return None
        weights[:, i : i + 1] = weight
    return weights


def combine(*terms: tuple[Any, Array]) -> Array:
    """The sum of two or three (weight, batch) terms, whose real weights broadcast."""
    first = terms[0][1]
    if first.size > SHORT and first.ndim == 2 and (weights := _weights(terms)) is not None:
        a, b, c = reals(first), reals(terms[1][1]), reals(terms[-1][1])
        out = np.empty_like(a)
        over_entries(lambda lo, hi: _kernels().combine(weights, a, b, c, out, lo, hi), a)
        return out.view(first.dtype)
    total = terms[0][0] * first
    for weight, batch in terms[1:]:
        total = total + (batch if type(weight) in (int, float) and weight == 1 else weight * batch)
    if total.dtype == first.dtype:
        return total
    return total.astype(np.result_type(first, terms[1][1]), copy=False)
