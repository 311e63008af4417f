"""The sampler's prior: a spike at zero and Gaussian slabs whose shares may be learnt.

Fixed variances on a geometric grid with unknown shares are the prior of adaptive shrinkage
(Stephens, "False discovery rates: a new deal", 2017). The shares are drawn by stick-breaking.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from oamp._types import Array

_RATIO = 4.0  # between the variances of successive slabs
_SHAPE, _RATE = 0.25, 2.0  # of the gamma law of each slab's share of y: an eighth on average
_FAINTEST = 12.0  # of a few effects, the least adds this many times y's power: 3.5 standard errors


@dataclass(frozen=True, eq=False)
class Slabs:
    """A spike and K slabs, whose shares are known unless ``beta`` is given."""

    widths: Array
    """The variances, (K + 1,): zero for the spike, and then rising."""
    shares: Array
    """The share of x's entries in each, (K + 1,), or where the chains start if it is learnt."""
    beta: tuple[Array | float, Array] | None = None
    """From the widest down, slab k takes a part of what is left that is Beta(a[k], b[k])."""

    @classmethod
    def learnt(cls, widths: Array, a: float, b: Array) -> Self:
        """Slabs of these K rising variances, each with a share from Beta(a, b[k])."""
        shares = a / (b + len(widths) * a)
        return cls(np.r_[0, widths], np.r_[1 - shares.sum(), shares], (a, b))

    def draw_shares(self, counts: Array, rng: np.random.Generator) -> Array:
        """The shares, given how many entries each part holds. Both are (..., K + 1)."""
        if self.beta is None:
            return np.broadcast_to(self.shares, counts.shape).copy()
        a, b = self.beta
        taken = rng.beta(a + counts[..., 1:], b + counts.cumsum(axis=-1)[..., :-1])
        shares = np.ones(counts.shape)
        shares[..., :-1] = np.cumprod(1 - taken[..., ::-1], axis=-1)[..., ::-1]
        shares[..., 1:] *= taken
        return np.maximum(shares, 1e-100)


def default_slabs(energies: Array, m: int, power: float, gross: float = 1.0) -> Slabs:
    """From so narrow that all columns together add little to y, to wider than y itself.

    ``energies`` are the squared norms of A's N columns, and y has ``m`` entries of this mean
    ``power``. Columns much alike can need large terms that cancel. If the terms' energies add up
    to ``gross`` times y's, the slabs reach that much further.
    """
    n, energies = len(energies), energies[energies > 0]
    low, high = np.log([max(m, n), gross * energies.mean() / energies.min()]) / np.log(_RATIO)
    # What one typical column in each slab adds to y, as a share of y's energy.
    sizes = _RATIO ** np.arange(-np.ceil(low), np.round(high) + 2)
    return Slabs.learnt(sizes * power * m / energies.mean(), _SHAPE, 1 + _RATE * n * sizes / gross)


def few_slabs(energies: Array, m: int, power: float) -> Slabs:
    """For a few effects and nothing else: no slab so narrow that it could hide one.

    Each slab expects one member. The arguments are those of `default_slabs`.
    """
    n, typical = len(energies), energies[energies > 0].mean()
    count = max(int(np.ceil(np.log(m / _FAINTEST) / np.log(_RATIO))), 0) + 1
    widths = _FAINTEST * _RATIO ** np.arange(count) * power / typical
    return Slabs.learnt(widths, 1.0, np.full(count, 1.0 + n))
