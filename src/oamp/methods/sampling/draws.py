"""What a sampler has learnt of the posterior, beyond each entry's mean and variance."""

from dataclasses import dataclass

from oamp._types import Array

LARGE = 3.0  # a slab is large for a column if it would add this many noise variances to y


@dataclass(frozen=True, eq=False)
class Draws:
    inclusion: Array
    """The probability that each entry is in a large slab; a smaller one is as good as zero."""
    deviations: Array
    scales: Array
    """With D = diag(scales) deviations, of shape (N, draws), the covariance of x is about DDᵀ."""
    supports: list[Array]
    """The large entries after each sweep."""
