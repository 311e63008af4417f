"""A Gaussian model of fading, whose delay and Doppler profiles are learnt from the pilots.

Each stream's channel is stationary over the grid. Its covariance is the product of the Fourier
transforms of two power profiles, one over Doppler shifts and one over delays, whose points are
learnt as in sparse Bayesian learning over many vectors (M-SBL; Wipf and Rao, 2007), by MacKay's
fixed-point update. Powers are in units of the noise that was given. The noise is learnt in the same
way, but never falls below that.

The cells received under a pattern have shape (slots, beams, M, draws), and profiles lead with the
same two axes. Each draw is one window of one beam. Until `learn_beams` all antennas share their
profiles, and count as further draws of a single beam.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import fft
from scipy import sparse
from scipy.fft import next_fast_len
from scipy.linalg import lapack
from scipy.ndimage import gaussian_filter

from oamp._types import Array
from oamp.mimo.pilots import Pattern

_UPDATES = 7  # more fit the noise as much as the channel
_SHAPED = 5  # of them are followed by `_one_hump`
_OVERSAMPLING = 16, 6  # the points of the Doppler and the delay profile in a cell of resolution
_EARLY = 0.2  # the share of the range of delays that lies before zero, for errors of timing
# The first profiles, in cycles per cell. Delays fall off within a quarter of a usual cyclic prefix,
# and Doppler shifts beyond those of town traffic. Their tails let the updates find any others.
_USUAL_DELAY, _USUAL_DOPPLER, _TAIL = 0.015, 0.002, 1e-4
_FIRST_NOISE = 0.01  # of the signal. From below, the tails would take up any unstated noise first
_POOLED = 1.0, 0.25  # the beams, and the cells of resolution in delay, over which a beam learns
_INERTIA = 0.1  # the weight of the common profile in a beam's, in paths per cell of resolution
_TINY = 1e-100


@dataclass(frozen=True)
class Profiles:
    """Powers at k/K cycles per cell, (..., streams, K). The Doppler profile sums to 1."""

    doppler: Array
    delay: Array
    noise: Array
    """Its variance, (...)."""

    def scaled(self, power: Array) -> Profiles:
        """These profiles for each of several powers, whose axes then lead."""
        noise, power = np.maximum(power * self.noise, 1), power[..., None, None]
        return Profiles(np.ones_like(power) * self.doppler, power * self.delay, noise)

    @cached_property
    def time(self) -> Array:
        """The correlation between symbols, by lag. Negative lags count from the end."""
        return fft.fft(self.doppler)

    @cached_property
    def frequency(self) -> Array:
        """The covariance between subcarriers, likewise."""
        return fft.fft(self.delay)


class Regression:
    """The M cells of one pattern as a regression on the channels of all its streams at once."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, (streams, self._size) = pattern, pattern.pilots.shape
        (self._dt, t), (self._df, f) = (
            np.unique((places[:, None] - places).ravel(), return_inverse=True)
            for places in (pattern.symbol, pattern.subcarrier)
        )
        self._lags = streams, len(self._dt), len(self._df)
        lags = np.ravel_multi_index((np.arange(streams), t[:, None], f[:, None]), self._lags)
        products = pattern.pilots.T[:, None] * pattern.pilots.T.conj()
        self._to_cells = sparse.csr_array(
            (products.ravel(), lags.ravel(), np.arange(0, lags.size + 1, streams)),
            shape=(self._size**2, np.prod(self._lags)),
        )
        """From each stream's covariance at each pair of lags to that of each pair of cells."""
        self._to_lags = self._to_cells.T.conj()

    def precision(self, profiles: Profiles) -> Array:
        """The inverse of the cells' covariance, (..., M, M)."""
        by_lag = profiles.time[..., self._dt, None] * profiles.frequency[..., None, self._df]
        inverses = np.empty((*by_lag.shape[:-3], self._size, self._size), complex)
        noise = np.broadcast_to(profiles.noise, inverses.shape[:-2])
        for place in np.ndindex(inverses.shape[:-2]):
            covariance = self._to_cells @ by_lag[place].ravel()
            covariance[:: self._size + 1] += noise[place]
            root, _ = lapack.zpotrf(covariance.reshape(self._size, -1).T, lower=1, overwrite_a=1)
            half, _ = lapack.zpotri(root, lower=1, overwrite_c=1)
            np.add(half.T, half.conj(), out=inverses[place])
        np.einsum("...ii->...i", inverses)[...] /= 2
        return inverses

    def gradient(self, matrix: Array, profiles: Profiles) -> Array:
        """That of tr(matrix · covariance) in the Doppler and delay profiles and the noise."""
        sums = np.array([self._to_lags @ each for each in matrix.reshape(-1, self._size**2)])
        sums = sums.reshape(*matrix.shape[:-2], *self._lags)
        time, frequency = (
            np.zeros((*sums.shape[:-2], each.shape[-1]), complex)
            for each in (profiles.doppler, profiles.delay)
        )
        time[..., self._dt] = np.vecdot(sums, profiles.frequency[..., None, self._df])
        frequency[..., self._df] = np.vecdot(sums.mT, profiles.time[..., None, self._dt])
        trace = np.einsum("...ii", matrix)[..., None, None].repeat(self._lags[0], axis=-2)
        return np.concatenate([fft.fft(time), fft.fft(frequency), trace], axis=-1).real

    def posterior(self, profiles: Profiles, cells: Array) -> tuple[list[Array], list[Array]]:
        """The channel's mean and variance where each window serves.

        They are (..., antennas, streams, symbols, subcarriers), and the same without antennas.
        """
        pattern, precision = self.pattern, self.precision(profiles)
        reach = pattern.reach(0), pattern.reach(1)
        pilot_symbols, symbol = np.unique(pattern.symbol, return_inverse=True)
        runs = [slice(*np.searchsorted(symbol, [a, a + 1])) for a in range(len(pilot_symbols))]
        # The channel's covariance with a cell is that between their symbols, times `across`.
        along = profiles.time[..., reach[0][:, None] - pilot_symbols]
        across = profiles.frequency[..., reach[1][:, None] - pattern.subcarrier]
        across = across * pattern.pilots[:, None].conj()

        explained = 0.0
        for a, run in enumerate(runs):
            products = (across[..., run] @ precision[..., None, run, :]) * across.conj()
            by_symbol = np.add.reduceat(products, [each.start for each in runs], axis=-1)
            explained += ((along[..., a, None] * along.conj()) @ by_symbol.mT).real
        var = np.maximum(profiles.delay.sum(axis=-1)[..., None, None] - explained, 0)

        means, variances = [], []
        weights = np.split((precision @ cells).mT[..., None, :, :], len(pattern.windows), axis=-2)
        for window, own in zip(pattern.windows, weights, strict=True):
            rows, columns = window.serves[0] - reach[0][0], window.serves[1] - reach[1][0]
            parts = [own[..., run] @ across[..., columns, run].mT for run in runs]
            mean = along[..., None, rows, :] @ np.stack(parts, axis=-2)
            means.append(mean.swapaxes(-3, -4))
            variances.append(var[..., rows[:, None], columns])
        return means, variances


