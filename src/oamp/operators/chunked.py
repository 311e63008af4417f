"""A Dask array, whose blocks stay on Dask's workers. Import this only once there is one.

Only vectors travel. Every task is made of NumPy's functions, so workers need no oamp, and is
pure, so Dask can redo whatever a lost worker held or was doing.
"""

from copy import copy
from functools import cached_property
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
import scipy.sparse
from dask.base import get_scheduler

from oamp._checks import fits_in_memory, masked, not_finite, working_dtype
from oamp._types import Array
from oamp.operators.base import Operator, by_parts
from oamp.operators.matrix import Dense, InPlace, Sparse


def from_dask(matrix: Any, fetched: int) -> Operator:
    """Leave the blocks where they are, unless they are sparse or hold at most `fetched` entries."""
    matrix = matrix.copy().compute_chunk_sizes() if np.isnan(matrix.size) else matrix
    if matrix.ndim != 2:
        raise ValueError(f"A must be a matrix, but its shape is {matrix.shape}")
    blocks = matrix.to_delayed()
    # Ask a block, since the array's own record of their type is only Dask's guess.
    if dask.delayed(hasattr)(blocks[0, 0], "tocsr").compute():
        (rows,) = dask.compute([[block.tocsr() for block in row] for row in blocks])
        return Sparse(scipy.sparse.block_array(rows))
    return Dense(matrix.compute()) if matrix.size <= fetched else Chunked(matrix)


class Chunked(InPlace):
    """Products are in double precision, whatever type the blocks hold."""

    def __init__(self, matrix: Any) -> None:
        dtype = np.result_type(working_dtype(matrix.dtype, "A"), float)
        matrix = matrix if np.can_cast(matrix.dtype, dtype) else matrix.astype(dtype)
        # A cluster keeps the blocks between products. Dask's other schedulers would keep them here.
        on_cluster = hasattr(getattr(get_scheduler(collections=[matrix]), "__self__", 0), "persist")
        self.matrix = matrix.persist() if on_cluster else matrix
        self._down, self._across = (np.ones(side) for side in matrix.shape)
        super().__init__(dtype, matrix.shape)
        if np.ma.isMA(matrix._meta) and da.ma.getmaskarray(self.matrix).any().compute():
            raise masked("A")
        if not np.isfinite(self._energies).all():
            self._check_finite()

    def forward(self, x: Array) -> Array:
        y = self._times(x * self._across, self.matrix.T) * self._down
        return np.compress(self._down, y, axis=-1)

    def adjoint(self, y: Array) -> Array:
        full = np.zeros((*y.shape[:-1], len(self._down)), np.result_type(y, float))
        full[..., self._down != 0] = y.conj()
        return self._times(full * self._down, self.matrix).conj() * self._across

    def _times(self, x: Array, matrix: Any) -> Array:
        def apply(rows: Array) -> Array:
            cut = da.from_array(rows, (len(rows), matrix.chunks[0]), name=False)
            return np.ascontiguousarray((cut @ matrix).compute(), self.dtype)

        return by_parts(apply, x, self.dtype)

    def toarray(self) -> Array:
        m, n = self.shape
        fits_in_memory(3 * m * n * self.dtype.itemsize, f"A as a dense {m}×{n} matrix")
        return np.asarray(self._columns(slice(None)))

    def column_energies(self) -> Array:
        return self._energies * self._across**2

    def scale_columns(self, factors: Array) -> Self:
        scaled = copy(self)
        scaled._across = self._across * factors
        return scaled

    def scale_rows(self, factors: Array) -> Self:
        scaled = copy(self)
        scaled._down, scaled.shape = self._down.copy(), (np.count_nonzero(factors), self.shape[1])
        scaled._down[self._down != 0] *= factors
        scaled.__dict__.pop("_energies", None)
        return scaled

    def real_parts(self) -> Self:
        whole = self._columns(slice(None))
        return type(self)(da.concatenate([whole.real, whole.imag]))

    def gram_of(self, columns: Array) -> Array:
        return _gram(self._columns(columns))

    def smaller_gram(self) -> Array:
        whole = self._columns(slice(None))
        return _gram(whole if self.shape[0] > self.shape[1] else whole.conj().T)

    def _columns(self, columns: Array | slice) -> Any:
        part = self.matrix[:, columns] * self._down[:, None] * self._across[columns]
        return part if self._down.all() else part[self._down != 0]

    @cached_property
    def _energies(self) -> Array:
        """Before the columns are scaled. Unlike a square, einsum neither copies nor warns."""
        matrix = self.matrix
        parts = (matrix.real, matrix.imag) if self.dtype.kind == "c" else (matrix,)
        weights = da.from_array(self._down**2, matrix.chunks[:1], name=False)
        sums = [da.einsum("i,ij,ij->j", weights, part, part, dtype=float) for part in parts]
        return np.asarray(sum(sums))

    def _check_finite(self) -> None:
        bad = ~da.isfinite(self.matrix)
        if (by_row := bad.sum(axis=1).compute()).any():
            row = int(np.argmax(by_row > 0))
            first = [row, int(bad[row].argmax().compute())]
            raise not_finite("A", by_row.sum(), self.matrix.size, first)


def _gram(matrix: Any) -> Array:
    return (matrix.conj().T @ matrix).compute()
