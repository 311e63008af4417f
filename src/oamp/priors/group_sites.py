"""Sites under a shared support: a group is active or not on the evidence of all its entries."""

import numpy as np
from scipy.special import expit, log_ndtr, logit, softmax

from oamp._types import Array
from oamp._vectors import half, row_sum, squared
from oamp.message import Message
from oamp.priors.base import Prior
from oamp.priors.evidence import gaussian_log_ratio, log_ratio
from oamp.priors.groups import Groups, non_zero_part
from oamp.priors.learning import INERTIA, PSEUDO_COUNT, first_rho, seen_power, slab_width, typical
from oamp.priors.mixture import BernoulliGaussian, GaussianMixture
from oamp.priors.posterior import above_zero
from oamp.priors.site import PriorSite

LADDER = (10.0, 1.0, 0.1, 0.01, 0.001)
"""First widths of slab for groups of very different strengths, as multiples of the mean."""


class GroupSite(PriorSite):
    """A given prior, whose chance of zero is that of a whole group."""

    separable = False

    def __init__(self, prior: Prior, groups: Groups) -> None:
        super().__init__(prior)
        rho, self._slab = non_zero_part(prior) or (1.0, prior)
        if rho == 1:
            raise ValueError(
                "joint and groups need a built-in prior that can be zero, such as "
                f"BernoulliGaussian or NonNegative, or none at all; not {prior!r}"
            )
        self._odds, self._groups = logit(rho), groups

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        groups, (mean, var) = self._groups, self._slab._denoise_rows(r, tau)
        active = groups.spread(expit(self._odds + groups.pool(log_ratio(self._slab, r, tau))))
        var = active * (var + (1 - active) * squared(mean))
        return (active * mean).astype(r.dtype), var.astype(r.real.dtype)


class EMGroups(PriorSite):
    """Learns how many groups are zero, and how many are Gaussian of each of some ``widths``.

    Rows that share their groups share these too, each row's widths in proportion to its power.
    If ``positive``, the Gaussians are cut off at zero.
    """

    bayesian, gaussian, separable, learns = True, False, False, True

    def __init__(
        self,
        groups: Groups,
        ratio: float,
        widths: tuple[float, ...] = (1.0,),
        positive: bool = False,
    ) -> None:
        self._groups, self._rho, self._positive = groups, first_rho(ratio), positive
        self._widths = np.array(widths)[:, None, None]
        self._law: tuple[Array, Array] | None = None

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        """The slabs run along a new first axis."""
        groups = self._groups
        weights, slabs = self._used = self._law or self._first_law(r, tau)
        gains, ratios = slabs / (slabs + tau), gaussian_log_ratio(r, tau, slabs)
        means, spreads = gains * r, gains * tau
        if self._positive:
            width = np.sqrt(spreads)
            ratios, (first, second) = (
                ratios + np.log(2) + log_ndtr(means / width),
                above_zero(means / width),
            )
            means, spreads = width * first, spreads * second
        odds = groups.pool(ratios) + np.log(weights / (1 - weights.sum(0)))
        chances = softmax(np.concatenate([odds, np.zeros_like(odds[:1])]), axis=0)
        active, zero = groups.spread(chances[:-1]), groups.spread(chances[-1])
        x = np.sum(active * means, axis=0)
        var = np.sum(active * (spreads + squared(means - x)), axis=0) + zero * squared(x)
        counts = chances.sum(axis=-1, keepdims=True) + PSEUDO_COUNT
        self._law = counts[:-1] / counts.sum(axis=0), self._next_slabs(r, tau, slabs, active)
        return x.astype(r.dtype), var.astype(r.real.dtype)

    def _next_slabs(self, r: Array, tau: Array, slabs: Array, active: Array) -> Array:
        """Each slab's variance from the entries ``active`` in it, weighted by their precision."""
        groups, unit, gains = self._groups, self._power, slabs / (slabs + tau)

        def total(values: Array) -> Array:
            whole = np.broadcast_to(values, (len(slabs), *r.shape))
            return groups.across(whole).sum(axis=-1, keepdims=True)

        top = gains.max(axis=(1, 2) if groups.joint else 2, keepdims=True)
        weight = active * (gains / top) ** 2
        seen = total(weight * (squared(r) - tau) / unit) + INERTIA * slabs / unit
        seen, noise = seen / (total(weight) + INERTIA), 1 / self._mean(unit / typical(tau))
        return unit * slab_width(slabs / unit, seen, total(active) + PSEUDO_COUNT, noise)

    def _mean(self, column: Array) -> Array:
        return self._groups.across(column) / self._groups.across(np.ones_like(column))

    def _first_law(self, r: Array, tau: Array) -> tuple[Array, Array]:
        power = self._power * self._mean(seen_power(r, tau, self._power) / self._power)
        weights = np.full_like(self._widths, self._rho / len(self._widths))
        return weights, self._widths * power / self._rho

    def prior(self, row: int) -> Prior:
        weights, slabs = (part[:, row, 0] for part in np.broadcast_arrays(*self._used))
        if len(slabs) == 1:
            return BernoulliGaussian(weights[0], slabs[0])
        return GaussianMixture([1 - weights.sum(), *weights], [0] * (len(slabs) + 1), [0, *slabs])


def uneven_groups(x: Array, var: Array, groups: Groups) -> bool:
    """Whether the groups found in a batch differ in strength by more than chance allows."""
    square = squared(x) / np.maximum(row_sum(squared(x)), 1e-300)
    sizes = groups.pool(np.ones(x.shape))
    found = groups.pool(squared(x) / np.maximum(var, 1e-300)) > 2 * sizes
    if found.sum() < 2:
        return False
    square = square * groups.spread(found).sum(axis=1, keepdims=True)
    strengths, sizes = (groups.pool(square) / sizes)[found], sizes[found] * half(x)
    # Twice the log-likelihood ratio of a variance for each group is about χ², of mean one each.
    deviance = 2 * sizes * (strengths - 1 - np.log(strengths))
    return bool(deviance.mean() > 1.3 + 4 * (2 / deviance.size) ** 0.5)
