"""Choosing the coil maps, and whether to correct the gradients, on held-out samples."""

from functools import partial
from typing import NamedTuple

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.band import Band, GridBand, TrajectoryBand, steadied, within_band
from oamp.mri.coils import SMALLEST_CENTRE, SmoothMaps, espirit, full_centre
from oamp.mri.conjugate_gradients import conjugate_gradients
from oamp.mri.gradients import NO_ERROR, GradientError, Readouts
from oamp.mri.nlinv import NonlinearInversion
from oamp.mri.sampling import time_average
from oamp.mri.trajectory import gridded_centre

_AMPLE_CENTRE = 16  # with so many central lines, the other samples add nothing to ESPIRiT's maps
_LEAST_CENTRE = 0.7  # of the central 3×3 samples, or no maps can be told from their folded copies
# The width of the maps' spectrum, and each Gauss-Newton step's penalty. Regular lines fold the
# image into whole copies, which only very smooth maps cannot take for part of themselves.
_GRID_WIDTH, _GRID_PENALTIES = 10, 0.25 / 2 ** np.arange(14)
_TRAJECTORY_WIDTH, _TRAJECTORY_PENALTIES = 17, 0.1 / 2 ** np.arange(8)
_GIVEN_PENALTIES = (0.1, 0.03, 0.01, 0.01)  # with known maps, the model is nearly linear
# The penalty waits while the gradients' error moves far, or the maps would explain it away.
_LONG_MOVE, _MOST_REPEATS = 0.25, 6
_MOST_FRAMES = 8  # those of a longer series are merged with their neighbours
_REFITS = 2  # steps on all the samples, once the held-out ones have been used
_RIDGE, _RIDGE_STEPS, _RIDGE_TOLERANCE = 1e-3, 25, 2e-3
_NEGLIGIBLE = 0.01  # samples of delay, or radians of phase
# On a trajectory, the held-out error must fall to this share to justify a change.
_FOR_CORRECTION, _FOR_MAPS = 0.8, 0.9


class Calibration(NamedTuple):
    """What was found out about the scanner from the samples."""

    maps: SmoothMaps | None = None
    error: GradientError | None = None
    """Of the gradients, if it is to be corrected."""
    doubtful: bool = False
    """Whether the maps rest on so few central lines that their error may outweigh all other."""


def calibrate_grid(kspace: list[Array], masks: Array) -> Calibration:
    """Maps for frames of (coils, h, w) k-space in FFT order: ESPIRiT's, or NLINV's if they predict
    better.

    ESPIRiT takes the time average, in which motion leaves ghosts where frames sample other lines.
    """
    average, mask = time_average(kspace, masks)
    shared_lines = full_centre(np.min(masks, axis=0))[1]
    if shared_lines >= _AMPLE_CENTRE or masks.all():
        return Calibration(espirit(average, mask, mask.shape))
    if mask[np.ix_([-1, 0, 1], [-1, 0, 1])].mean() < _LEAST_CENTRE:
        raise ValueError(
            "coil sensitivities need a sampled centre of three lines or more, "
            "but the mask has gaps there; give the sensitivities"
        )
    groups = np.array_split(np.arange(len(masks)), min(len(masks), _MOST_FRAMES))
    merged = (time_average([kspace[i] for i in group], masks[group]) for group in groups)
    centre, lines = full_centre(mask)
    samples, sampled = map(np.array, zip(*merged, strict=True))
    band = GridBand(samples, sampled, spared=centre)
    fit, has_rival = NonlinearInversion(band, _GRID_WIDTH), lines >= SMALLEST_CENTRE
    used = ~band.held if has_rival else np.ones_like(band.held)
    for penalty in _GRID_PENALTIES.tolist():
        fit.step(penalty, used)
    found = Calibration(doubtful=shared_lines < SMALLEST_CENTRE)
    if has_rival:
        usual = espirit(average, mask, mask.shape)
        if _misses(band, usual, NO_ERROR).sum() <= _misses(band, fit.maps, NO_ERROR).sum():
            return found._replace(maps=usual)
        _refit(fit, band, penalty)
    return found._replace(maps=fit.maps)


def calibrate_trajectory(
    samples: Array, readouts: Readouts, shape: tuple[int, int], maps: Array | None
) -> Calibration:
    """The gradients' error for (coils, n) samples, and the maps unless they are given.

    Given ``maps`` are (sets, coils, h, w) in FFT order.
    """
    if not samples[:, within_band(readouts.k, shape)].any():
        if maps is None:
            raise ValueError("the trajectory misses the centre of k-space; give the sensitivities")
        return Calibration()
    band = TrajectoryBand(samples, readouts, shape)

    def usual(error: GradientError) -> SmoothMaps:
        if maps is not None:
            return partial(_resampled, maps)
        corrected = samples * readouts.factors(error).conj()
        centre = gridded_centre(corrected, readouts.positions(error), shape)
        return espirit(*centre, shape, may_fold=False)

    given = None if maps is None else _resampled(maps, band.shape)[0]
    fit = NonlinearInversion(band, _TRAJECTORY_WIDTH, given)
    for penalty in _TRAJECTORY_PENALTIES.tolist() if maps is None else _GIVEN_PENALTIES:
        for _ in range(_MOST_REPEATS):
            if fit.step(penalty, ~band.held) < _LONG_MOVE:
                break

    best, error = usual(NO_ERROR), None
    misses = _misses(band, best, NO_ERROR)
    if max(abs(part).max() for part in fit.error) > _NEGLIGIBLE:
        corrected = _misses(band, other := usual(fit.error), fit.error)
        # Without their weights the central samples count most, where readouts must agree.
        plain = 1 / band.weights[band.held]
        if corrected @ plain < _FOR_CORRECTION * (misses @ plain):
            best, error, misses = other, fit.error, corrected
    jointly = maps is None and (
        _misses(band, fit.maps, error or NO_ERROR).sum() < _FOR_MAPS * misses.sum()
    )
    if error or jointly:
        _refit(fit, band, penalty)
    chosen = fit.maps if jointly else best
    return Calibration(chosen if maps is None else None, fit.error if error else None)


def _refit(fit: NonlinearInversion, band: Band, penalty: float) -> None:
    for _ in range(_REFITS):
        fit.step(penalty, np.ones_like(band.held))


def _misses(band: Band, smooth: SmoothMaps, error: GradientError) -> Array:
    """The squared error at each held-out sample, of a ridge fit of the image to the others."""
    sampling, maps = band.sampling(error), smooth(band.shape)[:, :, None]
    conjugates = maps.conj()

    def forward(images: Array) -> Array:
        return sampling.forward((maps * steadied(images)[:, None]).sum(axis=0))

    def adjoint(samples: Array) -> Array:
        return steadied((conjugates * sampling.adjoint(samples * ~band.held)).sum(axis=1))

    images = conjugate_gradients(
        lambda x: adjoint(forward(x)) + _RIDGE * x,
        adjoint(band.samples),
        _RIDGE_STEPS,
        _RIDGE_TOLERANCE,
    )
    return squared(forward(images) - band.samples)[:, band.held].sum(axis=0)


def _resampled(maps: Array, shape: tuple[int, ...]) -> Array:
    """The maps at the pixels nearest to those of a smaller image."""
    down, along = (
        np.rint(np.fft.fftfreq(new) * old).astype(int)
        for new, old in zip(shape, maps.shape[-2:], strict=True)
    )
    return maps.take(down, axis=-2).take(along, axis=-1)
