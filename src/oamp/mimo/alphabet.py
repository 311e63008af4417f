"""A constellation as the real variables that the detectors work on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from oamp.mimo.constellation import Constellation
from oamp.result import Array

_TOLERANCE = 1e-6  # coordinates this close are one: points may come rounded to single precision


@dataclass(frozen=True)
class Alphabet:
    """Each symbol is ``unit`` times its variables, whose coordinates have unit variance.

    ======================  =========  ===========
    Points                  Variables  Coordinates
    ======================  =========  ===========
    on a line through zero  1          1
    on a square grid        2          1
    anywhere else           1          2
    ======================  =========  ===========
    """

    unit: complex
    levels: Array
    """The values of a variable, (levels, coordinates)."""
    positions: Array
    """Which of the symbol's bits each variable carries, (variables, bits)."""
    labels: Array
    """Those bits at each level, (variables, levels, bits)."""

    @property
    def variables(self) -> int:
        return len(self.positions)

    @property
    def dimensions(self) -> int:
        """Real numbers to a symbol."""
        return self.variables * self.levels.shape[1]

    @staticmethod
    def of(constellation: Constellation) -> Alphabet:
        return _describe(constellation.points.astype(complex).tobytes())

    def log_prior(self, llr: Array) -> Array:
        """From LLRs (B, streams, bits) to log-probabilities (B, all variables, levels), peak 0."""
        weights = np.einsum("bsvk,vlk->bsvl", llr[:, :, self.positions], self.labels)
        weights -= weights.max(axis=-1, keepdims=True)
        return np.ascontiguousarray(weights.reshape(len(llr), -1, len(self.levels)))


@lru_cache(maxsize=16)
def _describe(key: bytes) -> Alphabet:
    points = np.frombuffer(key, complex)
    labels = Constellation(points).labels
    whole = np.arange(labels.shape[1])[None], labels[None].copy()
    farthest = points[np.abs(points).argmax()]
    unit = farthest / abs(farthest) * points.std()
    if np.abs((points / unit).imag).max() < _TOLERANCE:
        return Alphabet(unit, (points / unit).real[:, None].copy(), *whole)
    unit = points.std() / np.sqrt(2)
    plane = (points / unit).view(float).reshape(-1, 2)
    return _grid(unit, plane, labels) or Alphabet(unit, plane, *whole)


def _grid(unit: complex, plane: Array, labels: Array) -> Alphabet | None:
    """Split the axes, if both have the same levels and each carries half of the bits."""
    ordered = np.sort(plane, axis=None)
    levels = ordered[np.diff(ordered, prepend=-np.inf) > _TOLERANCE]
    if len(levels) ** 2 != len(plane):
        return None
    positions, tables = [], []
    for axis in plane.T:
        level = np.abs(axis[:, None] - levels).argmin(axis=1)
        table = np.zeros((len(levels), labels.shape[1]), np.uint8)
        table[level] = labels
        carried = np.flatnonzero((table[level] == labels).all(axis=0))
        if 2 * len(carried) != labels.shape[1]:
            return None
        positions.append(carried)
        tables.append(table[:, carried])
    return Alphabet(unit, levels[:, None], np.array(positions), np.array(tables))
