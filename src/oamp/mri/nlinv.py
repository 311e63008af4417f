"""Fitting the image, the coil maps and the gradients' error together."""

import math
from functools import partial

import numpy as np

from oamp._types import Array
from oamp.mri.band import Band, Sampling, TrajectoryBand, steadied
from oamp.mri.coils import SmoothMaps, normalise
from oamp.mri.conjugate_gradients import conjugate_gradients
from oamp.mri.gradients import GradientError

# A map is a Fourier series whose period is longer than the field of view, so that its edges need
# not match. These are its frequencies, in cycles across the field of view.
_PERIOD = 1.5
_FREQUENCIES = np.arange(-17, 18) / _PERIOD
_CG_STEPS, _CG_TOLERANCE = 20, 0.1  # the next Newton step corrects a rough solve
_BLIND_STEPS = 2  # before there is an image and maps, a delay would be a wild guess
_COLUMN_NORM = 3  # scales the gradients' unknowns like the others, for conjugate gradients
_LONGEST_STEP = 0.5  # in samples or radians: the model is linear no further


class NonlinearInversion:
    """NLINV (Uecker et al. 2008), with a `GradientError` among the unknowns if off the grid.

    Coil c's samples are those of ``maps[c] * image``, with an image for each frame. Each
    Gauss-Newton step penalises the squared norms of the image and of the maps' Fourier
    coefficients. These are weighted by (1 + |f|² / ``width``²)⁻¹⁶, so a smaller width asks for
    smoother maps. Given (coils, h, w) ``maps``, of the band's size, are not fitted.
    """

    def __init__(self, band: Band, width: float, maps: Array | None = None) -> None:
        self._band, self._given = band, None if maps is None else maps[:, None]
        planes = (band.frames, *band.shape)
        self._down, self._along = map(_waves, band.shape)
        weights = (1 + np.add.outer(_FREQUENCIES**2, _FREQUENCIES**2) / width**2) ** -16
        self._weights = np.float32(weights / _PERIOD / math.prod(planes) ** 0.5)
        self._image = np.full(planes, maps is None, np.complex64)
        fitted = len(band.samples) if maps is None else 0
        self._coefficients = np.zeros((fitted, *weights.shape), np.complex64)
        self._gradients, self._steps = np.zeros(5), 0

    @property
    def error(self) -> GradientError:
        return GradientError.of(self._gradients)

    @property
    def maps(self) -> SmoothMaps:
        return partial(_summed, self._coefficients * self._weights)

    def step(self, penalty: float, used: Array) -> float:
        """Take a step on the ``used`` samples, and say how far the gradients' error moved."""
        image, coefficients, given = steadied(self._image), self._coefficients, self._given
        sampling = self._band.sampling(self.error)
        maps = self._synthesise(coefficients) if given is None else given
        residual = (self._band.samples - sampling.forward(maps * image)) * used
        columns, scales = self._gradient_columns(sampling, maps * image, used)
        conjugates = maps.conj(), image.conj(), columns.conj()

        def split(flat: Array) -> tuple[Array, Array, Array]:
            first, second, third = np.split(flat, [image.size, image.size + coefficients.size])
            return first.reshape(image.shape), second.reshape(coefficients.shape), third

        def jacobian(change: Array) -> Array:
            of_image, of_maps, of_gradients = split(change)
            images = maps * steadied(of_image)
            if given is None:
                images += self._synthesise(of_maps) * image
            return sampling.forward(images) * used + (of_gradients @ columns).reshape(len(maps), -1)

        def adjoint(samples: Array) -> Array:
            images = sampling.adjoint(samples)
            of_maps = self._analyse(images * conjugates[1]) if given is None else coefficients
            of_gradients = (conjugates[2] @ samples.ravel()).real
            return _joined(steadied((conjugates[0] * images).sum(axis=0)), of_maps, of_gradients)

        here = _joined(self._image, coefficients, np.zeros(len(scales), np.float32))
        change = conjugate_gradients(
            lambda flat: adjoint(jacobian(flat)) + penalty * flat,
            adjoint(residual) - penalty * here,
            _CG_STEPS,
            _CG_TOLERANCE,
        )
        self._image, self._coefficients, moved = split(here + change)
        moved, self._steps = moved.real * scales, self._steps + 1
        distance = float(abs(moved).max(initial=0))
        if distance:
            self._gradients = self._gradients + moved * min(1, _LONGEST_STEP / distance)
        return distance

    def _gradient_columns(
        self, sampling: Sampling, images: Array, used: Array
    ) -> tuple[Array, Array]:
        """The Jacobian's scaled columns for the gradients, if they are to move, and the scales."""
        band = self._band
        if self._steps < _BLIND_STEPS or not isinstance(band, TrajectoryBand):
            return np.zeros((0, band.samples.size), np.complex64), np.zeros(0)
        columns = (band.derivatives(sampling, images) * used).reshape(-1, band.samples.size)
        norms = np.linalg.norm(columns, axis=1)
        # Parallel readouts say nothing about the gradient across them.
        scales = np.divide(_COLUMN_NORM, norms, out=0 * norms, where=norms > 1e-3 * norms.max())
        return columns * scales[:, None], scales

    def _synthesise(self, coefficients: Array) -> Array:
        return (self._down @ (coefficients * self._weights) @ self._along.T)[:, None]

    def _analyse(self, maps: Array) -> Array:
        return self._down.conj().T @ maps.sum(axis=1) @ self._along.conj() * self._weights


def _joined(*parts: Array) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def _waves(size: int) -> Array:
    """The matrix from a map's Fourier coefficients to its pixels along one axis, in FFT order."""
    return np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size), _FREQUENCIES)).astype(np.complex64)


def _summed(coefficients: Array, shape: tuple[int, ...]) -> Array:
    return normalise((_waves(shape[0]) @ coefficients @ _waves(shape[1]).T)[None])[0]
