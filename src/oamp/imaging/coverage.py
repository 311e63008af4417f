"""What can be said of y when each measurement sums some pixels, as a blur or a ray does."""

from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import lsqr

from oamp._types import Array
from oamp._vectors import squared
from oamp.operators import Operator

_REDUNDANT = 3.0  # measurements of each pixel, from which they can check each other
_LSQR_STEPS = 12
_SMOOTHING = 1.0  # pixels
_SLIGHT = 1e-3  # a pixel's weight, over the mean one, that is as good as none


class Coverage:
    """How the rows of A cover an image of this shape. A acts on it, or on each of its channels."""

    def __init__(self, A: Operator, shape: tuple[int, ...]) -> None:
        self._A, self._shape = A, (*shape[:2], -1)
        self._total = self._back(np.ones(A.shape[0]))
        self.additive = A.dtype.kind != "c" and self._total.min() > -0.01 * self._total.max()
        """Whether no pixel counts negatively."""

    def _back(self, values: Array) -> Array:
        return self._A.adjoint(values).real.reshape(self._shape)

    @cached_property
    def redundant(self) -> bool:
        """Whether A is additive, and several measurements see each pixel."""
        # For a pixel seen n times with one weight, these are n² and about n times its square.
        coherent, random = self._total, self._back(_signs(self._A.shape[0]))
        return bool(self.additive and squared(coherent).sum() > _REDUNDANT * squared(random).sum())

    @cached_property
    def blurs(self) -> bool:
        """Whether, at some lag along y, measurements of white noise correlate by over a half."""
        if not self.redundant:
            return False
        y = self._A.forward(_signs(self._A.shape[1]))
        size = scipy.fft.next_fast_len(len(y), real=True)
        covariances = scipy.fft.irfft(squared(scipy.fft.rfft(y - y.mean(), size)), size)
        return bool(covariances[1:].max(initial=0) > covariances[0] / 2)

    def beyond_any_image(self, values: Array) -> Array:
        """What some steps of least squares leave of (M,) values: the part that A hardly passes."""
        return values - self._A.forward(lsqr(self._A, values, 0, 0, 0, iter_lim=_LSQR_STEPS)[0])

    def at_pixels(self, values: Array) -> Array:
        """(h, w, channels or 1): the mean of positive values over what sees each pixel, smoothed.

        It is relative to their mean over all, which a pixel that nothing sees is given.
        """
        local, total = (
            np.maximum(gaussian_filter(part, _SMOOTHING, axes=(0, 1)), 0)
            for part in (self._back(values / values.mean()), self._total)
        )
        return (local + _SLIGHT * total.mean()) / (total + _SLIGHT * total.mean())

    def smoothed(self, counts: Array) -> Array:
        """Each count's mean with those that see the same pixels; the mean of all if A is signed."""
        if not self.additive:
            return np.full(len(counts), counts.mean())
        means = np.maximum(self._A.forward(self.at_pixels(counts).ravel()), 0)
        return means * (counts.mean() / means.mean())

    def spare(self, chosen: Array) -> Array:
        """The chosen measurements, less those that are most of what sees some pixel."""
        if not chosen.any():
            return chosen
        well_seen = self._total > self._total.mean() / 2
        lost = well_seen & (self._back(1.0 * chosen) > self._total / 2)
        return chosen & (self._A.forward(1.0 * lost.ravel()) <= _SLIGHT * self._total.mean())


def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], count)
