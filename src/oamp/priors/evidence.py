"""How well a prior explains r = x + Gaussian noise of variance τ². Laws here have one row."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from oamp._types import Array
from oamp._vectors import half, squared
from oamp.priors.base import Prior
from oamp.priors.mixture import BernoulliGaussian, Mixture
from oamp.priors.nonnegative import NonNegative

Law = tuple[Array, Array, Array]
"""The weights, means and variances of a Gaussian mixture, each of shape (K, components)."""


def as_law(weights: Array | list, means: Array | list, variances: Array | list) -> Law:
    return np.array([weights]) * 1.0, np.array([means]) * 1.0, np.array([variances]) * 1.0


def log_joint(r: Array, tau: Array, law: Law) -> Array:
    """log p(component, r), up to a constant, with a row for each component."""
    weights, means, variances = (part.T for part in law)
    spread = variances + tau
    return np.log(weights + 1e-300) - half(r) * (np.log(spread) + squared(r - means) / spread)


def shares(r: Array, tau: Array, law: Law) -> tuple[Array, Array]:
    """The posterior probability of each component, and log p(r), for each entry."""
    joint = log_joint(r, tau, law)
    top = joint.max(axis=0)
    odds = np.exp(joint - top)
    total = odds.sum(axis=0)
    return odds / total, top + np.log(total)


def inclusion(r: Array, tau: Array, prior: Mixture) -> Array:
    """The probability that each entry is not zero."""
    _, means, variances = prior._law
    return shares(r, tau, as_law(*prior._law))[0][(means != 0) | (variances > 0)].sum(axis=0)


def log_ratio(slab: Prior, r: Array, tau: Array) -> Array:
    """Each entry's log-likelihood ratio of being drawn from a built-in prior to being zero."""
    if isinstance(slab, NonNegative):
        r, tau = r.real, tau / (2 * half(r))
        positive = log_ndtr(r * np.sqrt(slab.var / (slab.var + tau) / tau))
        return gaussian_log_ratio(r, tau, np.array(slab.var)) + np.log(2) + positive
    if isinstance(slab, BernoulliGaussian) and slab.rho == 1:
        return gaussian_log_ratio(r, tau, np.array(slab.var))
    assert isinstance(slab, Mixture)
    weights, means, variances = (part[:, None, None] for part in slab._law)
    ratios = gaussian_log_ratio(r, tau, variances) + np.log(weights)
    if means.any():
        ratios -= half(r) * (squared(r - means) - squared(r)) / (variances + tau)
    return ratios[0] if len(ratios) == 1 else logsumexp(ratios, axis=0)


def gaussian_log_ratio(r: Array, tau: Array, var: Array) -> Array:
    """The same for N(0, var)."""
    return half(r) * (squared(r) * (var / (var + tau) / tau) - np.log1p(var / tau))
