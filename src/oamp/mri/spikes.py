"""Spikes in k-space, which a loose contact makes and which stripe the whole image."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.noise import NoiseFit, reweight
from oamp.mri.sampling import opposite
from oamp.noise_law import NoiseLaw

T = TypeVar("T")

_RING = 100  # samples at about one distance from the centre, whose median residual is usual there
# The share of a sound sample's power that may be left unfitted: by maps that are a little off, and
# with one coil, by detail that nothing else bears out.
_UNFITTED, _UNFITTED_ALONE = 0.003, 0.02
_SUSPECT = 50  # times the usual squared residual: a smaller spike does no visible harm
# An isolated sample's power over that of its nearest neighbours, and over the mean in a window.
_OVER_NEAREST, _OVER_AROUND, _WINDOW = 16, 40, 9
_FEW = 4  # samples in that window, whose mean would be low by chance
_RESIDUAL = 0.01  # a usual residual beside its reading, at which `reweight` takes it for noise
_IGNORED = 10  # times the usual variance, from which a sample is left out


class Samples(NamedTuple):
    """A scan's M places in k-space, in the caller's order and units."""

    values: Array
    """(coils, M)."""
    measured: Array
    distances: Array
    """From the centre of k-space."""


def without_spikes(
    samples: Samples, first: NoiseFit[T], refit: Callable[[Array], NoiseFit[T] | None]
) -> tuple[T, NoiseLaw | None]:
    """The answer without the samples that are clearly outliers, if there are any, and the law.

    ``refit`` is told which of the M samples to ignore. A fit's values are (coils, M).
    """
    measured, unit = samples.measured, float(abs(samples.values).max())
    unfitted = _UNFITTED if len(samples.values) > 1 else _UNFITTED_ALONE

    def pool(values: Array) -> Array:
        """Coils share their spikes and much of their noise, so they count as one measurement."""
        return np.sqrt(squared(values / unit).mean(axis=0, dtype=float))

    def standardised(fit: NoiseFit[T]) -> NoiseFit[T]:
        """With a reading of one everywhere, and residuals in proportion to what is usual there."""
        misses = pool(samples.values - fit.fitted)
        usual = _usual(misses**2, samples) + unfitted * pool(fit.fitted) ** 2 + 1e-20
        return replace(fit, fitted=1 - _RESIDUAL * np.maximum(misses / np.sqrt(usual), 1))

    def again(variances: Array) -> NoiseFit[T] | None:
        fit = refit(measured & (variances > _IGNORED * variances[measured].min()))
        return standardised(fit) if fit and fit.converged else None

    start, ones = standardised(first), np.ones(len(measured), complex)
    if squared(1 - start.fitted)[measured].max() < _SUSPECT * _RESIDUAL**2:
        return first.answer, None
    return reweight(ones, start, again, measured=measured, may_grow=False)


def is_isolated(kspace: Array) -> Array:
    """Where (coils, h, w) k-space in FFT order far outweighs both its neighbours and its opposite.

    A fit can take up such a spike, as stripes in one coil's image or in the maps. But true stripes,
    in an object of limited size and smooth phase, would show in those other samples too.
    """
    power, adjacent = squared(kspace).sum(axis=0, dtype=float), np.arange(9).reshape(3, 3) != 4
    nearest = ndimage.maximum_filter(power, footprint=adjacent, mode="wrap")
    total, count = (
        _WINDOW**2 * ndimage.uniform_filter(part, _WINDOW, mode="wrap") - part
        for part in (power, 1.0 * (power > 0))
    )
    alone = power > _OVER_NEAREST * np.maximum(nearest, opposite(power))
    alone[0] = alone[:, 0] = False  # rows and columns of pixels put their energy on the axes
    return alone & (power * (count - _FEW) > _OVER_AROUND * abs(total))


def _usual(squares: Array, samples: Samples) -> Array:
    """For each measured sample, the median of the squares in its ring."""
    rows = np.flatnonzero(samples.measured)
    rows = rows[np.argsort(samples.distances[rows])]
    rings = np.pad(squares[rows], (0, -len(rows) % _RING), "reflect").reshape(-1, _RING)
    usual = np.zeros_like(squares)
    usual[rows] = np.median(rings, axis=1).repeat(_RING)[: len(rows)]
    return usual
