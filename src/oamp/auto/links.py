"""Which link suits counts: a mean of exp(Ax + offset), or of Ax + offset."""

from collections.abc import Callable

import numpy as np
from scipy.special import xlogy

from oamp._types import Array
from oamp.auto.noise import NoiseFit
from oamp.channels import Poisson

_SCORING_STEPS = 15
_CLEAR_LINK = 3.0  # a gain in log-likelihood
_LEAST_MEAN = 1e-3  # of a count, over the mean of them all


def better_link(
    channel: Poisson, y: Array, fit: NoiseFit, linear: Callable[[], NoiseFit | None]
) -> str | None:
    """The link that the channel does not have, if that clearly fits one row of y better.

    Under the wrong link x can be so far off that its Ax shows nothing. So a fit under the log link
    is also held against the ``linear`` one, which takes y for Ax plus Gaussian noise.
    """
    z = fit.fitted[0].real
    if not (y.any() and np.isfinite(z).all()):
        return None
    gain = _gain_of_identity(y, z) if np.ptp(z) > 0 else 0.0
    if channel.link == "identity":
        return "log" if gain < -_CLEAR_LINK else None
    if gain <= _CLEAR_LINK and (other := linear()) is not None:
        shift = (channel.offset or 0) + (channel.noise_var or 0) / 2
        means = _exp(z + shift, y), other.fitted[0].real
        variances = np.maximum(np.mean(means, axis=0), y.mean() / 10)
        # Generalised cross-validation of Pearson's statistic.
        log, identity = (
            np.mean((y - mean) ** 2 / variances) / max(1 - each.leverage, 0.1) ** 2 + 1e-300
            for mean, each in zip(means, (fit, other), strict=True)
        )
        gain = len(y) / 2 * (np.log(log) - np.log(identity))
    return "identity" if gain > _CLEAR_LINK else None


def _gain_of_identity(y: Array, z: Array) -> float:
    """By how much a Poisson regression of y on z is likelier under the identity link."""
    design = np.column_stack([z / np.abs(z).max(), np.ones_like(z)])
    log, identity = _regress(y, design, log=True), _regress(y, design, log=False)
    dispersion = max(1.0, min(np.mean((y - mean) ** 2 / mean) for mean in (log, identity)))
    return float(np.sum(xlogy(y, identity / log) - identity + log) / dispersion)


def _regress(y: Array, design: Array, log: bool) -> Array:
    """The fitted means, by iteratively reweighted least squares."""
    mean = (y + y.mean()) / 2
    for _ in range(_SCORING_STEPS):
        target, roots = (np.log(mean) + y / mean - 1, mean**0.5) if log else (y, mean**-0.5)
        fitted = design @ np.linalg.lstsq(design * roots[:, None], target * roots)[0]
        mean = np.maximum(_exp(fitted, y) if log else fitted, _LEAST_MEAN * y.mean())
    return mean


def _exp(log_mean: Array, y: Array) -> Array:
    """A mean that stays finite, however wrong it is."""
    return np.exp(np.minimum(log_mean, np.log(10 * y.max())))
