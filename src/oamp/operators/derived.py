"""Operators made from others."""

import numpy as np

from oamp.operators.base import Operator
from oamp.result import Array


class RealParts(Operator):
    """A complex operator on a real x: the real parts of its measurements, then the imaginary."""

    def __init__(self, A: Operator) -> None:
        super().__init__(np.finfo(A.dtype).dtype, (2 * A.shape[0], A.shape[1]))
        self._A = A

    def forward(self, x: Array) -> Array:
        y = self._A.forward(x)
        return np.concatenate([y.real, y.imag], axis=-1)

    def adjoint(self, y: Array) -> Array:
        real, imaginary = np.split(y, 2, axis=-1)
        return self._A.adjoint(real + 1j * imaginary).real
