"""The units of A's columns, which decide what it means for the entries of x to be alike."""

from dataclasses import dataclass, replace

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.linear.system import EMPTY, System, uneven
from oamp.methods.estimate import Estimate
from oamp.priors import BernoulliGaussian
from oamp.priors.evidence import as_law, half, shares
from oamp.priors.learning import EMBernoulliGaussian

_EM_STEPS = 8
_AS_GIVEN = 1.0  # nats in favour of the caller's own units


@dataclass(frozen=True, eq=False)
class Columns:
    """Runs take place on ``system``, whose columns are even. The prior is that of units · x.

    That system's unknowns are ``scales`` times the prior's. None stands for ones.
    """

    system: System
    scales: Array | None = None
    units: Array | None = None


def readings(system: System) -> tuple[Columns, Columns | None]:
    """A with x alike across entries, and if A's columns are uneven, with each in its own unit.

    In the second reading, it is once the columns have unit norm that the entries are alike.
    """
    if system.balanced is None:
        return Columns(system), None
    even, norms = system.balanced
    live = norms > EMPTY * norms.max()
    units = np.where(live, norms, np.median(norms[live]))
    own = Columns(even, None if live.all() else norms / units, units)
    return Columns(even, norms), own if uneven(norms[live]) else None


def prefers_given_units(estimate: Estimate, prior: BernoulliGaussian, units: Array) -> bool:
    """Whether an estimate of units · x looks more like one of an x that is itself alike."""
    r, tau = estimate.r.astype(np.result_type(estimate.r, float)), estimate.tau
    active = shares(r, tau, as_law(*prior._law))[0][1]

    def evidence(scale: Array) -> float:
        u, noise = r / scale, tau / scale**2
        # The entries seen most precisely say most of the slab's width.
        weight = active**2 * np.minimum(squared(r) / tau, 1e3)[0] + 1e-300
        slab = np.exp(np.sum(weight * np.log(squared(u) + noise)) / weight.sum())
        learner = EMBernoulliGaussian(first=(np.float64(prior.rho), slab))
        for _ in range(_EM_STEPS):
            learner.denoise(u, noise)
        jacobian = 2 * half(r) * np.log(scale).sum()
        return shares(u, noise, as_law(*learner.prior(0)._law))[1].sum() - jacobian

    return evidence(units) + _AS_GIVEN > evidence(np.ones_like(units))


def divided(estimate: Estimate, scales: Array | None) -> Estimate:
    """An estimate of scales · x as one of x."""
    if scales is None:
        return estimate
    scale = (1 / scales).astype(estimate.var.dtype)
    var = estimate.var * scale * scale
    r, tau, x = estimate.r * scale, estimate.tau / scales**2, estimate.x * scale
    return replace(estimate, r=r, tau=tau, x=x, var=var, mse=row_mean(var))
