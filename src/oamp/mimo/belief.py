"""What a Gaussian message and the prior together say about each variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oamp.mimo import _soft_kernel
from oamp.mimo.system import System
from oamp.result import Array


@dataclass(frozen=True)
class Belief:
    probability: Array
    """(B, variables, levels)."""
    best: Array
    """The likeliest level, (B, variables)."""
    log_total: Array
    """ln Σ prior × message, (B, variables)."""
    levels: Array

    @staticmethod
    def given(system: System, message: Array) -> Belief:
        """`message` is (B, 2, n): a precision and precision × mean."""
        shape = system.log_prior.shape
        out = np.empty(shape), np.empty(shape[:2], np.int64), np.empty(shape[:2])
        _soft_kernel.posterior(message, system.levels, system.log_prior, *out)
        return Belief(*out, system.levels)

    def moments(self) -> tuple[Array, Array]:
        """Each coordinate's mean and variance, (B, n). Those of one variable share a variance."""
        size = self.levels.shape[1]
        mean = np.einsum("bvl,lc->bvc", self.probability, self.levels)
        square = np.einsum("bvl,l->bv", self.probability, np.square(self.levels).sum(axis=1))
        var = np.maximum(square - np.einsum("bvc,bvc->bv", mean, mean), 0) / size
        return mean.reshape(len(mean), -1), var.repeat(size, axis=1)


def prior_moments(system: System) -> tuple[Array, Array]:
    """Each coordinate's mean and variance before y is seen, (B, n)."""
    count, n = system.matched.shape
    if system.log_prior.any():
        return Belief.given(system, np.zeros((count, 2, n))).moments()
    mean = np.tile(system.levels.mean(axis=0), (count, system.log_prior.shape[1]))
    return mean, np.ones((count, n))
