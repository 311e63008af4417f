"""Finite alphabets."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from oamp._checks import count
from oamp.priors.mixture import Mixture, Values, as_tuple, as_weights


@dataclass(frozen=True)
class Discrete(Mixture):
    """Real or complex ``points``, equally likely unless given ``weights``."""

    points: Values
    weights: Values | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", as_tuple(self.points, "points"))
        weights = np.ones(len(self.points)) if self.weights is None else self.weights
        object.__setattr__(self, "weights", as_weights(weights, len(self.points)))

    @classmethod
    def bpsk(cls) -> Self:
        """±1."""
        return cls((-1.0, 1.0))

    @classmethod
    def qam(cls, order: int) -> Self:
        """Square QAM of unit power; order 4 is QPSK."""
        side = math.isqrt(count(order, "order"))
        if side < 2 or side * side != order:
            raise ValueError(f"order must be a square such as 4, 16 or 64, not {order}")
        levels = np.arange(1 - side, side, 2) / math.sqrt(2 * (order - 1) / 3)
        return cls((levels[:, None] + 1j * levels).ravel())

    def mmse(self, noise_var: float, complex: bool = False) -> float:
        # Equally likely points on a grid are two real alphabets, and far cheaper to integrate.
        axes = np.unique(np.real(self.points)), np.unique(np.imag(self.points))
        grid = len(axes[0]) * len(axes[1]) == len(set(self.points)) == len(self.points)
        if (complex or self.is_complex) and grid and len(set(self._components()[0])) == 1:
            return sum(Discrete(axis).mmse(noise_var / 2) for axis in axes)
        return super().mmse(noise_var, complex)

    def _components(self) -> tuple[Any, Any, Any]:
        return self.weights, self.points, np.zeros(len(self.points))
