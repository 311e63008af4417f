"""Scans off the grid, through FINUFFT."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric
from oamp._threads import thread_count
from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.conjugate_gradients import conjugate_gradients
from oamp.mri.model import Scan
from oamp.operators.fourier import fft

_EDGE = 0.55  # cycles per pixel: measured trajectories overshoot the edge of k-space a little
_SHORTEST = 0.1  # one that reaches less far fills 3% of k-space, and is in other units
# The transform's error is 60 dB down, below any scan's noise, and its grid is then small.
_QUICK = {"eps": 1e-3, "upsampfac": 1.25, "dtype": "complex64"}
_EXACT = {"eps": 1e-6, "dtype": "complex128"}  # for weights, which span a wide range
_GROSS = 0.15  # of the energy: more than errors of timing or motion leave unexplained
_COVERED = 0.25  # the share of a frequency that is measured half a cell from a line of samples
_BAND, _STEPS, _RIDGE = 48, 15, 1e-3  # calibration: twice ESPIRiT's region, and lightly regularised
_DENSE, _NEAREST = 0.6, 5  # it is used where this much is measured, and always this near the centre


def find_trajectory(trajectory: ArrayLike, shape: tuple[int, int]) -> Array:
    """The (..., 2) positions in cycles per pixel, which must be what was given."""
    k = numeric(trajectory, "trajectory")
    if np.iscomplexobj(k):
        k = np.stack([k.real, k.imag], axis=-1)
    if k.ndim < 2 or k.shape[-1] != 2:
        raise ValueError(f"trajectory must have shape (..., 2), for one slice, not {k.shape}")
    reach = float(abs(k).max())
    if not _SHORTEST <= reach <= _EDGE:
        remedy = "multiply it by the size of a pixel, in the same unit of length"
        if np.isclose(reach, np.pi, rtol=2 * _EDGE - 1):
            remedy = "if it is in radians, divide it by 2π"
        elif np.isclose(reach, 1, rtol=2 * _EDGE - 1):
            remedy = "if it runs from -1 to 1, halve it"
        elif reach > np.pi:
            remedy = f"if it is in cycles across the image, as BART's is, divide it by {shape}"
        raise ValueError(
            f"trajectory reaches {reach:.3g}, but must be in cycles per pixel, "
            f"from -0.5 to 0.5; {remedy}"
        )
    return k.astype(float)


class Transform:
    """Σ image[u] exp(−2πi k·u) at each of the (n, 2) positions k, times its entry of ``rows``.

    Images are (*batch, *shape), in FFT order.
    """

    def __init__(
        self,
        k: Array,
        shape: tuple[int, ...],
        batch: tuple[int, ...],
        *,
        rows: Any = 1,
        exact: bool = False,
    ) -> None:
        try:
            from finufft import Plan
        except ImportError:
            raise ImportError("a trajectory needs FINUFFT: install oamp's mri extra") from None

        options: dict[str, Any] = _EXACT if exact else _QUICK
        self._batch, self._shape, count = batch, shape, math.prod(batch)
        self._dtype = np.dtype(options["dtype"])
        self._rows = np.asarray(rows, self._dtype)
        angles = np.array(2 * np.pi * k.T, np.finfo(self._dtype).dtype, order="C")
        self._plans = [
            Plan(kind, shape, count, isign=sign, modeord=1, nthreads=thread_count(), **options)
            for kind, sign in ((2, -1), (1, 1))
        ]
        for plan in self._plans:
            plan.setpts(*angles)

    def forward(self, images: Array) -> Array:
        images = np.ascontiguousarray(images, self._dtype).reshape(-1, *self._shape)
        return self._plans[0].execute(images) * self._rows

    def adjoint(self, samples: Array) -> Array:
        samples = np.ascontiguousarray(samples * self._rows.conj(), self._dtype)
        return self._plans[1].execute(samples).reshape(*self._batch, *self._shape)


class Trajectory(Transform):
    """The unitary DFT at the (n, 2) positions k, with each row scaled by the root of a weight.

    A row's weight is one over its summed squared overlaps with all the rows. The normal operator
    is then nearly a projection, as for a mask, where without weights it is far from one.
    """

    def __init__(self, k: Array, shape: tuple[int, int], coils: int) -> None:
        self.k, self.shape, size = k, shape, math.prod(shape)
        lags = Transform(k, (2 * shape[0], 2 * shape[1]), (), exact=True)
        overlap = np.outer(*(1 - abs(2 * np.fft.fftfreq(2 * n)) for n in shape)) / size
        self.weights = 1 / lags.forward(lags.adjoint(np.ones(len(k))) * overlap)[0].real
        spectrum = np.fft.fft2(lags.adjoint(self.weights) * overlap)
        self.coverage = spectrum[::2, ::2].real.astype(np.float32)
        """The diagonal of the normal operator, on the grid of frequencies."""
        self.mask = self.coverage > _COVERED
        super().__init__(k, shape, (coils,), rows=np.sqrt(self.weights / size))

    def weigh(self, samples: Array) -> Array:
        return samples * np.sqrt(self.weights).astype(np.float32)


def gridded_centre(samples: Array, k: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The centre of k-space on a small grid, by least squares, and where it is sound."""
    band = np.minimum(shape, _BAND)
    k = k * shape / band
    inside = (abs(k) <= 0.5).all(axis=1)
    if not inside.any():
        raise ValueError("the trajectory misses the centre of k-space; give the sensitivities")
    small = Trajectory(k[inside], (int(band[0]), int(band[1])), len(samples))
    target = small.adjoint(small.weigh(samples[:, inside]))
    images = conjugate_gradients(
        lambda x: small.adjoint(small.forward(x)) + _RIDGE * x, target, _STEPS
    )
    near = np.logical_and.outer(*(abs(np.fft.fftfreq(n, 1 / n)) <= _NEAREST for n in band))
    return fft(images), near | (small.coverage > _DENSE)


class TrajectoryScan(Scan):
    """``samples`` is (coils, n), and is held as weighted."""

    def __init__(self, samples: Array, path: Trajectory, maps: Array, learns_noise: bool) -> None:
        super().__init__(path.weigh(samples), path.mask, maps, learns_noise)
        self._path, self._coverage = path, path.coverage
        distance = np.hypot(*path.k.T)
        self._far = distance >= np.median(distance)
        self.noise_gain = float(path.weights[self._far].mean())

    def _forward(self, images: Array) -> Array:
        return self._path.forward(images)

    def _adjoint(self, samples: Array) -> Array:
        return self._path.adjoint(samples)

    def _outer(self, samples: Array) -> Array:
        return samples[:, self._far]

    def measure_noise(self, s: Array) -> float:
        """Errors of timing and motion spoil the strong inner samples, and count as noise too."""
        power = squared(self._residual(self._x))
        outer = float(self._outer(power).mean())
        return max(outer, float(power.mean())) if self.calls else outer

    def _fits(self, residual: Array, noise_var: float) -> bool:
        power = squared(residual)
        return power.mean() <= self._outer(power).mean() + _GROSS * squared(self.samples).mean()
