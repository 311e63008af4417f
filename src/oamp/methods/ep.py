"""Expectation propagation with a variance for each entry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oamp._checks import positive
from oamp._vectors import row_mean
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate, denoise, first_guess
from oamp.methods.pace import Pace
from oamp.priors.belief import Belief
from oamp.result import Array

_WIDEST = 0.99  # the largest posterior variance passed on, as a share of the noise


@dataclass(frozen=True)
class EP:
    """OAMP with one variance for each entry of x in place of one for all.

    It copes with correlated or uneven columns and with tiny problems, at the price of a
    Cholesky factorisation, O(M²N), in every iteration. ``damping`` is the share of each new
    message to take; the default adapts.
    """

    damping: float | None = None
    _first_damping = 0.8

    def __post_init__(self) -> None:
        if self.damping is not None:
            positive(self.damping, "damping", 1)

    def _iterate(self, problem: Problem, belief: Belief, pace: Pace) -> Iterator[Estimate]:
        if not belief.bayesian:
            raise ValueError("EP needs posterior variances, which a mere denoiser does not give")
        linear_step = CavityStep(problem)
        s, v = first_guess(problem, belief)
        s, v = s.astype(linear_step.dtype), np.broadcast_to(v, s.shape)
        while True:
            r, tau = linear_step(s, v)
            estimate = denoise(belief, r, tau, linear_step.noise_var, linear_step.risk)
            # The linear step's posterior mean. At a fixed point it is the denoiser's too, but
            # it fits y even while near-twin columns are trading places.
            fitted, gain = linear_step.fitted, v / (v + tau)
            yield replace(estimate, x=fitted)
            # Damp the posterior's mean and variance, then find the belief that would give them.
            # A posterior wider than the noise would take a negative variance: it gets a large
            # one instead, and its mean is still matched. No variance may leap, or near-twin
            # columns would take up the same residual at once.
            new = pace.damping
            x = new * estimate.x + (1 - new) * fitted
            share = new * _feasible(estimate.var / tau) + (1 - new) * gain
            v = np.minimum(tau * share / (1 - share), 3 * v + tau) + problem.least_var
            s = x + (x - r) * (v / tau)


def _feasible(share: Array) -> Array:
    """Posterior variances as shares of the noise, capped below one with their sum kept.

    Merely capping them would understate the error, and a run with too few measurements would
    then talk itself into an exact fit. Shares far above one come from near-twin columns, and
    say nothing about the other entries.
    """
    capped = np.minimum(share, _WIDEST)
    room = _WIDEST - capped
    excess = row_mean(np.minimum(share, 3) - capped)
    return capped + room * np.minimum(excess / (row_mean(room) + 1e-12), 1)
