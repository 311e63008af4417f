"""Single-pass arithmetic on batches of vectors.

Inside the solvers a batch is a C-ordered (K, n) array with one problem to a row, and whatever
is a scalar for one problem is a float64 column of shape (K, 1).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from oamp._jit import kernel
from oamp._threads import split
from oamp.result import Array

_GRAIN = 1 << 17  # fewer entries than this are not worth a thread


def over_entries(work: Callable[[int, int], Any], batch: Array) -> Any:
    """Share the columns of a batch among threads, and add up what ``work(start, stop)`` gives."""
    if batch.size < 2 * _GRAIN:
        return work(0, batch.shape[1])
    first, *others = split(work, batch.shape[1], max(1, _GRAIN // len(batch)))
    return first if first is None else sum(others, first)


def _reals(batch: Array) -> Array:
    batch = np.ascontiguousarray(batch)
    return batch.view(batch.real.dtype) if batch.dtype.kind == "c" else batch


def inner(a: Array, b: Array) -> Array:
    """Re(aᴴb) of each row, summed in double precision."""
    a, b = _reals(a), _reals(b)
    return over_entries(lambda start, stop: _inner(a, b, start, stop), a)


def energy(a: Array) -> Array:
    """‖a‖² of each row."""
    return inner(a, a)


def squared(values: Array) -> Array:
    """|values|², entry by entry."""
    return values.real**2 + values.imag**2


def distance(a: Array, b: Array) -> Array:
    """‖a − b‖² of each row."""
    a, b = _reals(a), _reals(b)
    return over_entries(lambda start, stop: _distance(a, b, start, stop), a)


def row_mean(a: Array) -> Array:
    return np.add.reduce(a, axis=1, keepdims=True, dtype=np.float64) / a.shape[1]


def combine(*terms: tuple[Any, Array]) -> Array:
    """The sum of two or three (weight, batch) terms, whose real weights broadcast."""
    first = terms[0][1]
    if first.ndim != 2 or any(np.shape(weight)[-1:] > (1,) for weight, _ in terms):
        return sum((weight * batch for weight, batch in terms[1:]), terms[0][0] * first)
    weights = np.zeros((len(first), 3))
    for i, (weight, _) in enumerate(terms):
        weights[:, i : i + 1] = weight
    a, b, c = (_reals(terms[i][1]) for i in (0, 1, -1))
    out = np.empty_like(a)
    over_entries(lambda start, stop: _combine(weights, a, b, c, out, start, stop), a)
    return out.view(first.dtype)


@kernel
def _inner(a: Array, b: Array, start: int, stop: int) -> Array:
    out = np.empty((len(a), 1))
    for k in range(len(a)):
        p, q, total = a[k, start:stop], b[k, start:stop], 0.0
        for j in range(len(p)):
            total += np.float64(p[j]) * np.float64(q[j])
        out[k, 0] = total
    return out


@kernel
def _distance(a: Array, b: Array, start: int, stop: int) -> Array:
    out = np.empty((len(a), 1))
    for k in range(len(a)):
        p, q, total = a[k, start:stop], b[k, start:stop], 0.0
        for j in range(len(p)):
            total += np.float64(p[j] - q[j]) ** 2
        out[k, 0] = total
    return out


@kernel
def _combine(w: Array, a: Array, b: Array, c: Array, out: Array, start: int, stop: int) -> None:
    for k in range(len(a)):
        p, q, r, row = a[k, start:stop], b[k, start:stop], c[k, start:stop], out[k, start:stop]
        wp, wq, wr = w[k, 0], w[k, 1], w[k, 2]
        for j in range(len(row)):
            row[j] = wp * p[j] + wq * q[j] + wr * r[j]
