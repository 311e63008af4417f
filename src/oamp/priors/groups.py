"""Entries of x that are zero together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.priors.base import Prior
from oamp.priors.mixture import BernoulliGaussian, GaussianMixture, Mixture
from oamp.priors.nonnegative import NonNegative


@dataclass(frozen=True, eq=False)
class Groups:
    """A group number from zero up for each entry, and whether the rows of a batch share them."""

    labels: Array | None
    """None makes each entry a group."""
    joint: bool

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        assert self.labels is not None
        order = np.argsort(self.labels, kind="stable")
        return order, np.flatnonzero(np.diff(self.labels[order], prepend=-1))

    def pool(self, values: Array) -> Array:
        """Sums over each group of a batch, which is the last two axes."""
        values = self.across(values)
        if self.labels is None:
            return values
        order, starts = self._runs
        return np.add.reduceat(values[..., order], starts, axis=-1)

    def across(self, values: Array) -> Array:
        """Sums over the rows of a batch, if they share their groups."""
        return values.sum(axis=-2, keepdims=True) if self.joint else values

    def average(self, values: Array) -> Array:
        """The mean of N values over each entry's group."""
        if self.labels is None:
            return values
        return (np.bincount(self.labels, values) / np.bincount(self.labels))[self.labels]

    def spread(self, values: Array) -> Array:
        """Each group's value at each of its entries."""
        return values if self.labels is None else values[..., self.labels]


def as_groups(groups: ArrayLike | None, joint: bool, n: int, copies: int = 1) -> Groups | None:
    """The caller's arguments for n unknowns, which a run holds as ``copies`` parts each."""
    if not isinstance(joint, bool | np.bool_):
        raise TypeError(f"joint must be True or False, not {joint!r}")
    if groups is None:
        return (
            Groups(np.tile(np.arange(n), copies) if copies > 1 else None, True) if joint else None
        )
    hint = f"groups must hold one label for each of A's {n} columns"
    try:
        labels = np.asarray(groups)
        missing = np.flatnonzero(labels != labels)
        numbers = np.unique(labels, return_inverse=True)[1]
    except (TypeError, ValueError):
        raise ValueError(f"{hint}, and these must all be numbers or all be strings") from None
    if labels.shape != (n,):
        raise ValueError(f"{hint}, but has shape {labels.shape}")
    if missing.size:
        raise ValueError(f"{hint}, but has NaN at index {missing[0]}")
    return Groups(np.tile(numbers, copies), bool(joint))


def non_zero_part(law: Prior) -> tuple[float, Prior] | None:
    """The probability that x is not zero and its law if so, for a built-in prior."""
    if isinstance(law, BernoulliGaussian | NonNegative):
        return law.rho, replace(law, rho=1)
    if not isinstance(law, Mixture):
        return None
    weights, means, variances = law._law
    kept = (means != 0) | (variances > 0)
    if kept.all():
        return 1.0, law
    return weights[kept].sum(), GaussianMixture(weights[kept], means[kept], variances[kept])
