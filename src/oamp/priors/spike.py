"""The posterior under a spike and a slab, which is the default and so must start at once."""

import numpy as np

from oamp._vectors import SHORT, inner, plain, row_sum, squared
from oamp.result import Array


def spike_and_slab(r: Array, tau: Array, rho: Array, slab: Array) -> tuple[Array, ...]:
    """The posterior mean and variance, then sums over each row to learn from.

    With p the probability of the slab and w proportional to 1 / (slab + τ²), the sums are Σp,
    Σpw² and Σpw²(|r|² − τ²). They and the parameters are `plain` columns.
    """
    if r.size > SHORT:
        from oamp.priors import kernels

        column = np.ones((len(r), 1))
        weights, variances = column * [1, 0] + rho * np.array([-1, 1]), column * [0, 1] * slab
        x, var, sums = kernels.posterior(r, column * tau, weights, 0 * weights, variances)
        wanted = kernels.MASS, kernels.WEIGHT2, kernels.SPREAD
        return x, var, *(plain(sums[:, 1:, which]) for which in wanted)
    half, square = (
        1.0 if r.dtype.kind == "c" else 0.5,
        squared(r.astype(np.result_type(r, float), copy=False)),
    )
    gain = slab / (slab + tau)
    against = np.exp(square * (-half * gain / tau)) * ((1 - rho) / rho * (1 + slab / tau) ** half)
    p = 1 / (1 + against)
    passed = p * gain
    var = (passed * (tau + against * passed * square)).astype(r.real.dtype, copy=False)
    x, mass = (passed * r).astype(r.dtype, copy=False), plain(row_sum(p))
    if tau.shape[1:] <= (1,):
        return x, var, mass, mass, plain(inner(p, square)) - mass * tau
    p *= (gain / gain.max(axis=1, keepdims=True)) ** 2
    return x, var, mass, plain(row_sum(p)), plain(inner(p, square - tau))
