"""Measuring the noise of a scan, and the error of an estimate, without the truth."""

import numpy as np

from oamp._vectors import squared
from oamp.mri.sampling import aliased_axes
from oamp.operators.fourier import LocalMean, ifft, radius
from oamp.result import Array


class NoiseMeter:
    """Measures the outer half of a residual's samples over the flattest quarter of the image.

    The pixels are chosen from the inner samples, so the choice does not depend on the noise.
    At density p a pixel also holds p of its own unrecovered detail, which is little where the
    image is flat, and 1 − p of the mean detail that aliases onto it, which is taken off.
    """

    def __init__(self, samples: Array, mask: Array, density: Array) -> None:
        distance = radius(mask.shape)
        self._outer = mask & (distance >= np.median(distance[mask]))
        self._axes = aliased_axes(mask)
        self._odds = 1 / float(density[self._outer].mean()) - 1
        detail = squared(ifft(samples * np.float32(distance * (mask & ~self._outer)))).sum(axis=0)
        detail = LocalMean(mask.shape, 3)(detail)
        self._flat = detail <= np.quantile(detail, 0.25)

    def __call__(self, residual: Array) -> float:
        power = squared(ifft(residual * self._outer)).mean(axis=0) / float(self._outer.mean())
        level = float(power[self._flat].mean())
        excess = float((power.mean(axis=self._axes, keepdims=True) - power)[self._flat].mean())
        return min(max(level - self._odds * excess, 0.1 * level), level)


class HoldOut:
    """Samples kept from the first part of a run, to measure its error where nothing is sampled.

    They are spread evenly from the centre outwards, and are whole lines if the mask's are.
    Each stands for the (1 − p) / p frequencies near it that the mask leaves out.
    """

    def __init__(self, mask: Array, density: Array) -> None:
        axes = aliased_axes(mask)
        units = tuple(slice(None) if axis in axes else slice(1) for axis in (-2, -1))
        distance = radius(mask.shape)
        candidates = mask & (density < 0.9) & (distance[units] > 0.03)
        order = np.flatnonzero(candidates[units])
        order = order[np.argsort(distance[units].flat[order], kind="stable")]
        held = np.zeros_like(mask[units])
        held.flat[order[4::16] if len(axes) == 2 else order[2::7]] = True
        self.mask = np.broadcast_to(held, mask.shape)
        odds = 1 / density[self.mask] - 1
        self._weights = odds / odds.sum() * (1 - mask.mean())

    def __call__(self, residual: Array, noise_var: float) -> float:
        """The error per pixel of the estimate that left this (coils, h, w) residual."""
        return float((squared(residual[:, self.mask]) - noise_var).sum(axis=0) @ self._weights)
