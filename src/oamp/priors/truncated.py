"""Posteriors under Gaussian mixtures whose components are cut off at zero, for x ≥ 0."""

import numpy as np
from scipy.special import log_ndtr, softmax

from oamp._types import Array
from oamp._vectors import plain
from oamp.priors.mixture import Mixture
from oamp.priors.nonnegative import above_zero
from oamp.priors.site import PriorSite


class TruncatedSite(PriorSite):
    """The site of a given mixture, restricted to x ≥ 0."""

    by_row = ()

    def __init__(self, prior: Mixture) -> None:
        super().__init__(prior)
        self._law, self.gaussian = [part[None] for part in prior._law], False

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        return truncated_posterior(r, tau, *self._law)[:2]


def truncated_posterior(
    r: Array, tau: Array, weights: Array, means: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """As `kernels.posterior`, for a real r and x ≥ 0. A component keeps its weight when it is cut."""
    weights, means, variances = (part.T[..., None] for part in (weights, means, variances))
    total, gap, point = variances + tau, r - means, variances == 0
    gain = variances / total
    centre, width = means + gain * gap, np.sqrt(np.where(point, 1, gain * tau))
    first, second = above_zero(centre / width)
    kept = log_ndtr(centre / width) - log_ndtr(means / np.sqrt(np.where(point, 1, variances)))
    kept = np.where(point, np.where(means < 0, -np.inf, 0), kept)
    p = softmax(np.log(weights + 1e-300) + kept - (np.log(total) + gap * gap / total) / 2, axis=0)
    each = np.where(point, means, width * first)
    x = np.sum(p * each, axis=0)
    var = np.sum(p * (~point * width**2 * second + (each - x) ** 2), axis=0)
    # A half-normal has the mean square of the whole, so the usual sums still estimate its variance.
    w = total.max(axis=(0, 2), keepdims=True) / total
    sums = p, p * w, p * w * gap, 0 * p, p * w * w, p * w * w * (gap * gap - tau)
    return x.astype(r.dtype), var.astype(r.dtype), np.array([s.sum(axis=2) for s in sums]).T


def spike_and_half_slab(r: Array, tau: Array, rho: Array, slab: Array) -> tuple[Array, ...]:
    """As `spike_and_slab`, with the slab cut off at zero."""
    column = np.ones((len(r), 1))
    weights, variances = column * [1, 0] + rho * np.array([-1, 1]), column * [0, 1] * slab
    x, var, sums = truncated_posterior(r, column * tau, weights, 0 * weights, variances)
    mass, *_, weight, spread = (plain(part[:, None]) for part in sums[:, 1].T)
    return x, var, mass, weight, spread
