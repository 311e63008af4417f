"""What a sampler has learnt of the posterior, beyond each entry's mean and variance."""

from dataclasses import dataclass

from oamp._types import Array

LARGE = 3.0  # a slab is large for a column if it would add this many noise variances to y


@dataclass(frozen=True, eq=False)
class Draws:
    """An entry is *large* if its slab is: one in a narrower slab is as good as zero."""

    inclusion: Array
    """The probability that each entry is large, (N,)."""
    deviations: Array
    """Recent draws of x less their mean, (N, draws), in single precision and arbitrary units."""
    scales: Array
    """With D = diag(scales) deviations, the covariance of x is about DDᴴ."""
    supports: list[Array]
    """The indices of the large entries after each sweep of each chain."""
