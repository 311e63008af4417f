"""Expectation propagation with a variance for each entry."""

from dataclasses import dataclass

import numpy as np

from oamp._checks import positive
from oamp._types import Array
from oamp._vectors import row_mean
from oamp.linear.banded_cavity import BandedCavityStep
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import Problem
from oamp.message import Message, Posterior, extrinsic, extrinsic_var
from oamp.methods.loop import Steps, iterate
from oamp.methods.updates import WIDEST, Damping
from oamp.priors.site import PriorSite

_MOST_GROWTH = 3  # the factor by which a variance may grow in one iteration


@dataclass(frozen=True)
class EP:
    """Expectation propagation (Minka 2001): OAMP with a variance for each entry of x.

    It copes with correlated or uneven columns and with tiny problems, at the price of a
    Cholesky factorisation, O(M²N), in every iteration. ``damping`` is the share of each new
    message to take; the default adapts.
    """

    damping: float | None = None
    _first_damping = 0.8

    def __post_init__(self) -> None:
        if self.damping is not None:
            positive(self.damping, "damping", 1)

    def _iterate(self, problem: Problem, site: PriorSite, damping: Damping) -> Steps:
        if not site.bayesian:
            raise ValueError("EP needs posterior variances, which a mere denoiser does not give")
        linear = (CavityStep if problem.system.band is None else BandedCavityStep)(problem)
        first = problem.first_guess(site.start)
        s = Message(first.mean.astype(linear.dtype), np.broadcast_to(first.var, first.mean.shape))
        return iterate(
            linear, site, MomentMatching(damping, problem.least_var), s, problem.measured
        )


@dataclass
class MomentMatching:
    """The `MessageUpdate` with a variance for each entry.

    It damps the posterior's mean and variance, then finds the message that would give them. A
    posterior wider than the noise would take a negative variance: it gets a large one instead,
    and its mean is still matched.
    """

    damping: Damping
    least_var: Array
    by_row = ("least_var",)

    def __call__(self, old: Message, given: Message, post: Posterior) -> Message:
        new, r, tau = self.damping.share, given.mean, given.var
        gain = old.var / (old.var + tau)
        x = new * post.mean + (1 - new) * (old.mean + gain * (r - old.mean))
        slope = new * _feasible(post.var / tau) + (1 - new) * gain
        # Variances grow slowly, or near-duplicate columns would all take up the same residual.
        var = np.minimum(extrinsic_var(tau, slope), _MOST_GROWTH * old.var + tau) + self.least_var
        return Message(extrinsic(r, x, var / (var + tau)), var)


def _feasible(share: Array) -> Array:
    """Posterior variances as shares of the noise, capped below one with their sum kept.

    Merely capping them would understate the error, and a run with too few measurements would
    then drift to a wrong x that fits y exactly. Shares far above one come from near-duplicate
    columns and say nothing about the other entries, so only up to three is shared out.
    """
    capped = np.minimum(share, WIDEST)
    room = WIDEST - capped
    excess = row_mean(np.minimum(share, 3) - capped)
    return capped + room * np.minimum(excess / (row_mean(room) + 1e-12), 1)
