"""A dense matrix laid out for AMP: scaled to unit gain, and in single precision."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from oamp._threads import thread_count
from oamp._types import Array, Numbers
from oamp.linear.lanczos import random_signs
from oamp.operators.base import by_parts
from oamp.operators.matrix import product

_CACHED_BYTES = 3 << 18  # of a block of rows, which stays in a core's cache between two products
_STREAMED_BYTES = 1 << 22  # a smaller matrix is all in the cache anyway
_FEW_VECTORS = 4  # up to so many, a matrix product is slower than a pass for each


@dataclass(frozen=True, eq=False)
class WorkingMatrix:
    """``matrix`` is (source − means) · scale. It is (M, N), or (K, M, N) for a stack."""

    matrix: Array
    source: Array
    scale: Numbers
    means: Array | None

    @classmethod
    def of(cls, source: Array, scale: Numbers, means: Array | None, single: bool = True) -> Self:
        dtype = ("fF" if single else "dD")[source.dtype.kind == "c"]
        matrix = np.empty(source.shape, dtype)
        if means is None:
            np.multiply(source, scale, out=matrix, casting="same_kind")
        else:
            rows = max(_CACHED_BYTES // source[0].nbytes, 1)
            for start in range(0, len(source), rows):
                block = source[start : start + rows] - means
                np.multiply(block, scale, out=matrix[start : start + rows], casting="same_kind")
        return cls(matrix, source, scale, means)

    def in_double(self) -> Self:
        return self.of(self.source, self.scale, self.means, single=False)

    def narrowed(self, rows: Array) -> Self:
        """For these right-hand sides alone."""
        if self.matrix.ndim == 2:
            return self
        scale = np.asarray(self.scale)[rows]
        return replace(self, matrix=self.matrix[rows], source=self.source[rows], scale=scale)

    def spread(self) -> Any:
        """How far the spread of AAᴴ's eigenvalues exceeds an IID matrix's, in standard errors.

        It comes from one random probe. A stack has one for each matrix.
        """
        A = self.matrix if self.matrix.shape[-2] <= self.matrix.shape[-1] else self.matrix.mT
        size, aspect = A.shape[-2], A.shape[-2] / A.shape[-1]
        there = random_signs(1, size)[0].astype(A.dtype) @ A
        back = (A @ there.conj()[..., None])[..., 0]
        mean, square = np.vecdot(there, there).real, np.vecdot(back, back).real * size
        return (abs(square / (mean * mean + 1e-30) - 1) ** 0.5 - aspect**0.5) * (
            size / aspect
        ) ** 0.5

    def forward(self, x: Array) -> Array:
        """The product of a batch with the source less its means, to single precision."""
        return _product(x, self.matrix.T) / self.scale

    def adjoint(self, y: Array) -> Array:
        return _product(y.conj(), self.matrix).conj() / self.scale

    def sweep(self, x: Array, y: Array) -> tuple[Array, Array]:
        """z = y − Ax and Aᴴz, for one vector of each or for a batch of them."""
        A = self.matrix
        if A.ndim == 3:
            z = y - (A @ x[..., None])[..., 0]
            return z, (z.conj()[:, None] @ A)[:, 0].conj()
        if x.ndim == 1 and A.nbytes <= _STREAMED_BYTES:
            z = y - A.dot(x)
            return z, z.conj().dot(A).conj()
        xs, ys = np.atleast_2d(x, y)
        if A.nbytes > _STREAMED_BYTES and len(xs) <= _FEW_VECTORS and thread_count() == 1:
            z, pull = map(np.array, zip(*map(self._streamed, xs, ys), strict=True))
        else:  # the threads of BLAS gain more from whole products than one pass would
            z = ys - product(xs, A.T)
            pull = product(z.conj(), A).conj()
        return z.reshape(y.shape), pull.reshape(x.shape)

    def _streamed(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Both products with each block of rows in turn, so that memory is read once."""
        A, z, total = self.matrix, np.empty_like(y), np.zeros_like(x)
        rows = max(_CACHED_BYTES // A[0].nbytes, 4)
        for start in range(0, len(A), rows):
            block = A[start : start + rows]
            z[start : start + rows] = left = y[start : start + rows] - block.dot(x)
            total += left.conj().dot(block)
        return z, total.conj()


def _product(rows: Array, matrix: Array) -> Array:
    """Each row is scaled to unit size first, so that single precision holds it at any scale."""
    size = np.abs(rows).max(axis=1, keepdims=True) + np.finfo(rows.dtype).tiny
    scaled = (rows / size).astype("F" if rows.dtype.kind == "c" else "f")
    return by_parts(lambda parts: product(parts, matrix), scaled, matrix.dtype) * size
