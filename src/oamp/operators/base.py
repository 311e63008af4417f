"""The operator interface."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from oamp._checks import fits_in_memory
from oamp._types import Array


class Operator(LinearOperator):
    """A linear map, and a SciPy ``LinearOperator``: ``A @ x`` and ``A.H @ y`` work.

    A subclass calls ``super().__init__(dtype, shape)`` and defines `forward` and `adjoint`. Both
    act on the last axis of a vector or a (K, n) batch, and leave their input unchanged.
    """

    row_norms: float | Array | None = None
    """The norm of the rows, or of each row, if they are mutually orthogonal. Setting it spares
    the solver every factorisation and inner iteration."""

    def forward(self, x: Array) -> Array:
        """A x."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(x)")

    def adjoint(self, y: Array) -> Array:
        """Aᴴ y."""
        raise NotImplementedError(f"{type(self).__name__} must define adjoint(y)")

    @property
    def H(self) -> LinearOperator:
        return self._adjoint()

    def toarray(self) -> Array:
        """The matrix itself, from min(M, N) products."""
        m, n = self.shape
        fits_in_memory(3 * m * n * self.dtype.itemsize, f"A as a dense {m}×{n} matrix")
        basis = np.eye(min(m, n), dtype=self.dtype)
        return self.adjoint(basis).conj() if m <= n else self.forward(basis).T

    def _matvec(self, x: Array) -> Array:
        return self.forward(_inexact(x).ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self.adjoint(_inexact(y).ravel())

    def _matmat(self, x: Array) -> Array:
        return self.forward(_inexact(x).T).T

    def _rmatmat(self, y: Array) -> Array:
        return self.adjoint(_inexact(y).T).T


def _inexact(x: Array) -> Array:
    return np.asarray(x, dtype=None if x.dtype.kind in "fc" else float)


def by_parts(apply: Callable[[Array], Array], x: Array, dtype: np.dtype) -> Array:
    """Apply a map of the given dtype to the rows of x; a real map takes complex rows in halves."""
    rows = x if x.ndim > 1 else x[None]
    if x.dtype.kind == "c" and dtype.kind != "c":
        halves = apply(np.concatenate([rows.real, rows.imag]))
        out = halves[: len(rows)] + 1j * halves[len(rows) :]
    else:
        out = apply(rows)
    return out if x.ndim > 1 else out[0]