def first_profiles(patterns: list[Pattern]) -> Profiles:
    """Profiles of power 1, over all the shifts and delays that the pilots can tell apart."""
    fullest = max(patterns, key=lambda each: len(each.symbol))
    periods = fullest.alias_period(0), fullest.alias_period(1)
    sizes = [
        next_fast_len(_OVERSAMPLING[axis] * max(len(each.reach(axis)) for each in patterns))
        for axis in (0, 1)
    ]
    shifts = np.abs(fft.fftfreq(sizes[0]))
    doppler = (shifts <= periods[0] / 2) / (1 + shifts / _USUAL_DOPPLER) ** 3
    delays = np.arange(sizes[1]) / sizes[1]
    delays -= delays > 1 - _EARLY * periods[1]
    fall = np.maximum(delays, -2 * delays) / np.clip(periods[1] / 16, _TINY, _USUAL_DELAY)
    delay = (delays <= (1 - _EARLY) * periods[1]) * (np.exp(-fall) + _TAIL / (1 + fall / 16) ** 2)
    streams = np.ones((len(fullest.pilots), 1))
    return Profiles(
        streams * _normalised(doppler), streams * _normalised(delay), np.array(_FIRST_NOISE)
    )


def learn(regressions: list[Regression], received: list[Array], profiles: Profiles) -> Profiles:
    """Multiply each point, time and again, by the energy found there over that expected."""
    shifts = profiles.doppler.shape[-1]
    for update in range(_UPDATES):
        ratio = np.divide(*_energies(regressions, received, profiles))
        doppler = _normalised(profiles.doppler * ratio[..., :shifts])
        doppler = _one_hump(doppler) if update < _SHAPED else doppler
        noise = np.maximum(profiles.noise * ratio[..., 0, -1], 1)
        profiles = Profiles(doppler, profiles.delay * ratio[..., shifts:-1], noise)
    return profiles


def _one_hump(doppler: Array) -> Array:
    """A flat-topped profile with the same mean and spread, and nothing where this has nothing.

    A few pilot symbols show no more than those two. The error between them depends on the tails,
    which a true profile lacks, because no path is shifted by more than the speed allows.
    """
    shifts = fft.fftfreq(doppler.shape[-1])
    squares = (shifts - (doppler @ shifts)[..., None]) ** 2
    spread = np.maximum(np.vecdot(doppler, squares), (0.4 * shifts[1]) ** 2)[..., None]
    return _normalised((doppler > 0) * (np.exp(-((squares / (3 * spread)) ** 2)) + _TAIL**2))


def _normalised(profile: Array) -> Array:
    return profile / profile.sum(axis=-1, keepdims=True)


def learn_beams(regressions: list[Regression], received: list[Array], common: Profiles) -> Profiles:
    """One more update, which gives each beam its own delay profile.

    One beam alone says little, so each pools its neighbours in angle and in delay.
    """
    shifts = common.doppler.shape[-1]
    widths = 0, _POOLED[0], 0, _POOLED[1] * _OVERSAMPLING[1]
    found, expected = (
        gaussian_filter(common.delay * each[..., shifts:-1], widths, mode="wrap")
        + _INERTIA / _OVERSAMPLING[1]
        for each in _energies(regressions, received, common)
    )
    return replace(common, delay=common.delay * found / expected)


def _energies(
    regressions: list[Regression], received: list[Array], profiles: Profiles
) -> tuple[Array, Array]:
    """|aᴴΣ⁻¹y|² and its expectation aᴴΣ⁻¹a over all draws, for the cells' response a to a path."""
    total = np.zeros(1)
    for regression, cells in zip(regressions, received, strict=True):
        precision = regression.precision(profiles)
        weights = precision @ cells
        both = np.concatenate([weights @ weights.conj().mT, cells.shape[-1] * precision], axis=1)
        total = total + regression.gradient(both, profiles)
    total = np.maximum(total, _TINY)
    return total[:, :-1], total[:, -1:]
