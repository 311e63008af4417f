"""Beliefs under a shared groups: a group is active or not on the evidence of all its entries."""

import numpy as np
from scipy.special import expit, logit, softmax

from oamp._types import Array
from oamp._vectors import row_sum, squared
from oamp.message import Message
from oamp.priors.base import Prior
from oamp.priors.evidence import gaussian_log_ratio, half, log_ratio
from oamp.priors.groups import Groups, non_zero_part
from oamp.priors.learning import PSEUDO_COUNT, seen_power, slab_width, typical
from oamp.priors.mixture import BernoulliGaussian, GaussianMixture
from oamp.priors.site import PriorSite

_INERTIA = 1e-3  # the entries' worth of its old width that an empty slab keeps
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
    """

    bayesian, gaussian, separable = True, False, False

    def __init__(self, groups: Groups, ratio: float, widths: tuple[float, ...] = (1.0,)) -> None:
        self._groups, self._rho = groups, min(0.35 * ratio, 0.5)
        self._widths = np.array(widths)[:, None, None]
        self._law: tuple[Array, Array] | None = None

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        # Slabs run along a new first axis.
        groups, unit = self._groups, self._power
        weights, slabs = self._used = self._law or self._first_law(r, tau)
        odds = groups.pool(gaussian_log_ratio(r, tau, slabs)) + np.log(
            weights / (1 - weights.sum(0))
        )
        chances = softmax(np.concatenate([odds, np.zeros_like(odds[:1])]), axis=0)
        gains, square, active = slabs / (slabs + tau), squared(r), groups.spread(chances[:-1])
        gain = np.sum(active * gains, axis=0)
        doubt = np.sum(active * (gains - gain) ** 2, axis=0) + groups.spread(chances[-1]) * gain**2

        def total(values: Array) -> Array:
            return groups.across(np.broadcast_to(values, (len(slabs), *r.shape))).sum(-1)[..., None]

        counts = chances.sum(axis=-1, keepdims=True) + PSEUDO_COUNT
        weight = (
            active * (gains / gains.max(axis=(1, 2) if groups.joint else 2, keepdims=True)) ** 2
        )
        seen = (total(weight * (square - tau) / unit) + _INERTIA * slabs / unit) / (
            total(weight) + _INERTIA
        )
        noise = 1 / self._mean(unit / typical(tau))
        slabs = unit * slab_width(slabs / unit, seen, total(active) + PSEUDO_COUNT, noise)
        self._law = counts[:-1] / counts.sum(axis=0), slabs
        return (gain * r).astype(r.dtype), (gain * tau + doubt * square).astype(r.real.dtype)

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
