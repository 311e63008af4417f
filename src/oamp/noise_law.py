"""What was learnt of noise that is not white. Stored results name this module."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array

_LISTED = 5  # outliers that a description names


@dataclass(frozen=True)
class NoiseLaw:
    """Noise of variance ``constant + linear·|z| + quadratic·|z|²`` on z = Ax, and its outliers.

    Photon counts have ``linear`` near one. An error of 10% of the reading has ``quadratic`` 0.01.

    Examples
    --------
    >>> law = NoiseLaw(constant=4.0, linear=1.0, outliers=(7, 31))
    >>> law.variance([0, 100])
    array([  4., 104.])
    >>> print(law)
    variance 4 + 1 |Ax|, with outliers at 7, 31
    """

    constant: float
    linear: float = 0.0
    quadratic: float = 0.0
    outliers: tuple[int, ...] = ()
    """The indices of the measurements that were all but ignored."""

    @property
    def grows(self) -> bool:
        """Whether the variance depends on the reading."""
        return bool(self.linear or self.quadratic)

    def variance(self, z: ArrayLike) -> Array:
        """E|n|² of a measurement that is no outlier, and would read z without noise."""
        size = np.abs(z)
        return self.constant + size * (self.linear + size * self.quadratic)

    def __str__(self) -> str:
        terms = (self.constant, ""), (self.linear, " |Ax|"), (self.quadratic, " |Ax|²")
        text = "variance " + " + ".join(f"{value:.3g}{power}" for value, power in terms if value)
        if not self.outliers:
            return text
        listed, more = ", ".join(map(str, self.outliers[:_LISTED])), len(self.outliers) - _LISTED
        return f"{text}, with outliers at {listed}" + f" and {more} more" * (more > 0)
