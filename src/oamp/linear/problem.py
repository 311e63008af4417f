"""A batch of measurements to explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oamp._vectors import energy
from oamp.linear.system import System
from oamp.result import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Ax + n for each row of y, with the noise variance if it is known."""

    system: System
    y: Array
    noise_var: float | None
    eps: float
    """The relative rounding error of the data."""

    @cached_property
    def level(self) -> Array:
        """The mean of |y|², or a stand-in for it where y is zero."""
        level = energy(self.y) / self.y.shape[1]
        return np.where(level > 0, level, self.noise_var or self.system.gain)

    @cached_property
    def power(self) -> Array:
        """The mean of |x|² that would account for all of y."""
        m, n = self.system.shape
        return self.level * (m / n / self.system.gain)

    @cached_property
    def least_noise(self) -> Array:
        return self.level * (4 * self.eps) ** 2

    @cached_property
    def least_var(self) -> Array:
        return self.power * self.eps**2

    @cached_property
    def first_noise(self) -> Array:
        """The noise variance, or a first guess at it: 20 dB below y."""
        if self.noise_var is None:
            return self.level / 100
        return np.maximum(self.noise_var, self.least_noise)

    def residual(self, s: Array) -> Array:
        return self.y - self.system.A.forward(s).astype(self.y.dtype, copy=False)
