"""The posterior of x under a Gaussian mixture, given r = x + Gaussian noise of variance τ²."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from oamp._types import Array
from oamp._vectors import half, squared

_UNCOMPILED = 2048  # entries, up to which NumPy loses less time than compiling a kernel would take


def mixture_posterior(
    r: Array, tau: Array, weights: Array, means: Array, variances: Array, positive: bool = False
) -> tuple[Array, Array, Array]:
    """The mean and variance of a (K, N) batch, and those of `sums.py` as (K, components, 6).

    The parameters are (K, components), and τ² is (K, 1) or (K, N). If ``positive``, r is real, and
    each component is cut off at zero but keeps its weight.
    """
    if r.size > _UNCOMPILED and not positive:
        from oamp.priors.kernels import posterior

        return posterior(r, tau, weights, means, variances)
    weights, means, variances = (part.T[..., None] for part in (weights, means, variances))
    total, gap, h = variances + tau, r - means, half(r)
    gain, square = variances / total, squared(gap)
    each, spreads = means + gain * gap, gain * tau
    with np.errstate(divide="ignore"):
        logs = np.log(weights) - h * (np.log(total) + square / total)
    if positive:
        point = variances == 0
        width, before = np.sqrt(spreads + point), np.sqrt(variances + point)
        kept = log_ndtr(each / width) - log_ndtr(means / before)
        logs += np.where(point, np.where(means < 0, -np.inf, 0), kept)
        first, second = above_zero(each / width)
        each, spreads = np.where(point, means, width * first), spreads * second
    p = np.exp(logs - logs.max(axis=0))
    p /= p.sum(axis=0)
    x = (p * each).sum(axis=0)
    var = (p * (spreads + squared(each - x))).sum(axis=0)
    # A half-normal has the mean square of the whole, so the same sums estimate its variance.
    w = total[..., :1].max(axis=0) / total
    once = p * w
    shift, twice = (once * gap).sum(axis=2), once * w
    sums = (
        p.sum(2),
        once.sum(2),
        shift.real,
        shift.imag,
        twice.sum(2),
        (twice * (square - tau)).sum(2),
    )
    return x.astype(r.dtype), var.astype(r.real.dtype), np.array(sums).T


def above_zero(a: Array) -> tuple[Array, Array]:
    """The mean and variance of N(a, 1), given that it is positive."""
    hazard = math.sqrt(2 / math.pi) / erfcx(-np.minimum(a, 35) / math.sqrt(2))
    # Far below zero the exact forms cancel, and their series take over.
    tail = 1 / np.minimum(a, -100) ** 2
    mean = np.where(a > -100, a + hazard, np.sqrt(tail) * (1 - 2 * tail))
    return mean, np.where(a > -100, 1 - hazard * mean, tail * (1 - 6 * tail))
