"""Measuring the noise of a scan, and the error of an estimate, without the truth."""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.sampling import aliased_axes, opposite
from oamp.operators.fourier import LocalMean, ifft, radius

_FLAT, _WINDOW = 0.25, 3  # a scan has this much background or plain tissue, judged over ± pixels
_LEAST = 0.1  # taking off the aliased detail is a difference, and may not take everything
_DENSE, _CENTRE = 0.9, 0.03  # samples this dense, or this central, stand for no missing ones
_SYMMETRIC = 0.9  # of the samples have their opposite in spokes or regular lines, but not by chance
# By the number of aliased axes: the first to be held out, and the period. Lines are few, so more.
_HELD = {2: (4, 16), 1: (2, 7)}


class NoiseMeter:
    """Measures the outer half of a residual's samples over the flattest quarter of the image.

    The pixels are chosen from the inner samples, so the choice does not depend on the noise.
    At density p a pixel also holds p of its own unrecovered detail, which is little where the
    image is flat, and 1 − p of the mean detail that aliases onto it, which is taken off.
    """

    def __init__(self, samples: Array, mask: Array, density: Array) -> None:
        distance = radius(mask.shape)
        self.outer = mask & (distance >= np.median(distance[mask]))
        self._axes = aliased_axes(mask)
        self._odds = 1 / float(density[self.outer].mean()) - 1
        detail = squared(ifft(samples * np.float32(distance * (mask & ~self.outer)))).sum(axis=0)
        detail = LocalMean(mask.shape, _WINDOW)(detail)
        self._flat = detail <= np.quantile(detail, _FLAT)

    def __call__(self, residual: Array) -> float:
        power = squared(ifft(residual * self.outer)).mean(axis=0) / float(self.outer.mean())
        level = float(power[self._flat].mean())
        excess = float((power.mean(axis=self._axes, keepdims=True) - power)[self._flat].mean())
        return min(max(level - self._odds * excess, _LEAST * level), level)


class HoldOut:
    """Samples kept from the first part of a run, to measure its error where nothing is sampled.

    They are spread evenly from the centre outwards, and are whole lines if the mask's are.
    Each stands for the (1 − p) / p frequencies near it that the mask leaves out, as far as
    ``reach`` goes. Another ``turn`` holds out others, and None none.
    """

    def __init__(self, mask: Array, density: Array, reach: Array, turn: int | None) -> None:
        axes = aliased_axes(mask)
        units = tuple(slice(None) if axis in axes else slice(1) for axis in (-2, -1))
        distance = radius(mask.shape)
        candidates = mask & (density < _DENSE) & (distance[units] > _CENTRE)
        order = np.flatnonzero(candidates[units])
        order = order[np.argsort(distance[units].flat[order], kind="stable")]
        held = np.zeros_like(mask[units])
        # Where no missing sample has its opposite, a held one must not have it either.
        paired = (candidates & opposite(mask)).sum() > _SYMMETRIC * candidates.sum()
        first, period = _HELD[len(axes)]
        if turn is not None:
            held.flat[order[(first + turn) % period :: period * (1 + paired)]] = True
        held |= opposite(held) & paired
        self.mask = held & mask
        odds = 1 / density[self.mask] - 1
        self.weight = float(odds.sum())
        """How many missing samples the held ones stand for."""
        self._weights = odds / odds.sum() * (reach - mask).mean()

    def __call__(self, residual: Array, noise_var: float) -> float:
        """The error per pixel of the estimate that left this (coils, h, w) residual."""
        return float((squared(residual[:, self.mask]) - noise_var).sum(axis=0) @ self._weights)
