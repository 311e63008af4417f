"""A time series: frames that are sampled apart, and denoised together."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.mri.model import Scan
from oamp.priors.subbands import ImageDenoiser

_OVERSHOOT = 1.4  # a correction of twice the error would never settle


class Series(Scan):
    """Scans of successive frames with the same maps. x is (frames, sets, h, w).

    One frame has too few samples to measure a spectrum, so all frames share their mean spectra.
    """

    def __init__(self, frames: Sequence[Scan], learns_noise: bool) -> None:
        self._frames, first = frames, frames[0]
        mask = np.any([frame.mask for frame in frames], axis=0)
        # The frames hold the samples.
        super().__init__(np.zeros((first.coils, 0)), mask, first.maps, learns_noise)
        self._coverage = self._mean(lambda frame: np.float32(frame.mask))
        self.planes, self.unfolds = (len(frames), *first.planes), first.unfolds
        self.noise_gain = self._mean(lambda frame: frame.noise_gain)
        # Other frames help to predict a held-out sample, and not one that no frame has.
        self.unchecked = (~mask).astype(np.float32) if all(f.held_weight for f in frames) else 1.0

    def _mean(self, measure: Callable[..., Any], *arrays: Any) -> Any:
        """The mean of a measure of each frame, and of its part of any arrays."""
        return sum(map(measure, self._frames, *arrays)) / len(self._frames)

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        steps = [frame.step(one, ratio) for frame, one in zip(self._frames, s, strict=True)]
        moves, gains = zip(*steps, strict=True)
        # What does not move is corrected by the mean of the masks, and must not overshoot far.
        return np.array(moves), np.maximum(
            sum(gains) / len(gains), self._coverage / _OVERSHOOT / (1 + ratio)
        )

    def pooled(self, power: Array) -> Array:
        return power.mean(axis=0)

    def measure_noise(self, s: Array) -> float:
        return self._mean(lambda frame, one: frame.measure_noise(one), s)

    def profile(self, error: Array) -> Array | None:
        return self._frames[0].profile(error.reshape(-1, *self.mask.shape))

    def whiten(self, covariance: Array) -> None:
        for frame in self._frames:
            frame.whiten(covariance)
        self.noise_gain, self._whitened = self._mean(lambda frame: frame.noise_gain), True

    def error(self, x: Array, shown: float) -> float:
        for frame, one in zip(self._frames, x, strict=True):
            frame._x, frame.calls = one, self.calls
        return super().error(x, shown)

    def _residual(self, x: Array) -> Any:
        return [frame._residual(one) for frame, one in zip(self._frames, x, strict=True)]

    def _outer(self, samples: Any) -> Array:
        return np.hstack([f._outer(one) for f, one in zip(self._frames, samples, strict=True)])

    def _fits(self, residual: Any, noise_var: float) -> bool:
        return self._mean(lambda frame, one: frame._fits(one, noise_var), residual) > 0.5

    def _held_out_error(self, x: Array, noise_var: float) -> float:
        total = self._mean(lambda f, one: f.held_weight * f._held_out_error(one, noise_var), x)
        return total / (self._mean(lambda frame: frame.held_weight) or 1)

    def _use_held_out(self) -> bool:
        return self._mean(lambda frame: frame._use_held_out()) > 0


class PrincipalFrames:
    """An `ImageDenoiser` for (frames, sets, h, w) images, by the Karhunen-Loève transform in time.

    The frames are rotated to their principal components, of which a few hold all that moves
    together. ``spatial`` denoises each with a prior of its own, and they are rotated back. With
    the rotation U and the components' Jacobians J, that of frame t is Σ U[t, j]² J[j].
    """

    def __init__(self, spatial: ImageDenoiser) -> None:
        self._spatial, self.shares, self.variances = spatial, spatial.shares, spatial.variances

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        rows = image.reshape(len(image), -1).view(np.float32)
        basis = np.linalg.eigh(rows @ rows.T)[1][:, ::-1].copy()
        components = (basis.T @ rows).view(np.complex64).reshape(-1, *image.shape[2:])
        variances = np.tensordot(basis.T**2, variances, 1).reshape(len(components), -1)
        estimate, jacobian = self._spatial(components, variances, profile)
        estimate = basis @ estimate.reshape(len(image), -1).view(np.float32)
        jacobian = jacobian.reshape(*image.shape[:2], *jacobian.shape[-2:])
        return estimate.view(np.complex64).reshape(image.shape), np.tensordot(basis**2, jacobian, 1)
