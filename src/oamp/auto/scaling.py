"""Columns of uneven norms, which leave open what it means for the entries of x to be alike.

Either x itself follows one prior (the raw scale), or each column is in a unit of its own, and it
is x times the column's norm that does (the normalised scale).
"""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp._vectors import half, squared
from oamp.auto.candidate import Candidate
from oamp.linear.system import EMPTY, System, uneven
from oamp.priors import BernoulliGaussian
from oamp.priors.evidence import as_law, shares
from oamp.priors.learning import EMBernoulliGaussian
from oamp.status import Status

_REFIT_STEPS = 8
_RAW_BONUS = 1.0  # nats in favour of the caller's own units


@dataclass(frozen=True, eq=False)
class Scaling:
    """Runs take place on ``system``, whose columns are even. The prior is that of units · x.

    That system's unknowns are ``scales`` times the prior's. None stands for ones.
    """

    system: System
    scales: Array | None = None
    units: Array | None = None


def scalings(system: System) -> tuple[Scaling, Scaling | None]:
    """The raw scaling, and if A's columns are uneven, the normalised one."""
    if system.balanced is None:
        return Scaling(system), None
    even, norms = system.balanced
    live = norms > EMPTY * norms.max()
    units = np.where(live, norms, np.median(norms[live]))
    normalised = Scaling(even, None if live.all() else norms / units, units)
    return Scaling(even, norms), normalised if uneven(norms[live]) else None


def prefers_raw_scale(candidate: Candidate) -> bool:
    """Whether what a run on the normalised scale saw is likelier under a prior on the raw one."""
    estimate, prior, units = candidate.estimate, candidate.prior, candidate.units
    if units is None or not isinstance(prior, BernoulliGaussian):
        return False
    if candidate.status == Status.DIVERGED:
        return False
    r, tau = estimate.r.astype(np.result_type(estimate.r, float)), estimate.tau
    active = shares(r, tau, as_law(*prior._law))[0][1]

    def log_evidence(scale: Array) -> float:
        u, noise = r / scale, tau / scale**2
        # The entries seen most precisely say most of the slab's width.
        weight = active**2 * np.minimum(squared(r) / tau, 1e3)[0] + 1e-300
        slab = np.exp(np.sum(weight * np.log(squared(u) + noise)) / weight.sum())
        learner = EMBernoulliGaussian(first=(np.float64(prior.rho), slab))
        for _ in range(_REFIT_STEPS):
            learner.denoise(u, noise)
        jacobian = 2 * half(r) * np.log(scale).sum()
        return shares(u, noise, as_law(*learner.prior(0)._law))[1].sum() - jacobian

    return log_evidence(units) + _RAW_BONUS > log_evidence(np.ones_like(units))
