"""Counts."""

from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import wrightomega

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.channels.base import Parameters, refuse
from oamp.channels.noisy import Noisy
from oamp.channels.normal import above, mills

_BLOCK = 1 << 11  # entries whose nodes fit in the cache
_CUBE_ROOT_NODES = 11  # these give the moments under the identity link to 1e-3


@dataclass(frozen=True)
class Poisson(Noisy):
    """y is a Poisson count, whose mean is a function of u = z + n + ``offset``.

    Parameters
    ----------
    offset
        Under the identity link it is the background, such as a detector's dark counts.
    link
        ``"log"``: the mean is exp(u), as in a regression on counts. ``"identity"``: the mean is u
        itself, or zero where u is negative, as when A sends the photons from x to detectors.
    noise_var
        The variance of n, which is overdispersion.
    """

    offset: float | None = None
    link: Literal["log", "identity"] = field(default="log", metadata={"numeric": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_finite("offset")
        if self.link not in ("log", "identity"):
            raise ValueError(f"link must be 'log' or 'identity', not {self.link!r}")

    @property
    def _intercept(self) -> str | None:
        return "offset" if self.offset is None and self.link == "identity" else None

    @property
    def _counts_photons(self) -> bool:
        return self.link == "identity"

    def _read(self, y: Array, complex: bool) -> Array:
        if complex:
            role = "the logarithm of " * (self.link == "log")
            raise ValueError(f"Ax is {role}Poisson's mean, so A and x must be real")
        y = super()._read(y, complex)
        refuse(y, y < 0, "a count cannot be negative")
        refuse(y, np.abs(y - np.round(y)) > 1e-6, "a count must be a whole number")
        return y

    def _guess(self, y: Array, power: Array) -> Parameters:
        if self.link == "identity":
            return {"offset": np.zeros_like(power)}
        if self.offset is None and not y.any(axis=1).all():
            raise ValueError("every count is zero, so there is no offset to learn")
        # The first is right for a lognormal rate, and the second for large counts.
        mean = np.maximum(row_mean(y), 1e-100)
        rare = np.log(mean) - np.log(np.maximum(row_mean(y * (y - 1)) / mean**2, 1)) / 2
        return {"offset": np.minimum(rare, row_mean(np.log(y + 0.5)))}

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        moments = _log_link if self.link == "log" else _identity_link
        (shift, spread), width = moments(y, p + now["offset"], var), np.sqrt(var)
        step = row_mean(shift / width) / np.maximum(row_mean((1 - spread) / var), 1e-300)
        least, most = (-1, 1) if self.link == "log" else (-now["offset"], row_mean(y))
        return shift, spread, {"offset": now["offset"] + np.clip(step, least, most)}

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        self._read(np.zeros((1, 1)), np.iscomplexobj(z))
        u = z + (self.offset or 0)
        return np.asarray(rng.poisson(np.exp(u) if self.link == "log" else u.clip(0)), z.dtype)


def _log_link(y: Array, centre: Array, var: Array) -> tuple[Array, Array]:
    """The mean and variance of (u − centre) / √var given y, if beforehand u ~ N(centre, var)."""
    width = np.sqrt(var)
    # The posterior's mode, by Lambert's W function. ``load`` is var times exp(u) at that mode.
    load = wrightomega(centre + var * y + np.log(var))
    mode = np.where(load > 1, np.log(np.maximum(load, 1) / var) - centre, var * y - load)
    narrowing = 1 / np.sqrt(1 + load)  # the posterior's deviation over the prior's, by Laplace
    mean, spread = _about_mode((width * narrowing).ravel(), (load / var).ravel(), narrowing.ravel())
    return mode / width + narrowing * mean.reshape(y.shape), narrowing**2 * spread.reshape(y.shape)


def _about_mode(step: Array, rate: Array, narrowing: Array) -> tuple[Array, Array]:
    """The posterior's mean and variance in units of ``step``, by Gauss-Hermite quadrature."""
    # The narrower the posterior, the nearer it is to a Gaussian. These give its moments to 1e-3.
    nodes, powers = _hermite(3 + 2 * int(np.ceil(6 * np.fmin(step.max(), 1))))
    sums = np.empty((3, len(step)))
    for start in range(0, len(step), _BLOCK):
        part = slice(start, start + _BLOCK)
        away = np.minimum(nodes * step[part], 300)
        fall = rate[part] * (np.expm1(away) - away) + (nodes * narrowing[part]) ** 2 / 2
        sums[:, part] = np.einsum("jk,ji->ki", powers, np.exp(-fall))
    mean = sums[1] / sums[0]
    return mean, sums[2] / sums[0] - mean * mean


def _identity_link(y: Array, centre: Array, var: Array) -> tuple[Array, Array]:
    """As `_log_link`. In units of √var, the prior of u is N(a, 1)."""
    width = np.broadcast_to(np.sqrt(var), y.shape)
    a, shift, spread, some = centre / width, np.empty(y.shape), np.empty(y.shape), y > 0
    shift[some], spread[some] = _given_count(y[some], a[some], width[some])
    shift[~some], spread[~some] = _given_zero(a[~some], width[~some])
    return shift, spread


def _given_count(y: Array, a: Array, width: Array) -> tuple[Array, Array]:
    """The posterior is uʸ N(u; a − width, 1), which is nearly Gaussian in the cube root of u.

    That is Wilson and Hilferty's transformation, and there it is integrated by Gauss-Hermite.
    """
    power, pulled = y + 2 / 3, a - width
    far = (np.abs(pulled) + np.sqrt(pulled * pulled + 4 * power)) / 2
    mode = np.where(pulled > 0, far, power / far)  # the root of u (u − pulled) = power
    step, sums = 1 / (3 * np.sqrt(power + mode * mode)), np.zeros((3, len(y)))
    nodes, weights = _hermite(_CUBE_ROOT_NODES)
    for node, weight in zip(nodes[:, 0], weights[:, 0], strict=True):
        log_ratio = 3 * np.log1p(np.maximum(node * step, 1e-9 - 1))
        growth = np.expm1(log_ratio)  # u over its mode, less one
        away = mode * growth
        density = weight * np.exp(power * (log_ratio - growth) - away * away / 2)
        sums += density, density * away, density * away * away
    mean = sums[1] / sums[0]
    return power / mode - width + mean, sums[2] / sums[0] - mean * mean


def _given_zero(a: Array, width: Array) -> tuple[Array, Array]:
    """The posterior has two truncated Gaussians: the prior below zero, and a moved one above."""
    (below, below_var), (over, over_var) = above(a), above(width - a)
    chance = 1 / (1 + mills(-a) / mills(a - width))  # that u is above zero
    gap = over - width + below
    spread = below_var + chance * (over_var - below_var + (1 - chance) * gap * gap)
    return chance * (over - width) - (1 - chance) * below, spread


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """A column of nodes, and for each its weight in the integrals of 1, t and t² on the line."""
    nodes, weights = (part[:, None] for part in np.polynomial.hermite_e.hermegauss(count))
    return nodes, nodes ** np.arange(3) * weights * np.exp(nodes**2 / 2)
