"""A real matrix in a memory-mapped file, which is read a piece at a time and never copied."""

from typing import Self

import numpy as np

from oamp._checks import check_finite
from oamp._types import Array
from oamp.operators.adjusted import Adjusted, pieces
from oamp.operators.base import by_parts
from oamp.operators.matrix import InPlace


class Mapped(Adjusted, InPlace):
    """Products are in double precision, whatever type the file holds."""

    def __init__(self, matrix: Array, weights: Array | None = None) -> None:
        self.matrix = np.asarray(matrix)
        super().__init__(self.matrix, weights)
        with np.errstate(all="ignore"):
            if not np.isfinite(self.column_energies()).all():
                check_finite(self.matrix, "A")

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray(by_parts(super().forward, x, self.dtype))

    def adjoint(self, y: Array) -> Array:
        return np.ascontiguousarray(by_parts(super().adjoint, y, self.dtype))

    def scale_rows(self, factors: Array) -> Self:
        weights = self.weights.copy()
        weights[weights > 0] *= factors**2
        return type(self)(self.matrix, weights).scale_columns(self.factors)

    def gram_of(self, columns: Array) -> Array:
        return self.take(columns).gram()

    def smaller_gram(self) -> Array:
        m, n = self.shape
        if m > n:
            return self.gram()
        gram, columns = np.zeros((m, m)), np.arange(n)
        for run in pieces(n, m, m):
            part = self.take(columns[run]).toarray()
            gram += part @ part.T
        return gram
