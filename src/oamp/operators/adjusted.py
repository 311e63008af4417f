"""A table of any numeric type, weighted, scaled and cleared of covariates without being copied."""

import mmap
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse
from scipy.linalg.blas import get_blas_funcs

from oamp._types import Array
from oamp.operators.base import Operator

Table: TypeAlias = Array | scipy.sparse.sparray | scipy.sparse.spmatrix

_PIECE = 1 << 16  # entries widened to double precision at a time, which then stay in the cache
_THICK = 64  # the fewest rows for a fast matrix product, and a cache line of one-byte columns


def pieces(length: int, width: int, least: int = 1) -> Iterator[slice]:
    """Slices of ``length`` lines of ``width`` entries, each small enough to widen."""
    step = max(_PIECE // max(width, 1), least)
    return (slice(start, start + step) for start in range(0, length, step))


def times(X: Table, right: Array) -> Array:
    """``X @ right`` in double precision, reading X in its own order and never widening it whole."""
    double = _double(X)
    if not isinstance(X, np.ndarray) or (X.dtype == double and X.flags.forc):
        return np.asarray(X @ right)
    out = np.zeros((len(X), *right.shape[1:]), np.result_type(double, right))
    if abs(X.strides[0]) >= abs(X.strides[1]):
        for rows in pieces(*X.shape):
            out[rows] = X[rows].astype(double) @ right
    else:
        for columns in pieces(*X.shape[::-1]):
            out += X[:, columns].astype(double) @ right[columns]
    return out


def _double(X: Table) -> type:
    return complex if X.dtype.kind == "c" else float


def on_disk(X: object) -> bool:
    """Whether X is a view of a memory-mapped file."""
    while isinstance(X, np.ndarray):
        X = X.base
    return isinstance(X, mmap.mmap)


class Adjusted(Operator):
    """diag(√weights) X diag(factors), less its part in the span of the orthonormal ``basis``.

    Merely projecting would leave directions with neither signal nor noise, which read as proof
    that there is no noise. So they are reflected onto the first rows, which are dropped, as are
    rows of zero weight. X may be complex if there is no basis.
    """

    def __init__(self, X: Table, weights: Array | None = None, basis: Array | None = None) -> None:
        self.X = X if isinstance(X, np.ndarray) else scipy.sparse.csc_array(X, dtype=_double(X))
        self.weights = np.ones(X.shape[0]) if weights is None else weights
        self.factors, self._plain = np.ones(X.shape[1]), weights is None and basis is None
        self._basis = np.zeros((X.shape[0], 0)) if basis is None else basis
        self._root, self._rows = np.sqrt(self.weights), np.flatnonzero(self.weights)
        weighted = self._root[:, None] * self._basis
        self.loadings = times(self.X.T, weighted) if weighted.size else np.zeros((X.shape[1], 0))
        """Each weighted column's coordinates in the basis, before it is scaled."""
        self._normals: list[Array] = []
        for k, direction in enumerate(self._basis[self._rows].T):
            normal = self._reflect(direction.copy(), self._normals)
            normal[k] += np.copysign(1, normal[k])
            self._normals.append(normal * (2**0.5 / np.linalg.norm(normal)))
        super().__init__(_double(X), (len(self._rows) - len(self._normals), X.shape[1]))

    def forward(self, x: Array) -> Array:
        return self.whiten(times(self.X, (x * self.factors).T).T)

    def adjoint(self, y: Array) -> Array:
        return times(self.X.T, self.whiten_adjoint(y).T.conj()).T.conj() * self.factors

    def whiten(self, values: Array) -> Array:
        """From a value for each row of X, along the last axis, to one for each of our rows."""
        weighted = values[..., self._rows] * self._root[self._rows]
        return self._reflect(weighted, self._normals)[..., len(self._normals) :]

    def whiten_adjoint(self, values: Array) -> Array:
        padded: Array = np.zeros((*values.shape[:-1], len(self._rows)), _double(values))
        padded[..., len(self._normals) :] = values
        out = np.zeros((*values.shape[:-1], len(self._root)), padded.dtype)
        out[..., self._rows] = self._reflect(padded, self._normals[::-1])
        return out * self._root

    @staticmethod
    def _reflect(values: Array, normals: list[Array]) -> Array:
        for normal in normals:
            values -= (values @ normal)[..., None] * normal
        return values

    def toarray(self) -> Array:
        X = self.X if isinstance(self.X, np.ndarray) else self.X.toarray()
        columns = self.whiten(X.T)
        columns *= self.factors[:, None]
        return np.asfortranarray(columns.T)

    def scale_columns(self, factors: Array) -> Self:
        scaled = copy(self)
        scaled.factors = self.factors * factors
        return scaled

    def take(self, columns: Array) -> Self:
        """The operator of these columns alone, which are copied."""
        part = copy(self)
        part.X, part.shape = self.X[:, columns], (self.shape[0], len(columns))
        part.factors, part.loadings = self.factors[columns], self.loadings[columns]
        part._energies = self._energies[columns]
        part.__dict__.pop("_transposed", None)
        return part

    def column_energies(self) -> Array:
        return self._energies * self.factors**2

    @cached_property
    def _energies(self) -> Array:
        """Before scaling, and exactly zero where the basis leaves only rounding error."""
        removed = np.sum(self.loadings**2, axis=1)
        if isinstance(self.X, np.ndarray) and self._plain:
            return _column_squares(self.X)
        if isinstance(self.X, np.ndarray):
            left = sum(map(_column_squares, self._projected(1)))
            return np.where(left > 1e-26 * removed, left, 0)
        left = abs(self.X).power(2).T @ self.weights - removed
        return np.where(left > 1e-12 * removed, left, 0)

    def _projected(self, least: int) -> Iterator[Array]:
        for rows in pieces(self.X.shape[0], self.X.shape[1], least):
            part = self.X[rows] * self._root[rows, None]
            part -= self._basis[rows] @ self.loadings.T
            yield part

    def gram(self) -> Array:
        """AᴴA."""
        if isinstance(self.X, np.ndarray):
            gram = np.zeros((self.shape[1],) * 2, self.dtype)
            gemm = get_blas_funcs("gemm", [gram])
            for part in self._projected(_THICK):
                gemm(1.0, part.T, part.T, 1.0, gram.T, trans_b=2, overwrite_c=True)
        else:
            gram = (self.X.T.conj() @ self.X.multiply(self.weights[:, None])).toarray(order="C")
            gram -= self.loadings @ self.loadings.T
        gram *= self.factors
        gram *= self.factors[:, None]
        return gram

    def overlaps(self, columns: Array) -> Iterator[tuple[Array, Array]]:
        """These columns in small groups, each with its products with all the columns."""
        for group in pieces(len(columns), max(self.shape), 8):
            yield columns[group], self.adjoint(self.take(columns[group]).toarray().T)

    def stored_columns(self) -> Iterator[tuple[slice, Array, Array | None, Array]]:
        """Runs of X's columns in compressed form: entries, their rows if sparse, and bounds."""
        (m, n), X = self.X.shape, self.X
        if not isinstance(X, np.ndarray):
            yield slice(0, n), X.data, X.indices, X.indptr.astype(np.int64)
            return
        runs = pieces(n, m, _THICK) if self._transposed is None else [slice(0, n)]
        for run in runs:
            part = _by_columns(X[:, run]) if self._transposed is None else self._transposed
            yield run, part.ravel(), None, m * np.arange(len(part) + 1)

    @cached_property
    def _transposed(self) -> Array | None:
        """X with its columns contiguous, unless that would read a whole file into memory."""
        return None if on_disk(self.X) and not self.X.flags.f_contiguous else _by_columns(self.X)


def _column_squares(X: Array) -> Array:
    parts = (X.real, X.imag) if X.dtype.kind == "c" else (X,)
    return np.sum([np.einsum("ij,ij->j", part, part, dtype=float) for part in parts], axis=0)


def _by_columns(X: Array) -> Array:
    """Xᵀ in C order, in a type that compiled code can read."""
    return np.ascontiguousarray(
        X.T, np.float32 if X.dtype == np.float16 else X.dtype.newbyteorder("=")
    )
