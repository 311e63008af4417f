"""What a Gaussian message and the prior together say about each variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oamp._jit import lanes
from oamp._types import Array
from oamp.mimo import _soft_kernel


@dataclass(frozen=True)
class Marginals:
    probability: Array
    """(B, variables, levels)."""
    best: Array
    """The likeliest level, (B, variables)."""
    log_total: Array
    """ln Σ prior × message, (B, variables)."""

    @staticmethod
    def given(message: Array, levels: Array, log_prior: Array) -> Marginals:
        """`message` is (B, 2, n): a precision and precision × mean."""
        shape, size = log_prior.shape, log_prior.size
        raw = lanes.zeros(-(-size // lanes.WIDTH))
        best, log_total = np.empty(shape[:2], np.int64), np.empty(shape[:2])
        probability = raw.reshape(-1)[:size].reshape(shape)
        _soft_kernel.posterior(message, levels, log_prior, probability, raw, best, log_total)
        return Marginals(probability, best, log_total)


def moments(probability: Array, levels: Array) -> tuple[Array, Array]:
    """Each coordinate's mean and variance, (B, n). Those of one variable share a variance."""
    mean, var = np.empty((2, len(probability), len(levels) * levels.shape[2]))
    _soft_kernel.moments(probability, levels, mean, var)
    return mean, var


def prior_moments(levels: Array, log_prior: Array) -> tuple[Array, Array]:
    """Each coordinate's mean and variance before y is seen, (B, n)."""
    distinct = log_prior[:1] if (log_prior == log_prior[0]).all() else log_prior
    silence = np.zeros((len(distinct), 2, len(levels) * levels.shape[2]))
    mean, var = moments(Marginals.given(silence, levels, distinct).probability, levels)
    copies = len(log_prior) // len(distinct)
    return mean.repeat(copies, axis=0), var.repeat(copies, axis=0)
