"""Operators made from others."""

import numpy as np
import scipy.sparse

from oamp._types import Array
from oamp.operators.base import Operator
from oamp.operators.matrix import Dense, InPlace, Sparse


class RealParts(Operator):
    """A complex operator on real numbers: the real parts of Ax, then the imaginary.

    x is real, or if ``both``, its real parts followed by its imaginary ones.
    """

    def __init__(self, A: Operator, both: bool = False) -> None:
        super().__init__(np.finfo(A.dtype).dtype, (2 * A.shape[0], (1 + both) * A.shape[1]))
        self._A, self._both = A, both

    def forward(self, x: Array) -> Array:
        return apart(self._A.forward(together(x) if self._both else x))

    def adjoint(self, y: Array) -> Array:
        x = self._A.adjoint(together(y))
        return apart(x) if self._both else np.ascontiguousarray(x.real)


def apart(values: Array) -> Array:
    """Real parts and then imaginary ones, along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)


def together(parts: Array) -> Array:
    real, imaginary = np.split(parts, 2, axis=-1)
    return real + 1j * imaginary


def real_parts(A: Operator, both: bool = False) -> Operator:
    """`RealParts`, stored if A is."""
    if isinstance(A, Dense):
        return Dense(np.vstack([A.matrix.real, A.matrix.imag]))
    if isinstance(A, Sparse):
        return Sparse(scipy.sparse.vstack([A.matrix.real, A.matrix.imag]))
    return A.real_parts() if isinstance(A, InPlace) else RealParts(A, both)


class _WeightedRows(Operator):
    def __init__(self, A: Operator, weights: Array) -> None:
        self._A, self._kept = A, np.flatnonzero(weights)
        self._weights = weights[self._kept]
        super().__init__(A.dtype, (len(self._kept), A.shape[1]))
        if A.row_norms is not None:
            self.row_norms = (A.row_norms * weights)[self._kept]

    def forward(self, x: Array) -> Array:
        y = self._A.forward(x)[..., self._kept]
        return np.ascontiguousarray(y * self._weights.astype(y.real.dtype))

    def adjoint(self, y: Array) -> Array:
        full = np.zeros((*y.shape[:-1], self._A.shape[0]), y.dtype)
        full[..., self._kept] = y * self._weights
        return self._A.adjoint(full)


def weighted_rows(A: Operator, weights: Array) -> Operator:
    """diag(weights) A without its rows of zero weight, stored if A is."""
    if isinstance(A, InPlace):
        return A.scale_rows(weights)
    if not isinstance(A, Dense | Sparse):
        return _WeightedRows(A, weights)
    kept = np.flatnonzero(weights)
    return type(A)(A.matrix[kept] * weights[kept, None].astype(np.finfo(A.dtype).dtype))


class _ScaledColumns(Operator):
    def __init__(self, A: Operator, factors: Array) -> None:
        self._A, self._factors = A, factors.astype(np.finfo(A.dtype).dtype)
        super().__init__(A.dtype, A.shape)

    def forward(self, x: Array) -> Array:
        return self._A.forward(x * self._factors.astype(x.real.dtype, copy=False))

    def adjoint(self, y: Array) -> Array:
        return self._A.adjoint(y) * self._factors


def scaled_columns(A: Operator, factors: Array) -> Operator:
    """A diag(factors), stored if A is."""
    own = isinstance(A, Dense | Sparse | InPlace)
    return A.scale_columns(factors) if own else _ScaledColumns(A, factors)
