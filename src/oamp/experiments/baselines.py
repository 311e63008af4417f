"""What Fig. 4 compares OAMP with, for a real matrix and a Bernoulli-Gaussian signal.

The two AMP variants are reimplementations, not their authors' code. Both keep one variance for
all of x and one for all of Ax, as OAMP does, where the originals keep one for each entry.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from oamp._types import Array
from oamp.priors import BernoulliGaussian


def genie_mmse(A: Array, y: Array, support: Array, slab_var: float, noise_var: float) -> Array:
    """The posterior mean when the positions of the non-zero entries are known."""
    used, x = A[:, support], np.zeros(A.shape[1])
    ridge = noise_var / slab_var * np.eye(used.shape[1])
    x[support] = np.linalg.solve(used.T @ used + ridge, used.T @ y)
    return x


@dataclass(frozen=True)
class _State:
    """An accepted iterate of damped AMP, in the notation of GAMP."""

    x: Array
    x_var: float
    Ax: Array
    cost: float
    x_damped: Array
    s: Array
    p_var: float
    s_var: float
    r_var: float


def damped_amp(
    A: Array,
    y: Array,
    prior: BernoulliGaussian,
    noise_var: float,
    *,
    iterations: int = 1000,
    tol: float = 1e-5,
) -> Array:
    """AMP with adaptive damping (Vila, Schniter, Rangan, Krzakala and Zdeborová, 2015).

    A step that raises the Bethe free energy is taken again at half the size, down to 0.01; one
    that lowers it is kept and the size grows by a tenth, up to 1. Every attempt counts as an
    iteration.
    """
    m, n = A.shape
    energy = float(np.sum(A * A))
    x, s = np.zeros(n), np.zeros(m)
    kept = _State(x, prior.power, s, np.inf, x, s, p_var=0, s_var=0, r_var=0)
    step = 1.0
    for _ in range(iterations):
        p_var = step * energy / m * kept.x_var + (1 - step) * kept.p_var
        s_new = (y - kept.Ax + p_var * kept.s) / (p_var + noise_var)
        s = step * s_new + (1 - step) * kept.s
        s_var = step / (p_var + noise_var) + (1 - step) * kept.s_var
        r_var = step * n / (energy * s_var) + (1 - step) * kept.r_var
        x_damped = step * kept.x + (1 - step) * kept.x_damped
        r = x_damped + r_var * (s @ A)
        x, var = prior.denoise(r, r_var)
        x_var, Ax = float(var.mean()), A @ x
        misfit = np.sum((y - Ax) ** 2) / noise_var + m * np.log(noise_var + energy / m * x_var)
        cost = posterior_divergence(prior, r, r_var) + misfit / 2
        if cost <= kept.cost or step == 0.01:
            settled = np.linalg.norm(x - kept.x) <= tol * step * np.linalg.norm(x)
            kept = _State(x, x_var, Ax, cost, x_damped, s, p_var, s_var, r_var)
            step = min(1.0, 1.1 * step)
            if settled:
                break
        else:
            step = max(0.01, step / 2)
    return kept.x


def posterior_divergence(prior: BernoulliGaussian, r: Array, r_var: float) -> float:
    """The Kullback-Leibler divergence of the posterior given r from the prior, over all entries."""
    slab_var = prior.power / prior.rho
    gain = slab_var / (slab_var + r_var)
    shrink = r_var / (slab_var + r_var)
    evidence = (np.log(shrink) + gain * r**2 / r_var) / 2
    odds = evidence + np.log(prior.rho / (1 - prior.rho))
    active = expit(odds)
    slab = (shrink - 1 - np.log(shrink) + (gain * r) ** 2 / slab_var) / 2
    support = active * evidence - np.logaddexp(0, odds) - np.log(1 - prior.rho)
    return float(np.sum(support + active * slab))


def admm_gamp(
    A: Array,
    y: Array,
    prior: BernoulliGaussian,
    noise_var: float,
    *,
    outer: int = 50,
    inner: int = 50,
    tol: float = 1e-5,
) -> Array:
    """ADMM-GAMP (Rangan, Fletcher, Schniter and Kamilov, 2015), with outer damping 1.

    The outer loop linearises the Bethe free energy, which fixes the variances of r and p. The
    inner loop minimises the result by ADMM, under x = v and z = Av. Its least-squares step is
    exact, in the eigenbasis of AAᵀ, and either loop ends early once it has settled.
    """
    m, n = A.shape
    squares, left = np.linalg.eigh(A @ A.T)
    A, y, energy = left.T @ A, left.T @ y, squares.sum()
    x, v, q, Av, s = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(m), np.zeros(m)
    x_var = prior.power
    for _ in range(outer):
        p_var = energy / m * x_var
        r_var = n / energy * (p_var + noise_var)
        gain, start = 1 / (squares + p_var / r_var), x
        for _ in range(inner):
            x, var = prior.denoise(v - r_var * q, r_var)
            z = (noise_var * (Av - p_var * s) + p_var * y) / (p_var + noise_var)
            q += (x - v) / r_var
            s += (z - Av) / p_var
            gap = np.sum((x - v) ** 2) + np.sum((z - Av) ** 2)
            target = x + r_var * q
            A_target = A @ target
            push = gain * (z + p_var * s - A_target)
            v, Av = target + push @ A, A_target + squares * push
            if gap <= tol**2 * (x @ x):
                break
        before, x_var = x_var, max(float(var.mean()), np.finfo(float).tiny ** 0.5)
        if np.sum((x - start) ** 2) <= tol**2 * (x @ x) and abs(x_var - before) <= 1e-3 * before:
            break
    return x
