"""Sites that learn their prior by expectation-maximisation (EM), one step in each iteration."""

from dataclasses import replace
from typing import Any

import numpy as np

from oamp._types import Array
from oamp._vectors import as_column, energy, plain, row_mean
from oamp.message import Message
from oamp.priors.base import Prior, SpikeAndSlab
from oamp.priors.evidence import Law
from oamp.priors.mixture import BernoulliGaussian, Gaussian, GaussianMixture
from oamp.priors.posterior import mixture_posterior
from oamp.priors.site import PriorSite
from oamp.priors.spike import spike_and_slab
from oamp.priors.sums import MASS, SHIFT_IMAG, SHIFT_REAL, SPREAD, WEIGHT, WEIGHT2

PSEUDO_COUNT = 0.5  # Jeffreys' prior on the weights, so that no component dies
INERTIA = 1e-3  # the weight, in entries, of a component's old parameters beside the new


class EMBernoulliGaussian(PriorSite):
    """Learns a spike and a slab for each row by EM (Vila and Schniter 2011).

    It starts from the ``first`` rho and variance, or else from the ``ratio`` M/N and the first r.
    If ``positive``, the slab is cut off at zero.
    """

    bayesian, gaussian, learns = True, False, True
    by_row = ("_law", "_used")

    def __init__(
        self, ratio: float = 1.0, first: tuple[Any, Any] | None = None, positive: bool = False
    ) -> None:
        self._ratio, self._law = ratio, first
        self._positive = positive

    def start(self, power: Array) -> Message:
        self._guess = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        rho, slab = self._used = self._law or self._first_law(r, tau)
        x, var, mass, weight, spread = spike_and_slab(r, plain(tau), rho, slab, self._positive)
        count, spread = mass + PSEUDO_COUNT, (spread + INERTIA * slab) / (weight + INERTIA)
        slab = slab_width(slab, spread, count, plain(typical(tau)))
        self._law = count / (r.shape[1] + 2 * PSEUDO_COUNT), slab
        return x, var

    def _first_law(self, r: Array, tau: Array) -> tuple[Array, Array]:
        power = seen_power(r, tau, self._guess)
        rho = np.full_like(power, first_rho(self._ratio))
        return plain(rho), plain(power / rho)

    def prior(self, row: int) -> BernoulliGaussian:
        return BernoulliGaussian(*(as_column(part)[row, 0] for part in self._used))


class EMMixture(PriorSite):
    """Learns a Gaussian mixture for each row by EM (Vila and Schniter 2013), from a first ``law``.

    A component that starts as a point mass at zero stays one, and means move only if some start
    away from zero. If ``positive``, each component is cut off at zero.
    """

    bayesian, gaussian, learns = True, False, True
    by_row = ("law", "_used")

    def __init__(self, law: Law, positive: bool = False) -> None:
        self.law, self.positive = law, positive

    def start(self, power: Array) -> Message:
        if self.resumed:
            return self.resumed[0]
        weights, means, variances = self.law
        mean = np.sum(weights * means, 1, keepdims=True)
        spreads = np.abs(means - mean) ** 2 + variances
        return Message(mean, np.sum(weights * spreads, 1, keepdims=True))

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        """One EM step with only the component labels hidden, which is fast even in deep noise."""
        weights, means, variances = self._used = self.law
        x, var, sums = mixture_posterior(r, tau, *self.law, self.positive)
        sums, tau = sums.transpose(2, 0, 1), typical(tau)
        counts = sums[MASS] + PSEUDO_COUNT
        weights = counts * (weights > 0)
        free, shift = variances > 0, 0.0
        if means.any():
            shift = sums[SHIFT_REAL]
            if np.iscomplexobj(means):
                shift = shift + 1j * sums[SHIFT_IMAG]
            shift = free * means.any(axis=1, keepdims=True) * shift
            shift = shift / (sums[WEIGHT] + INERTIA)
        spread = (sums[SPREAD] + INERTIA * variances) / (sums[WEIGHT2] + INERTIA)
        spread -= np.abs(shift) ** 2
        slab = slab_width(variances, spread, counts, tau)
        # A cluster away from zero may shrink to a point, known to within the error of its mean.
        blur = tau / np.sqrt(counts)
        spread = np.maximum(spread, blur)
        cluster = np.maximum(spread - 6 * blur * (blur / spread), tau / counts)
        variances = free * np.where(means == 0, slab, cluster)
        self.law = weights / weights.sum(axis=1, keepdims=True), means + shift, variances
        return x, var

    def prior(self, row: int) -> Prior:
        return GaussianMixture(*(part[row, self._used[0][row] > 0] for part in self._used))


class EMScale(PriorSite):
    """Keeps a given prior's shape, and gives it the power of each row of r less its noise.

    That is near enough for a slab. An alphabet's points would have to be exact.
    """

    learns = True
    by_row = ("_power",)
    _prior: SpikeAndSlab | Gaussian

    def __init__(self, prior: SpikeAndSlab | Gaussian) -> None:
        self._prior, self.bayesian, self.gaussian = prior, True, False

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        self._power = seen_power(r, tau, self._power)
        factor = np.sqrt(self._power / self._prior.power).astype(r.real.dtype)
        x, var = super().denoise(r / factor, tau / factor**2)
        return x * factor, var * factor**2

    def prior(self, row: int) -> Prior:
        return replace(
            self._prior, var=self._prior.var * float(self._power[row, 0]) / self._prior.power
        )


def first_rho(ratio: float) -> float:
    """The share of non-zero entries from which to start learning, given M/N."""
    return min(0.35 * ratio, 0.5)


def seen_power(r: Array, tau: Array, guess: Array) -> Array:
    """The power of x: a step from a ``guess`` towards the power of r less that of its noise."""
    if tau.shape[1] == 1:
        seen = energy(r) / r.shape[1] - tau
    else:
        weight = 1 / (tau + np.median(tau, axis=1, keepdims=True))
        seen = row_mean(weight * (np.abs(r) ** 2 - tau)) / row_mean(weight)
    noise = typical(tau)
    return towards(guess, np.maximum(seen, noise / 100), noise)


def typical(tau: Array) -> Array:
    """The harmonic mean of each row's variances."""
    return tau if tau.shape[1] == 1 else 1 / row_mean(1 / tau)


def slab_width(old: Array, spread: Array, count: Array, tau: Array) -> Array:
    """The next variance of a slab at zero, which stops shrinking at the sampling error of τ²."""
    return towards(old, np.maximum(spread, np.minimum(tau / count**0.5, old)), tau)


def towards(old: Array, new: Array, tau: Array) -> Array:
    """Move a variance towards a new estimate, by less if the noise is large beside it.

    With few measurements τ² is itself a large multiple of that variance, and a full step would
    overshoot by the same multiple.
    """
    return (tau + new) * (old / (old + tau))
