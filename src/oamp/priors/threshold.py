"""Soft thresholding."""

from dataclasses import dataclass

import numpy as np

from oamp._checks import variance
from oamp._types import Array, Numbers
from oamp.priors.base import Prior

_CANDIDATES = np.arange(0.25, 5, 0.02)


@dataclass(frozen=True)
class SoftThreshold(Prior):
    """Shrink each magnitude by ``threshold`` standard deviations of the noise.

    The default picks, at each iteration, the threshold that minimises Stein's unbiased risk
    estimate (SURE).
    """

    threshold: float | None = None
    bayesian = False

    def __post_init__(self) -> None:
        if self.threshold is not None:
            object.__setattr__(self, "threshold", variance(self.threshold, "threshold"))

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        r = np.asarray(r, np.result_type(np.asarray(r), 1.0))
        level = (self.tuned(r, noise_var).threshold or 0) * noise_var**0.5
        size = np.abs(r)
        kept = size > level
        cut = np.divide(level, size, out=np.ones_like(size), where=kept)
        slope = kept * (1 - cut / 2) if r.dtype.kind == "c" else kept
        return r * (1 - cut), (noise_var * slope).astype(size.dtype)

    def tuned(self, r: Array, noise_var: Numbers, weights: Array | None = None) -> "SoftThreshold":
        """The fixed threshold that this one uses on r, whose entries may be weighted."""
        if self.threshold is not None:
            return self
        size = np.abs(r).ravel() / noise_var**0.5
        weights = np.ones(size.size) if weights is None else weights
        bins = np.searchsorted(_CANDIDATES, size)

        def below(values: Array) -> Array:
            return np.cumsum(np.bincount(bins, values, len(_CANDIDATES) + 1))

        def above(values: Array) -> Array:
            sums = below(values)
            return sums[-1] - sums[:-1]

        risk = below(weights * size**2)[:-1] + (_CANDIDATES**2 + 2) * above(weights)
        if np.iscomplexobj(r):
            risk -= _CANDIDATES * above(weights / np.maximum(size, _CANDIDATES[0]))
        # A soft minimum: the exact one jumps between near ties, and the iteration never settles.
        softness = 4 * weights.sum() / size.size
        share = np.exp((risk.min() - risk) / softness)
        return SoftThreshold(float(share @ _CANDIDATES / share.sum()))
