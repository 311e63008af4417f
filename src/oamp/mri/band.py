"""The centre of k-space as a scan of its own, small enough to be fitted many times."""

import math
from typing import Any, Protocol

import numpy as np

from oamp._types import Array
from oamp.mri.gradients import GradientError, Readouts
from oamp.mri.trajectory import Trajectory, Transform
from oamp.operators.fourier import fft, ifft

_SIDE = 80  # of the small image, at most
_NORM = 100  # of a frame's samples, which fixes what the weight of a penalty means
_HELD_CELLS = 0.1  # the share of a grid's samples that is held out
_READOUT_PERIOD = 6  # one readout in so many is held out
_PIECES = 30  # fewer readouts than that period are cut into so many pieces
_CHANGE = 0.3  # how much frames are expected to differ, beside their mean
_MOST_SAMPLES = 20_000  # of one coil; a long series has many more than its maps need


class Sampling(Protocol):
    """A linear map from (coils, frames, h, w) images in FFT order to (coils, n) samples."""

    def forward(self, images: Array) -> Array: ...

    def adjoint(self, samples: Array) -> Array: ...


class GridBand:
    """The central samples of (frames, coils, h, w) k-space in FFT order; its own `Sampling`.

    Samples at random are held out, but none where the (h, w) ``spared`` is true.
    """

    def __init__(self, kspace: Array, masks: Array, spared: Array) -> None:
        self.shape, self.frames = _small(spared.shape), len(masks)
        central: Any = np.ix_(*(np.fft.ifftshift(np.arange(n) - n // 2) for n in self.shape))
        masks = masks[:, *central]
        self._cells = np.flatnonzero(masks)
        self.samples = _scaled(kspace[..., *central].swapaxes(0, 1)[:, masks], self.frames)
        drawn = np.random.default_rng(0).random(len(self._cells)) < _HELD_CELLS
        self.held = drawn & (masks & ~spared[central])[masks]

    def sampling(self, error: GradientError) -> Sampling:
        return self

    def forward(self, images: Array) -> Array:
        return fft(images).reshape(len(images), -1).take(self._cells, axis=1)

    def adjoint(self, samples: Array) -> Array:
        kspace = np.zeros((len(samples), self.frames * math.prod(self.shape)), np.complex64)
        kspace[:, self._cells] = samples
        return ifft(kspace.reshape(-1, self.frames, *self.shape))


class TrajectoryBand:
    """The central ones of (coils, n) samples off the grid, weighted as `Trajectory` weighs them.

    Whole readouts are held out. Those of a time series all cross the centre, so they are taken
    as one frame.
    """

    frames = 1

    def __init__(self, samples: Array, readouts: Readouts, shape: tuple[int, ...]) -> None:
        self.shape = _small(shape)
        inside = within_band(readouts.k, shape)
        zoom = np.divide(shape, self.shape)  # from cycles per pixel of the image to the small one's
        readouts = readouts._replace(k=readouts.k * zoom, steps=readouts.steps * zoom)
        numbers = readouts.numbers
        if numbers.max() < _READOUT_PERIOD:
            numbers = np.cumsum(inside) * _PIECES // inside.sum()
        order = np.random.default_rng(0).permutation(numbers.max() + 1)
        inside &= order[numbers] < len(order) * _MOST_SAMPLES / inside.sum()
        self.readouts = readouts.take(inside)
        self.weights = Trajectory(self.readouts.k, self.shape, 1).weights
        self.samples = _scaled(samples[:, inside] * np.sqrt(self.weights), self.frames)
        self.held = numbers[inside] % _READOUT_PERIOD == _READOUT_PERIOD // 2

    def sampling(self, error: GradientError) -> Sampling:
        """As the scanner samples if it has this error."""
        rows = np.sqrt(self.weights / math.prod(self.shape)) * self.readouts.factors(error)
        k = self.readouts.positions(error)
        return Transform(k, self.shape, (len(self.samples), self.frames), rows=rows)

    def derivatives(self, sampling: Sampling, images: Array) -> Array:
        """Those of the images' samples in the five numbers of a `GradientError`: (5, coils, n)."""
        down, along = np.ix_(*(-2j * np.pi * np.fft.fftfreq(n, 1 / n) for n in self.shape))
        slopes = [sampling.forward(images * ramp) for ramp in (down, along)]
        steps, samples = self.readouts.steps.T, sampling.forward(images)
        by_delay = [slopes[0] * steps[0], slopes[1] * steps[1]]
        by_delay.append(slopes[0] * steps[1] + slopes[1] * steps[0])
        by_phase = [1j * direction * samples for direction in self.readouts.directions.T]
        return np.array(by_delay + by_phase, np.complex64)


Band = GridBand | TrajectoryBand


def steadied(images: Array) -> Array:
    """(..., frames, h, w) images with their change in time scaled down.

    A fit that penalises the argument's norm then prefers images that keep still.
    """
    if images.shape[-3] == 1:
        return images
    return _CHANGE * images + (1 - _CHANGE) * images.mean(axis=-3, keepdims=True)


def within_band(k: Array, shape: tuple[int, ...]) -> Array:
    """Which of the (n, 2) positions belong to the band."""
    return np.max(abs(k) * shape / _small(shape), axis=1) <= 0.5


def _small(shape: tuple[int, ...]) -> tuple[int, int]:
    return min(shape[0], _SIDE), min(shape[1], _SIDE)


def _scaled(samples: Array, frames: int) -> Array:
    gain = _NORM * frames**0.5 / np.linalg.norm(samples)
    return np.ascontiguousarray(samples * gain, np.complex64)
