"""The η- and R-transforms of the eigenvalues of AᴴA, zeros included."""

import numpy as np
import scipy  # whose optimize is slow to import, and loads on first use
from numpy.typing import ArrayLike

from oamp._types import Numbers
from oamp.operators.convert import MatrixLike
from oamp.theory.arguments import elementwise
from oamp.theory.spectrum import Spectrum


def eta_transform(A: MatrixLike | Spectrum, gamma: ArrayLike) -> Numbers:
    """η(γ) = E[1 / (1 + γλ)] for γ ≥ 0, from a matrix, an operator or a `Spectrum`."""
    spectrum = Spectrum.of(A)
    return elementwise(lambda g: spectrum.mmse(g, 1.0) / g if g else 1.0, gamma, "gamma")


def r_transform(A: MatrixLike | Spectrum, z: ArrayLike) -> Numbers:
    """R(z) for z ≤ 0, from a matrix, an operator or a `Spectrum`.

    Notes
    -----
    R(−γη(γ)) = 1/(γη(γ)) − 1/γ, which is 1/Φ*(γ) at unit noise. If A has full column rank,
    γη(γ) never reaches E[1/λ], and z must lie above −E[1/λ].
    """
    spectrum = Spectrum.of(A)

    def at(z: float) -> Numbers:
        if z == 0:
            return spectrum.gain

        def excess(log_stretch: float) -> Numbers:
            return np.log(spectrum.mmse(-z * np.exp(log_stretch), 1.0) / -z)

        if excess(100) <= 0:
            limit = -spectrum.weights @ (1 / spectrum.eigenvalues)
            raise ValueError(f"A has full column rank, so z must be above {limit:.6g}, not {z}")
        return 1 / spectrum.phi(
            -z * np.exp(scipy.optimize.brentq(excess, -1, 100, xtol=1e-14)), 1.0
        )

    return elementwise(at, z, "z", low=-np.inf, high=0)
