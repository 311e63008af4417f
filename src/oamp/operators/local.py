"""Write out an operator whose columns are short runs, such as a convolution, as a sparse matrix."""

import numpy as np
import scipy.sparse

from oamp._types import Array
from oamp.operators.base import Operator
from oamp.operators.convert import gaussian
from oamp.operators.matrix import Dense

WIDEST = 256
"""The most columns that one row may span."""


def as_local(A: Operator) -> scipy.sparse.csr_array | None:
    """A's entries if each row sees only a few neighbouring columns, and otherwise None.

    Columns further apart than a row's span share no row, so a comb of them is read by one product
    (Curtis, Powell and Reid 1974). A second, with each tooth weighted by its index, says which
    column each entry came from.
    """
    (m, n), rounding = A.shape, 1e4 * np.finfo(A.dtype).eps
    span = 0
    for row in m // 2, m // 3, 2 * m // 3:
        sizes = np.abs(
            A.matrix[row] if isinstance(A, Dense) else A.adjoint(np.eye(1, m, row, A.dtype))[0]
        )
        (seen,) = (sizes > rounding * sizes.max()).nonzero()
        span = max(span, seen[-1] - seen[0] + 1 if len(seen) else 0)
        if span > min(WIDEST, n // 4):
            return None
    # The spacing leaves room for rows that are somewhat wider, and for a row that wraps around.
    teeth = n // (span + span // 4 + 1)
    starts = np.arange(teeth) * n // teeth
    gaps = np.diff(starts, append=n)
    parts = [_comb(A, starts[gaps > offset] + offset) for offset in range(gaps.max())]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = np.abs(values) > rounding * np.abs(values).max(initial=0)
    matrix = scipy.sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(m, n))
    x = gaussian(np.random.default_rng(0), n, A.dtype)
    image = A.forward(x)
    return (
        matrix if np.abs(matrix @ x - image).max() <= 10 * rounding * np.abs(image).max() else None
    )


def _comb(A: Operator, columns: Array) -> tuple[Array, Array, Array]:
    """The entries of these columns, with the row and the column of each."""
    probes = np.zeros((2, A.shape[1]), A.dtype)
    probes[0, columns], probes[1, columns] = 1, np.arange(len(columns))
    values, weighted = A.forward(probes)
    (rows,) = values.nonzero()
    tooth = np.rint((weighted[rows] / values[rows]).real).clip(0, len(columns) - 1)
    return values[rows], rows, columns[tooth.astype(int)]
