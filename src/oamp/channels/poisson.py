"""Counts."""

from dataclasses import dataclass
from functools import cache
from numbers import Real

import numpy as np
from scipy.special import wrightomega

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.channels.base import Parameters, refuse
from oamp.channels.noisy import Noisy

_BLOCK = 1 << 11  # entries whose nodes fit in the cache


@dataclass(frozen=True)
class Poisson(Noisy):
    """y is a Poisson count with mean exp(z + n + ``offset``). The noise is overdispersion."""

    offset: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None:
            if not isinstance(self.offset, Real) or not np.isfinite(self.offset):
                raise ValueError(f"offset must be one finite real number, not {self.offset!r}")
            object.__setattr__(self, "offset", float(self.offset))

    def _read(self, y: Array, complex: bool) -> Array:
        if complex:
            raise ValueError("Ax is the logarithm of Poisson's mean, so A and x must be real")
        y = super()._read(y, complex)
        refuse(y, y < 0, "a count cannot be negative")
        refuse(y, np.abs(y - np.round(y)) > 1e-6, "a count must be a whole number")
        return y

    def _guess(self, y: Array, power: Array) -> Parameters:
        if self.offset is None and not y.any(axis=1).all():
            raise ValueError("every count is zero, so there is no offset to learn")
        # The first is right for a lognormal rate, and the second for large counts.
        mean = np.maximum(row_mean(y), 1e-100)
        rare = np.log(mean) - np.log(np.maximum(row_mean(y * (y - 1)) / mean**2, 1)) / 2
        return {"offset": np.minimum(rare, row_mean(np.log(y + 0.5)))}

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        centre, width = p + now["offset"], np.sqrt(var)
        # The posterior's mode, by Lambert's W: there, ``load`` is var times the count's mean.
        load = wrightomega(centre + var * y + np.log(var))
        mode = np.where(load > 1, np.log(np.maximum(load, 1) / var) - centre, var * y - load)
        sharp = 1 / np.sqrt(1 + load)
        first, second = _about_mode((width * sharp).ravel(), (load / var).ravel(), sharp.ravel())
        shift = mode / width + sharp * first.reshape(p.shape)
        spread = sharp * sharp * second.reshape(p.shape)
        step = row_mean(shift / width) / np.maximum(row_mean((1 - spread) / var), 1e-300)
        return shift, spread, {"offset": now["offset"] + np.clip(step, -1, 1)}

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        self._read(np.zeros((1, 1)), np.iscomplexobj(z))
        return np.asarray(rng.poisson(np.exp(z + (self.offset or 0))), z.dtype)


def _about_mode(step: Array, rate: Array, sharp: Array) -> tuple[Array, Array]:
    """The posterior's mean and variance in units of ``step``, by Gauss-Hermite quadrature."""
    # The narrower the posterior, the nearer it is to a Gaussian. These give its moments to 1e-3.
    nodes, powers = _hermite(3 + 2 * int(np.ceil(6 * np.fmin(step.max(), 1))))
    sums = np.empty((3, len(step)))
    for start in range(0, len(step), _BLOCK):
        part = slice(start, start + _BLOCK)
        away = np.minimum(nodes * step[part], 300)
        fall = rate[part] * (np.expm1(away) - away) + (nodes * sharp[part]) ** 2 / 2
        sums[:, part] = np.einsum("jk,ji->ki", powers, np.exp(-fall))
    mean = sums[1] / sums[0]
    return mean, sums[2] / sums[0] - mean * mean


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """A column of nodes, and for each its weight in the integrals of 1, t and t² on the line."""
    nodes, weights = (part[:, None] for part in np.polynomial.hermite_e.hermegauss(count))
    return nodes, nodes ** np.arange(3) * weights * np.exp(nodes**2 / 2)
