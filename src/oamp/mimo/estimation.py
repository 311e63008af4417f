"""Channel estimation on an OFDM grid, from the pilots alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import check_finite, fits_in_memory
from oamp._one_thread import one_blas_thread
from oamp._threads import split
from oamp._types import Array
from oamp.mimo._arrays import as_numbers, broadcasts_to, is_single
from oamp.mimo.pilots import coupled_streams, patterns
from oamp.mimo.profiles import Regression, first_profiles, learn, learn_beams

_BEAMS = 16  # from this many antennas on, a profile for each beam gains more than it overfits
_LEAST_NOISE = 1e-6  # of the power received: the error variances of less noise are lost to rounding
_FAINTEST = 0.03  # the least share of the power received that is at first taken for signal
_BYTES_AT_ONCE = 2**22  # the rough size of the largest array for the slots in hand


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """Both arrays have shape (..., antennas, streams, symbols, subcarriers)."""

    h: Array
    """The channel's posterior mean."""
    var: Array
    """The variance of its error, E|true − h|²."""


def estimate_channel(y: ArrayLike, pilots: ArrayLike, noise_var: ArrayLike) -> ChannelEstimate:
    """Estimate the channel on every cell of an OFDM grid, with no covariances to supply.

    Each stream's delay and Doppler profiles are learnt from the pilots of its slot, by sparse
    Bayesian learning, and give the linear minimum mean-square error estimate.

    Parameters
    ----------
    y
        The grids received, (..., antennas, symbols, subcarriers), with the subcarriers in order of
        frequency and evenly spaced. Cells with no pilot at all are ignored.
    pilots
        (streams, symbols, subcarriers), zero where a stream sends none. Streams may share cells,
        as under cover codes. A cell with a pilot must carry no stream's data.
    noise_var
        E|n|² in a cell: a number, one for each slot (...), or each antenna (..., antennas).

    Examples
    --------
    >>> import numpy as np
    >>> from oamp.mimo import estimate_channel
    >>> h = np.exp(-2j * np.pi * 0.03 * np.arange(48))  # one path, 3% of a symbol late
    >>> pilots = np.zeros((1, 14, 48))
    >>> pilots[0, [2, 11], ::4] = 1
    >>> found = estimate_channel(h * pilots, pilots, 1e-4)
    >>> found.h.shape, bool(abs(found.h - h).max() < 0.02)
    ((1, 1, 14, 48), True)
    """
    y, pilots = as_numbers(y, "y"), as_numbers(pilots, "pilots")
    _check_grids(y, pilots)
    noise = _noise_by_antenna(as_numbers(noise_var, "noise_var"), y.shape[:-2])
    shape, slots = (*y.shape[:-2], *pilots.shape), y.reshape(len(noise), *y.shape[-3:])
    dtype = np.dtype(np.complex64 if is_single(y) else np.complex128)
    fits_in_memory(1.5 * math.prod(shape) * dtype.itemsize, "the channel estimate")
    h = np.empty((len(slots), *shape[-4:]), dtype)
    var = np.empty_like(h.real)
    with one_blas_thread:
        for estimator in _estimators(pilots.astype(complex).tobytes(), pilots.shape):
            estimator.run(slots, noise, h, var)
    return ChannelEstimate(h.reshape(shape), var.reshape(shape))


@lru_cache(maxsize=2)
def _estimators(key: bytes, shape: tuple[int, ...]) -> list[_Estimator]:
    """Those of these pilots. They are kept, for a receiver that takes one slot at a time."""
    pilots = np.frombuffer(key, complex).reshape(shape)
    return [_Estimator(pilots, streams) for streams in coupled_streams(pilots)]


