"""The order in which the search fixes the variables, and the triangular form in that order.

`work` holds a symmetric matrix in a lower triangle and room for one row, as numbers and then the
same memory as lanes. `rows` says which coordinate stands in each place, and `size` how many make a
variable.
"""

import numpy as np

from oamp._jit.lanes import WIDTH
from oamp._types import Array
from oamp.mimo._lean import greater, helper, lesser

Work = tuple[Array, Array, Array, Array]

_TIE = 1e-9  # diagonal entries this close are equal: rounding must not settle their order


@helper
def _downdate(work: Work, scale: float, count: int) -> None:
    """Subtract scale · row rowᵀ from the first `count` rows.

    Rows are rounded up to whole vectors, so the upper triangle holds rubbish.
    """
    _, row, lanes, right = work
    for i in range(count):
        factor = row[i] * scale
        for j in range(i // WIDTH + 1):
            lanes[i, j] -= factor * right[j]


@helper
def _smallest(S: Array, last: int, size: int) -> int:
    """The place of the variable, up to `last`, whose final coordinate has the least diagonal."""
    best, lowest = last, S[last, last] * (1 - _TIE)
    for i in range(last - size, -1, -size):
        if S[i, i] < lowest:
            best, lowest = i, S[i, i] * (1 - _TIE)
    return best


@helper
def _extract(S: Array, best: int, last: int, row: Array, rows: Array) -> float:
    """Swap places `best` and `last`; return the new last pivot, with its other entries in `row`."""
    for j in range(best):
        row[j], S[best, j] = S[best, j], S[last, j]
    for j in range(best + 1, last):
        row[j], S[j, best] = S[j, best], S[last, j]
    pivot, row[best], S[best, best] = S[best, best], S[last, best], S[last, last]
    rows[best], rows[last] = rows[last], rows[best]
    return pivot


@helper
def fill(S: Array, gram: Array, gain: float, diagonal: Array, rows: Array) -> None:
    """gain · gram + diag(diagonal), in the order `rows`."""
    for i in range(len(rows)):
        source = gram[rows[i]]
        for j in range(i + 1):
            S[i, j] = source[rows[j]] * gain
        S[i, i] += diagonal[rows[i]]


@helper
def order(work: Work, size: int, rows: Array) -> None:
    """Put first each variable that is the most certain given those before it (V-BLAST).

    The matrix, a precision, is used up.
    """
    n = len(rows)
    S, row, _, _ = work
    for k in range(n):  # sweeping on every pivot turns A into −A⁻¹
        for j in range(n):
            row[j] = S[greater(j, k), lesser(j, k)]
        inverse = 1 / row[k]
        _downdate(work, inverse, n)
        for j in range(n):
            S[greater(j, k), lesser(j, k)] = row[j] * inverse
        S[k, k] = -inverse
    for i in range(n):
        for j in range(i + 1):
            S[i, j] = -S[i, j]
    best = 0
    for last in range(n - 1, -1, -1):  # condition on one coordinate after another
        best = _smallest(S, last, size) if (last + 1) % size == 0 else best - 1
        _downdate(work, 1 / _extract(S, best, last, row, rows), last)
    for i in range(n // 2):
        rows[i], rows[n - 1 - i] = rows[n - 1 - i], rows[i]


@helper
def triangularise(work: Work, z: Array, least: Array, size: int, rows: Array, sort: bool) -> None:
    """Turn the matrix A into the lower-triangular R with RᵀR = A, and z into R⁻ᵀz.

    No pivot falls below `least`. With `sort`, the least certain variable that is left goes last
    (sorted QR): an order that costs next to nothing, and is worse than `order`'s on hard vectors.
    """
    n = len(rows)
    R, row, _, _ = work
    best = n
    for k in range(n - 1, -1, -1):
        best = _smallest(R, k, size) if sort and (k + 1) % size == 0 else best - 1
        pivot = _extract(R, best, k, row, rows)
        if best != k:
            z[best], z[k] = z[k], z[best]
            for i in range(k + 1, n):
                R[i, best], R[i, k] = R[i, k], R[i, best]
        R[k, k] = np.sqrt(greater(pivot, least[rows[k]]))
        inverse = 1 / R[k, k]
        z[k] = solved = z[k] * inverse
        for j in range(k):
            row[j] = R[k, j] = row[j] * inverse
            z[j] -= row[j] * solved
        _downdate(work, 1.0, k)
