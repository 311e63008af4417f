"""An analogue-to-digital converter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from oamp._checks import numeric
from oamp._types import Array
from oamp.channels.base import Parameters
from oamp.channels.noisy import Noisy
from oamp.channels.normal import spread_in_cells, within


@dataclass(frozen=True)
class Quantised(Noisy):
    """y tells which cell z + n lies in, and any y inside a cell stands for that cell.

    ``edges`` are the finite edges, in rising order: the two outer cells have no end. An edge
    belongs to the cell above it.
    """

    edges: Sequence[float] | Array
    _by_parts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        edges = np.atleast_1d(numeric(self.edges, "edges"))
        if edges.ndim != 1 or np.iscomplexobj(edges):
            raise ValueError(f"edges must be a list of real numbers, not {self.edges!r}")
        if (falls := np.flatnonzero(np.diff(edges) <= 0)).size:
            first, second = edges[falls[0] : falls[0] + 2]
            raise ValueError(
                f"edges must be sorted and distinct, but {second:g} follows {first:g} "
                f"at index {falls[0] + 1}"
            )
        object.__setattr__(self, "edges", tuple(edges.tolist()))

    @cached_property
    def _ends(self) -> Array:
        return np.array([-np.inf, *self.edges, np.inf])

    def _cells(self, values: Array) -> Array:
        return np.searchsorted(self._ends[1:-1], values, side="right")

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        cells, width = self._cells(y), np.sqrt(var)
        return *within((self._ends[cells] - p) / width, (self._ends[cells + 1] - p) / width), {}

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        """The middle of each cell, with the outer cells as wide as their neighbours."""
        edges = self._ends[1:-1]
        steps = np.diff(edges) if len(edges) > 1 else 2 * np.maximum(np.abs(edges), 1)
        middles = np.append(edges - np.append(steps[0], steps)[: len(edges)] / 2, 0)
        middles[-1] = edges[-1] + steps[-1] / 2
        return middles[self._cells(z)].astype(z.dtype)

    def _mean_spread(self, power: float, var: float, complex: bool) -> float:
        return spread_in_cells(self._ends[:-1], self._ends[1:], power, var)