class _Estimator:
    """The estimator of some streams that share no cell with the others."""

    def __init__(self, pilots: Array, streams: Array) -> None:
        own = pilots[streams]
        self._streams, self._used = streams, own.any(axis=0)
        self._unit = np.abs(own).max()
        self._patterns = patterns(own / self._unit)
        self._first = first_profiles(self._patterns)
        self._regressions = [Regression(each) for each in self._patterns]
        self._energy = np.sum(np.abs(own / self._unit) ** 2) / self._used.sum()

    def run(self, y: Array, noise: Array, h: Array, var: Array) -> None:
        """Fill in these streams for all slots: a few at a time, and on threads."""
        antennas = y.shape[1]
        beams = antennas if antennas >= _BEAMS else 1
        cells = max(len(each.symbol) for each in self._patterns)
        step = _BYTES_AT_ONCE // (16 * max(beams * cells**2, y[:1].size) * len(self._streams)) + 1

        def part(start: int, stop: int) -> None:
            for first in range(start, stop, step):
                slots = slice(first, min(first + step, stop))
                self._estimate(y[slots], noise[slots], beams, h[slots], var[slots])

        split(part, len(y))

    def _estimate(self, y: Array, noise: Array, beams: int, h: Array, var: Array) -> None:
        with np.errstate(over="ignore"):
            power = np.mean(np.abs(y[..., self._used].astype(complex)) ** 2, axis=-1)
        if not np.isfinite(power).all():
            raise ValueError("y contains NaN, infinity or numbers beyond 1e150 in a pilot's cell")
        noise = np.maximum(noise, _LEAST_NOISE * power)
        deviation = np.sqrt(noise, where=noise > 0, out=np.ones_like(noise))
        cells = [each.cut(y) / deviation[:, None, None] for each in self._patterns]

        received = [each.reshape(len(y), 1, each.shape[1], -1) for each in cells]
        total = np.mean(power / deviation**2, axis=1, keepdims=True)
        snr = np.maximum(total - 1, _FAINTEST * total) / self._energy
        profiles = learn(self._regressions, received, self._first.scaled(snr))
        if beams > 1:
            received = [np.moveaxis(np.fft.fft(each, norm="ortho"), -1, 1) for each in cells]
            profiles = learn_beams(self._regressions, received, profiles)

        scale = np.sqrt(noise)[..., None, None] / self._unit
        for regression, own in zip(self._regressions, received, strict=True):
            found = regression.pattern.windows, *regression.posterior(profiles, own)
            for window, mean, spread in zip(*found, strict=True):
                mean = np.fft.ifft(mean[:, :, 0], axis=1, norm="ortho") if beams > 1 else mean[:, 0]
                spread = spread.mean(axis=1, keepdims=True)
                for k, stream in enumerate(self._streams):
                    h[:, :, stream, *window.rectangle] = scale * mean[:, :, k]
                    var[:, :, stream, *window.rectangle] = scale**2 * spread[:, :, k]


def _check_grids(y: Array, pilots: Array) -> None:
    if pilots.ndim != 3 or not pilots.size:
        raise ValueError(
            f"pilots must have shape (streams, symbols, subcarriers), not {pilots.shape}"
        )
    if y.ndim < 3 or y.shape[-2:] != pilots.shape[1:] or not y.shape[-3]:
        raise ValueError(
            f"y must have shape (..., antennas, {pilots.shape[1]}, {pilots.shape[2]}) to match "
            f"pilots of shape {pilots.shape}, not {y.shape}"
        )
    check_finite(pilots, "pilots")
    if len(silent := np.flatnonzero(~pilots.any(axis=(1, 2)))):
        raise ValueError(
            f"stream {silent[0]} has no pilots, so its channel cannot be estimated: "
            f"pilots[{silent[0]}] is zero everywhere"
        )


def _noise_by_antenna(noise: Array, shape: tuple[int, ...]) -> Array:
    """The variances as (slots, antennas), for a y whose leading axes have this shape."""
    if np.iscomplexobj(noise):
        raise TypeError("noise_var must be real")
    if not ((noise >= 0) & np.isfinite(noise)).all():
        raise ValueError("noise_var must be finite and not negative")
    by_antenna = noise if noise.ndim >= len(shape) else noise[..., None]
    if not broadcasts_to(by_antenna.shape, shape):
        raise ValueError(
            f"noise_var of shape {noise.shape} must be a number, one for each slot {shape[:-1]}, "
            f"or one for each slot and antenna {shape}"
        )
    return np.broadcast_to(by_antenna, shape).astype(float).reshape(-1, shape[-1])
