"""Find columns that have a near twin, for the price of a few products with A."""

import numpy as np

from oamp._types import Array
from oamp.operators.adjusted import Adjusted, pieces

_TWINS = 0.98  # the correlation beyond which message passing is sure of the wrong column
_ROUNDING = 1e-13  # of a squared correlation
_ROWS = 10  # in fewer, columns are that alike by chance
_PROBES = 16  # in so many dimensions, the nearest of a million columns is still the twin


class Twins:
    """Columns are compared by their products with a few random vectors, then checked in full.

    They are centred, since a mean that all share is one direction, and no trouble to LMMSE.
    """

    def __init__(self, A: Adjusted) -> None:
        probes = np.random.default_rng(0).random((_PROBES, A.shape[0]))
        probes -= probes.mean(axis=1, keepdims=True)
        self.A, self._sketch = A, _unit_columns(A.adjoint(probes)).astype(np.float32)

    def gaps(self, columns: Array) -> Array:
        """1 − r² between each of these columns and its twin, or infinity if it has none."""
        found = np.full(len(columns), np.inf)
        for part in pieces(len(columns) * (self.A.shape[0] >= _ROWS), max(self.A.shape), 8):
            own = columns[part]
            alike = np.abs(self._sketch[:, own].T @ self._sketch)
            alike[np.arange(len(own)), own] = 0
            likely = alike.max(axis=1) > 1 - 3 * (1 - _TWINS)  # the sketch is that rough
            if likely.any():
                pairs = (self.A.take(j[likely]).toarray() for j in (own, alike.argmax(axis=1)))
                left, right = (_unit_columns(side - side.mean(axis=0)) for side in pairs)
                gaps = 1 - np.sum(left * right, axis=0) ** 2
                gaps[gaps < _ROUNDING] = 0
                found[part][likely] = np.where(gaps < 1 - _TWINS**2, gaps, np.inf)
        return found


def _unit_columns(matrix: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return matrix / np.where(norms, norms, np.inf)  # a column may be too small to square
