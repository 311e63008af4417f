"""The coloured linear step for k-space, with one coil or several."""

from __future__ import annotations

import numpy as np

from oamp._vectors import squared
from oamp.linear.coloured import ColouredStep, ProbedStep
from oamp.mri.meters import HoldOut, NoiseMeter
from oamp.mri.sampling import aliased_axes, guesswork
from oamp.operators.fourier import fft, ifft
from oamp.result import Array

_EVEN = 0.1  # the part of the error that is taken to be even, so that no row is called exact


class Scan(ColouredStep):
    """One coil of uniform sensitivity: A is a mask, so the step is exact and needs no transform.

    Arrays are in FFT order, and ``samples`` is (coils, h, w) with a peak of one.

    The iteration's own spectra miss the error at edges that the samples fit but do not
    determine. So some samples are held out until the estimate first settles, and the error is
    taken to be no less than they show.
    """

    def __init__(
        self, samples: Array, mask: Array, density: Array | None, learns_noise: bool
    ) -> None:
        super().__init__(mask.shape, learns_noise)
        self._samples, self._mask, self._axes = samples, mask, aliased_axes(mask)
        coverage = self.local(mask)
        self._weights = 1 if density is None else density / coverage
        self._guesswork = guesswork(mask)
        held = HoldOut(mask, coverage)
        self._held, self._held_error = held if held.mask.any() else None, 0.0
        self._use(mask & ~held.mask)
        self._meter = NoiseMeter(samples, self._used, coverage)

    def _use(self, mask: Array) -> None:
        self._used, self._density = mask, self._weights * self.local(mask)

    def _residual(self, s: Array) -> Array:
        """The samples less their prediction, which means nothing where none was measured."""
        return self._samples - s

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        weight = 1 / (1 + ratio)
        return self._residual(s)[0] * (self._used * weight), self._density * weight

    def measure_noise(self, s: Array) -> float:
        return self._meter(self._residual(s))

    def profile(self, error: Array) -> Array | None:
        """Whole lines alias along one axis only, so the error's level varies along the other."""
        if len(self._axes) == 2:
            return None
        level = squared(ifft(error)).mean(axis=self._axes, keepdims=True)
        level = self.local(np.broadcast_to(level, error.shape).copy())
        return 1 / (_EVEN + (1 - _EVEN) * level / (level.mean() + 1e-30))

    def release(self) -> bool:
        if self._held is None:
            return False
        self._held = None
        self._use(self._mask)
        return True

    def error(self, x: Array, shown: float) -> float:
        if self._held:
            self._held_error = self._held(self._residual(x), self.noise_var)
        guessed = float(np.mean(squared(x) * self._guesswork * self.unmeasured))
        return max(shown, self._held_error) + guessed


class CoilScan(Scan):
    """Coils with sensitivities of unit norm, which need a true LMMSE step."""

    def __init__(self, samples: Array, mask: Array, maps: Array, learns_noise: bool) -> None:
        self._maps, self._conjugates = maps, maps.conj()
        self._solver: ProbedStep | None = None
        super().__init__(samples, mask, None, learns_noise)

    def _use(self, mask: Array) -> None:
        self._used = mask
        # Each coil blurs k-space, so the diagonal of AᴴA is the mask under that blur.
        blur = ifft(squared(fft(self._maps)).sum(axis=0)).conj()
        diagonal = abs(fft(ifft(mask.astype(np.float32)) * blur)) / mask.size**0.5
        target = fft(self._combine(ifft(self._samples * mask)))
        self._solver = ProbedStep(self._normal, target, diagonal, self.local, start=self._solver)

    def _residual(self, s: Array) -> Array:
        return self._samples - fft(self._maps * ifft(s))

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        assert self._solver is not None
        return self._solver(s, ratio)

    def _combine(self, images: Array) -> Array:
        images *= self._conjugates
        return images.sum(axis=0)

    def _normal(self, k: Array) -> Array:
        # Along a fully sampled axis the transforms cancel.
        spectra = fft(self._maps * ifft(k), self._axes)
        spectra *= self._used
        return fft(self._combine(ifft(spectra, self._axes)))
