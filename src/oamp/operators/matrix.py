"""Operators whose entries are stored."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.linalg import get_blas_funcs

from oamp._checks import fits_in_memory, numeric, working_dtype
from oamp._types import Array
from oamp.operators.base import Operator, by_parts

_ONE_THREAD = 1 << 18  # multiplications, too few to wake the threads of a BLAS


def product(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix`` through SciPy's BLAS.

    NumPy ships a second BLAS whose idle threads spin against the one that SciPy's LAPACK
    calls use, so every large product in a solver's loop goes through SciPy's.
    """
    flip = not matrix.flags.f_contiguous
    stored = matrix.T if flip else matrix
    gemv, gemm = get_blas_funcs(("gemv", "gemm"), (stored, rows))
    if len(rows) == 1:
        return gemv(1.0, stored, rows[0], trans=not flip)[None]
    return gemm(1.0, stored, rows.T, trans_a=not flip).T


def _times(x: Array, matrix: Array) -> Array:
    if x.dtype == matrix.dtype and x.size * matrix.shape[1] <= _ONE_THREAD:
        return x.dot(matrix)  # which is quicker to call
    return by_parts(lambda rows: product(rows, matrix), x, matrix.dtype)


class InPlace(Operator):
    """A ``matrix`` that stays where it is, on a disk or a cluster.

    The solver never copies or factorises it. It reads it through products and these methods.
    """

    matrix: Any

    def column_energies(self) -> Array:
        raise NotImplementedError

    def scale_columns(self, factors: Array) -> Self:
        raise NotImplementedError

    def scale_rows(self, factors: Array) -> Self:
        """diag(factors) A without its rows of zero factor."""
        raise NotImplementedError

    def real_parts(self) -> Self:
        """For a complex A, its real part above its imaginary one."""
        raise NotImplementedError

    def gram_of(self, columns: Array) -> Array:
        """AᴴA for these columns alone."""
        raise NotImplementedError

    def smaller_gram(self) -> Array:
        """AᴴA if A is tall, else AAᴴ."""
        raise NotImplementedError


class Dense(Operator):
    """An array, held in ``matrix`` and copied only if it is not contiguous floating point."""

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = numeric(matrix, "A")
        if matrix.ndim != 2:
            raise ValueError(f"A must be a matrix, but its shape is {matrix.shape}")
        self.matrix = matrix if matrix.flags.forc else np.ascontiguousarray(matrix)
        super().__init__(matrix.dtype, matrix.shape)

    def forward(self, x: Array) -> Array:
        return _times(x, self.matrix.T)

    def adjoint(self, y: Array) -> Array:
        return _times(y.conj(), self.matrix).conj()

    def toarray(self) -> Array:
        return self.matrix

    def column_energies(self) -> Array:
        def of(part: Array) -> Array:
            return np.einsum("ij,ij->j", part, part, dtype=float)

        real = of(self.matrix.real)
        return real + of(self.matrix.imag) if self.dtype.kind == "c" else real

    def scale_columns(self, factors: Array) -> "Dense":
        return Dense(self.matrix * factors.astype(self.matrix.real.dtype))


class Sparse(Operator):
    """A SciPy sparse matrix or array of any format."""

    def __init__(self, matrix: Any) -> None:
        if matrix.ndim != 2:
            raise ValueError(f"A must be a matrix, but its shape is {matrix.shape}")
        fits_in_memory(16 * sum(matrix.shape), f"A, of shape {matrix.shape},")
        dtype = working_dtype(matrix.dtype, "A")
        self.matrix = scipy.sparse.csr_array(matrix, dtype=dtype, copy=True)
        self.matrix.sum_duplicates()
        if not np.isfinite(self.matrix.data).all():
            raise ValueError("A contains NaN or infinity")
        super().__init__(dtype, matrix.shape)

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray((self.matrix @ x.T).T)

    def adjoint(self, y: Array) -> Array:
        return np.ascontiguousarray((self.matrix.T @ y.conj().T).T.conj())

    def column_energies(self) -> Array:
        squares = np.abs(self.matrix.data).astype(float) ** 2
        return np.bincount(self.matrix.indices, squares, self.shape[1]).astype(float)

    def scale_columns(self, factors: Array) -> "Sparse":
        return Sparse(self.matrix.multiply(factors[None]).astype(self.dtype))
