"""Averages over neighbouring entries of x, for signals whose large entries lie together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from oamp._types import Array

_LEAST_AXIS = 8  # a shorter axis lists sources or colours, whose entries are not neighbours
# How many measurements each average should rest on. A lone axis is a spectrum or a trace, where
# errors are correlated between neighbours. These did best on recorded sound and seismic data.
_MEASURED_ON_LINE, _MEASURED_ON_GRID = 4.0, 1.2
_TAIL = 1e-3  # the weight, beside the centre's, at which the window is cut off
_BLOCKS = 16  # about so many blocks are compared in the test for clustering


@dataclass(frozen=True)
class Grid:
    """x is an array of this shape, flattened in C order. Its axes wrap around."""

    shape: tuple[int, ...]

    @property
    def _axes(self) -> list[int]:
        long = [axis for axis, size in enumerate(self.shape) if size >= _LEAST_AXIS]
        return long or list(range(len(self.shape)))

    def average(self, values: Array, ratio: float, stretch: float = 1.0) -> Array:
        """Local means along the last axis, wide enough for a problem with M/N = ``ratio``.

        The window is a^|distance| on each axis, whose weights add up to (1 + a) / (1 − a).
        ``stretch`` multiplies the number of entries that it covers.
        """
        from scipy.ndimage import correlate1d

        axes, grid = self._axes, values.reshape(-1, *self.shape)
        cells = (_MEASURED_ON_LINE if len(axes) == 1 else _MEASURED_ON_GRID) / min(ratio, 0.5)
        a = 1 - 2 / ((stretch * cells) ** (1 / len(axes)) + 1)
        for axis in axes:
            reach = min(math.ceil(math.log(_TAIL, a)), self.shape[axis] // 2)
            window = a ** np.abs(np.arange(-reach, reach + 1))
            grid = correlate1d(grid, window / window.sum(), axis + 1, mode="wrap")
        return grid.reshape(values.shape)

    def clustering(self, chosen: Array) -> float:
        """How unevenly these flat indices fall into blocks: about one if at random.

        It is the deviance of the G-test for each degree of freedom.
        """
        axes, places = self._axes, np.unravel_index(chosen, self.shape)
        each, block = round(_BLOCKS ** (1 / len(axes)) + 0.3), np.zeros(len(chosen), int)
        for axis in axes:  # shifted by half a block, since a spectrum's centre lies at both ends
            block = block * each + (places[axis] * each / self.shape[axis] + 0.5).astype(int) % each
        counts, blocks = np.unique(block, return_counts=True)[1], each ** len(axes)
        return float(2 * counts @ np.log(counts * blocks / max(len(chosen), 1)) / (blocks - 1))


def as_grid(shape: Sequence[int] | int | None, n: int, copies: int = 1) -> Grid:
    """The caller's ``shape`` for n unknowns, which a run holds as ``copies`` parts each."""
    sizes = (n,) if shape is None else tuple(shape) if np.iterable(shape) else (shape,)
    if not sizes or not all(isinstance(size, Integral) and size > 0 for size in sizes):
        raise TypeError(f"shape must be whole numbers above zero, such as (60, 400), not {shape!r}")
    if math.prod(sizes) != n:
        raise ValueError(
            f"shape {tuple(map(int, sizes))} holds {math.prod(sizes)} entries, "
            f"but A has {n} columns: they must match"
        )
    return Grid((copies,) * (copies > 1) + tuple(map(int, sizes)))
