"""Scans on a grid."""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.meters import HoldOut, NoiseMeter
from oamp.mri.model import Scan
from oamp.mri.sampling import aliased_axes, wide_gaps
from oamp.operators.fourier import PLANE, fft, ifft

_EVEN = 0.1  # the part of the error that is taken to be even, so that no row is called exact
# A sound scan leaves less than its noise. This much more, and this share of its energy, is a flaw.
_MISFIT, _UNEXPLAINED = 1.5, 0.005


class GridScan(Scan):
    """``samples`` is (coils, h, w), and zero outside the mask.

    The iteration's own spectra miss the error at edges that the samples fit but do not
    determine. So some samples are held out until the estimate first settles, and the error is
    taken to be no less than they show. ``turn`` is as for `HoldOut`.
    """

    def __init__(
        self, samples: Array, mask: Array, maps: Array, learns_noise: bool, turn: int | None
    ) -> None:
        super().__init__(samples, mask, maps, learns_noise)
        self._axes = aliased_axes(mask)
        reach = 1 - wide_gaps(mask)
        density = self.local(mask) / self.local(reach)
        held = HoldOut(mask, density, reach, turn)
        self._held, self._held_error = held if held.mask.any() else None, 0.0
        self.held_weight = held.weight
        self.unchecked = self._gaps if self._held else 1.0
        self._use(mask & ~held.mask)
        self._meter = NoiseMeter(samples, self._used, density)

    def _use(self, mask: Array) -> None:
        self._used, self._coverage, self._stale = mask, mask.astype(np.float32), True
        # Along an axis that is fully sampled, the transforms there and back cancel.
        self._varying = tuple(axis for axis in PLANE if np.diff(mask, axis=axis).any()) or PLANE

    def _forward(self, images: Array) -> Array:
        return fft(images)

    def _adjoint(self, samples: Array) -> Array:
        return ifft(samples * self._used)

    def _there_and_back(self, images: Array) -> Array:
        spectra = fft(images, self._varying)
        spectra *= self._used
        return ifft(spectra, self._varying)

    def _outer(self, samples: Array) -> Array:
        return samples[:, self._meter.outer]

    def _fits(self, residual: Array, noise_var: float) -> bool:
        misfit, power = (squared(part[:, self.mask]).mean() for part in (residual, self.samples))
        return misfit <= _MISFIT * noise_var + _UNEXPLAINED * power

    def measure_noise(self, s: Array) -> float:
        return self._meter(self._residual(s))

    def profile(self, error: Array) -> Array | None:
        """Whole lines alias along one axis only, so the error's level varies along the other."""
        if len(self._axes) == 2:
            return None
        level = squared(ifft(error)).mean(axis=(0, *self._axes), keepdims=True)[0]
        level = self.local(np.broadcast_to(level, self.mask.shape).copy())
        return 1 / (_EVEN + (1 - _EVEN) * level / (level.mean() + 1e-30))

    def _use_held_out(self) -> bool:
        held, self._held = self._held, None
        if held:
            self._use(self.mask)
        return held is not None

    def _held_out_error(self, x: Array, noise_var: float) -> float:
        if self._held:
            self._held_error = self._held(self._residual(x), noise_var) / len(x)
        return self._held_error


class MaskScan(GridScan):
    """One coil of uniform sensitivity: A is a mask, so the step is exact and needs no transform."""

    unfolds = False

    def __init__(
        self,
        samples: Array,
        mask: Array,
        density: Array | None,
        learns_noise: bool,
        turn: int | None,
    ) -> None:
        super().__init__(samples, mask, np.ones((1, 1, 1, 1), np.complex64), learns_noise, turn)
        self._weights = 1 if density is None else density / self.local(mask)
        if len(self._axes) == 1:
            # A few of the missing lines hold most of the error, and the few that are held out
            # are seldom like them.
            self.unchecked = 1.0

    def _use(self, mask: Array) -> None:
        super()._use(mask)
        self._density = self.local(mask)

    def _residual(self, x: Array) -> Array:
        return self.samples - x

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        weight = 1 / (1 + ratio)
        return self._residual(s) * (self._used * weight), self._weights * self._density * weight
