"""Expectation propagation with a variance for each entry."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oamp._checks import positive
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate, denoise, first_guess
from oamp.methods.pace import Pace
from oamp.priors.belief import Belief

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
            yield estimate
            # Damp the posterior's mean and variance, then find the belief that would give them.
            # A posterior wider than the noise would take a negative variance: it gets a large
            # one instead, and its mean is still matched. No variance may leap, or near-twin
            # columns would take up the same residual at once.
            new, gain = pace.damping, v / (v + tau)
            x = new * estimate.x + (1 - new) * (s + gain * (r - s))
            share = new * np.minimum(estimate.var / tau, _WIDEST) + (1 - new) * gain
            v = np.minimum(tau * share / (1 - share), 3 * v + tau) + problem.least_var
            s = x + (x - r) * (v / tau)
