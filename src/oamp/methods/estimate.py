"""What every method yields at each iteration."""

from dataclasses import dataclass

import numpy as np

from oamp._vectors import distance, row_mean
from oamp.linear.problem import Problem
from oamp.priors.belief import Belief
from oamp.result import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The denoiser's input r, with error variance tau, and its output x."""

    r: Array
    tau: Array
    x: Array
    var: Array
    mse: Array
    divergence: Array
    """The mean derivative of x in r."""
    noise_var: Array
    risk: Array
    """The squared error expected in predicting a new measurement."""


def denoise(belief: Belief, r: Array, tau: Array, noise_var: Array, risk: Array) -> Estimate:
    x, var = belief.denoise(r, tau)
    mse = row_mean(var)
    divergence = mse / tau if tau.shape[1] == 1 else row_mean(var / tau)
    if not belief.bayesian:
        least = tau * np.maximum(divergence / 2, 1 / r.shape[1])
        stein = distance(x, r) / r.shape[1] + tau * (2 * divergence - 1)  # unbiased, but noisy
        mse = np.maximum(stein, least)
        var = np.broadcast_to(mse.astype(var.dtype), r.shape)
    return Estimate(r, tau, x, var, mse, divergence, noise_var, risk)


def first_guess(problem: Problem, belief: Belief) -> tuple[Array, Array]:
    """The prior's mean as a batch, and its variance."""
    mean, v = belief.start(problem.power)
    s = np.empty((len(problem.y), problem.system.shape[1]), problem.y.dtype)
    s[:] = mean
    return s, np.maximum(v, problem.least_var)
