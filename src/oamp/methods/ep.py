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

P = dict(cap=10.0, mode="sqrt")


@dataclass(frozen=True)
class EP:
    """OAMP with one variance for each entry of x in place of one for all.

    It copes with correlated or uneven columns and with tiny problems, at the price of a
    Cholesky factorisation, O(M²N), in every iteration. ``damping`` is the share of each new
    message to take; the default adapts.
    """

    damping: float | None = None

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
            # A posterior wider than the noise would need a negative variance. It gets a large
            # one instead, and the mean is still matched.
            var = np.maximum(estimate.var, 1e-8 * np.minimum(tau, estimate.mse)) + problem.least_var
            widest = np.minimum(P["cap"] * np.maximum(tau, var), 1e300)
            new_v = var / np.maximum(1 - var / tau, var / widest)
            new_s = estimate.x + (estimate.x - r) * (new_v / tau)
            new = pace.damping
            if P["mode"] == "sqrt":
                s = new * new_s + (1 - new) * s
                v = (new * np.sqrt(new_v) + (1 - new) * np.sqrt(v)) ** 2
            elif P["mode"] == "lin":
                s, v = new * new_s + (1 - new) * s, new * new_v + (1 - new) * v
            elif P["mode"] == "nat":
                a, b = new / new_v, (1 - new) / v
                s, v = (a * new_s + b * s) / (a + b), 1 / (a + b)
            else:
                old_var = v * tau / (v + tau)
                old_x = s + (r - s) * (v / (v + tau))
                x = new * estimate.x + (1 - new) * old_x
                var = new * new_v * tau / (new_v + tau) + (1 - new) * old_var
                if P["mode"] == "momsqrt":
                    var = (
                        new * np.sqrt(new_v * tau / (new_v + tau)) + (1 - new) * np.sqrt(old_var)
                    ) ** 2
                v = var / np.maximum(1 - var / tau, var / widest)
                s = x + (x - r) * (v / tau)
