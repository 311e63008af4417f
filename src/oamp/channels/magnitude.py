"""Phase retrieval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import i0e, i1e

from oamp._types import Array
from oamp.channels.base import Parameters, refuse
from oamp.channels.noisy import Noisy
from oamp.channels.normal import normal_rule

_MOST_CONCENTRATION = 1e6  # beyond it, the Bessel functions' ratio is all rounding error


@dataclass(frozen=True)
class Magnitude(Noisy):
    """y = |z + n|. Take the square root of intensities first.

    Magnitudes do not show the sign of a real x, or the global phase of a complex one.
    """

    def _read(self, y: Array, complex: bool) -> Array:
        y = super()._read(y, complex)
        refuse(y, y < 0, "a magnitude cannot be negative")
        return y

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        size = np.abs(p)
        concentration = y * size / var
        # The mean of the cosine between z and p, and one less its square.
        if np.iscomplexobj(p):  # the phase has a von Mises law
            twice = 2 * concentration
            cosine = i1e(twice) / i0e(twice)
            spread = np.where(
                twice < _MOST_CONCENTRATION,
                1 - cosine**2,
                1 / np.maximum(twice, _MOST_CONCENTRATION),
            )
        else:
            cosine = np.tanh(concentration)
            spread = 1 - cosine**2
        stretch = y * cosine / np.maximum(size, 1e-300) - 1
        return p * (stretch / np.sqrt(var)), y * y * spread / var, {}

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        return np.abs(z)

    def _mean_spread(self, power: float, var: float, complex: bool) -> float:
        p, weights = normal_rule(power / (1 + complex), 0, var)
        p, weights = p[p >= 0], weights[p >= 0]
        error, chances = normal_rule(var / (1 + complex), 0, var / (1 + complex))
        if complex:  # then p is a radius
            across, shares = np.polynomial.hermite_e.hermegauss(16)
            error = np.add.outer(error, 1j * (var / 2) ** 0.5 * across[8:]).ravel()
            chances = np.outer(chances, shares[8:] / shares[8:].sum()).ravel()
            p, weights = p + 0j, weights * (p if power > 0 else 1)
        spread = self._moments(np.abs(p[:, None] + error), p[:, None], np.array(var), {})[1]
        return float(weights @ spread @ chances / weights.sum())
