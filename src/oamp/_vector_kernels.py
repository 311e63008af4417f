"""The compiled loops behind `_vectors`, each over a slice of a batch's columns."""

import numpy as np

from oamp._jit import kernel
from oamp._types import Array


@kernel
def inner(a: Array, b: Array, start: int, stop: int) -> Array:
    out = np.empty((len(a), 1))
    for k in range(len(a)):
        p, q, total = a[k, start:stop], b[k, start:stop], 0.0
        for j in range(len(p)):
            total += np.float64(p[j]) * np.float64(q[j])
        out[k, 0] = total
    return out


@kernel
def distance(a: Array, b: Array, start: int, stop: int) -> Array:
    out = np.empty((len(a), 1))
    for k in range(len(a)):
        p, q, total = a[k, start:stop], b[k, start:stop], 0.0
        for j in range(len(p)):
            total += np.float64(p[j] - q[j]) ** 2
        out[k, 0] = total
    return out


@kernel
def combine(w: Array, a: Array, b: Array, c: Array, out: Array, start: int, stop: int) -> None:
    for k in range(len(a)):
        wp, wq, wr = w[k, 0], w[k, 1], w[k, 2]
        p, q, row = a[k, start:stop], b[k, start:stop], out[k, start:stop]
        r = c[k, start:stop] if wr else q  # an undamped step need not read its old message
        for j in range(len(row)):
            row[j] = wp * p[j] + wq * q[j] + wr * r[j]
