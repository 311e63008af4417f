"""A prior as one run holds it: given, or learnt along the way."""

import numpy as np

from oamp._vectors import distance, energy, row_mean
from oamp.message import Message, Posterior
from oamp.priors import kernels
from oamp.priors.base import Prior
from oamp.priors.mixture import BernoulliGaussian, GaussianMixture, Mixture
from oamp.result import Array

Law = tuple[Array, Array, Array]
"""The weights, means and variances of a Gaussian mixture, each of shape (K, components)."""


class Belief:
    """The `Site` of a prior. This base holds a fixed one."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self.bayesian = prior, prior.bayesian
        self.gaussian = isinstance(prior, Mixture) and len(prior._law[0]) == 1

    def start(self, power: Array) -> Message:
        """The mean and variance of x before any data, given a guess at its power."""
        if not self._prior._has_moments:
            return Message(np.zeros_like(power), power)
        mean = self._prior.mean
        spread = np.maximum(self._prior.power - abs(mean) ** 2, 1e-12 * power)
        return Message(np.full(power.shape, mean), spread)

    def __call__(self, given: Message) -> Posterior:
        r, tau = given.mean, given.var
        x, var = self.denoise(r, tau)
        mse = row_mean(var)
        slope = mse / tau if tau.shape[1] == 1 else row_mean(var / tau)
        if not self.bayesian:
            least = tau * np.maximum(slope / 2, 1 / r.shape[1])
            stein = distance(x, r) / r.shape[1] + tau * (2 * slope - 1)  # unbiased, but noisy
            mse = np.maximum(stein, least)
            var = np.broadcast_to(mse.astype(var.dtype), r.shape)
        return Posterior(x, var, slope, mse)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        return self._prior._denoise_rows(r, tau)

    def prior(self, row: int) -> Prior:
        return self._prior


class Learner(Belief):
    """Learns a Gaussian mixture for each row by expectation-maximisation.

    Given no law to start from, it learns a spike and a slab, starting from the first r that it
    sees and the ``ratio`` M/N. A component that starts as a point mass at zero stays one, and
    means move only if some start away from zero.
    """

    bayesian, gaussian = True, False
    law: Law

    def __init__(self, law: Law | None = None, ratio: float = 1.0) -> None:
        self._sparse, self._ratio = law is None, ratio
        if law is not None:
            self.law = law

    def start(self, power: Array) -> Message:
        if self._sparse:
            self._guess = power
            return Message(np.zeros_like(power), power)
        weights, means, variances = self.law
        mean = np.sum(weights * means, 1, keepdims=True)
        spreads = np.abs(means - mean) ** 2 + variances
        return Message(mean, np.sum(weights * spreads, 1, keepdims=True))

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        if not hasattr(self, "law"):
            self.law = self._first_law(r, tau)
        self._used = self.law
        x, var, sums = kernels.posterior(r, tau, *self.law)
        self.law = self._update(sums, tau if tau.shape[1] == 1 else 1 / row_mean(1 / tau))
        return x, var

    def _first_law(self, r: Array, tau: Array) -> Law:
        if tau.shape[1] == 1:
            seen, noise = energy(r) / r.shape[1] - tau, tau
        else:
            weight = 1 / (tau + np.median(tau, axis=1, keepdims=True))
            seen = row_mean(weight * (np.abs(r) ** 2 - tau)) / row_mean(weight)
            noise = 1 / row_mean(1 / tau)
        power = _towards(self._guess, np.maximum(seen, noise / 100), noise)
        rho = np.full_like(power, min(0.35 * self._ratio, 0.5))
        zero = np.zeros_like(power)
        return np.hstack([1 - rho, rho]), np.hstack([zero, zero]), np.hstack([zero, power / rho])

    def _update(self, sums: Array, tau: Array) -> Law:
        """One EM step with only the component labels hidden, which is fast even in deep noise."""
        weights, means, variances = self.law
        sums = sums.transpose(2, 0, 1)
        counts = sums[kernels.MASS] + 0.5
        weights = counts * (weights > 0)
        free, shift = variances > 0, 0.0
        if means.any():
            shift = sums[kernels.SHIFT_REAL]
            if np.iscomplexobj(means):
                shift = shift + 1j * sums[kernels.SHIFT_IMAG]
            shift = free * means.any(axis=1, keepdims=True) * shift / (sums[kernels.WEIGHT] + 1e-3)
        spread = (sums[kernels.SPREAD] + 1e-3 * variances) / (sums[kernels.WEIGHT2] + 1e-3)
        spread -= np.abs(shift) ** 2
        # A width below this cannot be told from none. A slab at zero keeps that much; a cluster
        # elsewhere shrinks to a point, known to within the error of its mean.
        blur = tau / np.sqrt(counts)
        slab = _towards(variances, np.maximum(spread, np.minimum(blur, variances)), tau)
        spread = np.maximum(spread, blur)
        cluster = np.maximum(spread - 6 * blur * (blur / spread), tau / counts)
        variances = free * np.where(means == 0, slab, cluster)
        return weights / weights.sum(axis=1, keepdims=True), means + shift, variances

    def prior(self, row: int) -> Prior:
        weights, means, variances = (part[row, self._used[0][row] > 0] for part in self._used)
        if self._sparse:
            return BernoulliGaussian(weights[1], variances[1])
        return GaussianMixture(weights, means, variances)


def _towards(old: Array, new: Array, tau: Array) -> Array:
    """Move a variance by as much as the noise allows.

    With few measurements τ² is itself a large multiple of that variance, and a full step would
    overshoot by the same multiple.
    """
    return (tau + new) * (old / (old + tau))


class Rescaled(Belief):
    """A belief about x, applied to ``scales`` · x."""

    def __init__(self, belief: Belief, scales: Array) -> None:
        self._belief, self._scales, self.bayesian = belief, scales, belief.bayesian
        self.gaussian = False

    def start(self, power: Array) -> Message:
        mean_square = np.mean(self._scales**2)
        first = self._belief.start(power / mean_square)
        return Message(first.mean * self._scales, first.var * mean_square)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        scales = self._scales.astype(r.real.dtype)
        x, var = self._belief.denoise(r / scales, tau / self._scales**2)
        return x * scales, var * scales**2

    def prior(self, row: int) -> Prior:
        return self._belief.prior(row)
