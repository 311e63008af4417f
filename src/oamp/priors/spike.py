"""The posterior under a spike and a slab, the default prior. Short vectors need no compiler."""

import numpy as np

from oamp._types import Array
from oamp._vectors import SHORT, half, inner, plain, row_sum, squared
from oamp.priors.posterior import mixture_posterior
from oamp.priors.sums import MASS, SPREAD, WEIGHT2


def spike_and_slab(
    r: Array, tau: Array, rho: Array, slab: Array, positive: bool = False
) -> tuple[Array, ...]:
    """The posterior mean and variance, then sums over each row to learn from.

    With p the probability of the slab and w proportional to 1 / (slab + τ²), the sums are Σp,
    Σpw² and Σpw²(|r|² − τ²). They and the parameters are (K, 1), or scalars for one row.
    If ``positive``, the slab is cut off at zero.
    """
    if r.size > SHORT or positive:
        column = np.ones((len(r), 1))
        weights, variances = column * [1, 0] + rho * np.array([-1, 1]), column * [0, 1] * slab
        x, var, sums = mixture_posterior(r, column * tau, weights, 0 * weights, variances, positive)
        wanted = MASS, WEIGHT2, SPREAD
        return x, var, *(plain(sums[:, 1:, which]) for which in wanted)
    exact = r if r.dtype.char in "dD" else r.astype(np.result_type(r, float))
    h, square, gain = half(r), squared(exact), slab / (slab + tau)
    against = np.exp(square * (-h * gain / tau)) * ((1 - rho) / rho * (1 + slab / tau) ** h)
    p = np.reciprocal(against + 1.0)
    passed, mass = p * gain, plain(row_sum(p))
    x, var = passed * r, passed * (against * passed * square + tau)
    if exact is not r:
        x, var = x.astype(r.dtype), var.astype(r.real.dtype)
    if tau.shape[1:] <= (1,):
        return x, var, mass, mass, plain(inner(p, square)) - mass * tau
    p *= (gain / gain.max(axis=1, keepdims=True)) ** 2
    return x, var, mass, plain(row_sum(p)), plain(inner(p, square - tau))
