"""What was measured, as the caller gave it, and the scan that it makes."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from oamp._checks import count, fits_in_memory, numeric
from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.cartesian import GridScan, MaskScan
from oamp.mri.coils import estimate_sensitivities, find_sensitivities
from oamp.mri.echo import check_centred, check_coils_first, find_echo, ramp
from oamp.mri.model import Scan
from oamp.mri.sampling import find_density, find_mask
from oamp.mri.trajectory import Trajectory, TrajectoryScan, find_trajectory
from oamp.operators.fourier import PLANE, fft, ifft

_SMALLEST = 8  # a shorter side is more likely an axis of coils
_BYTES = (100, 600)  # of working memory for each pixel of each coil, and for each pixel


class Prepared(NamedTuple):
    scan: Scan
    scale: float
    """The caller's samples over the scan's."""
    gains: Array
    """The caller's x over the scan's, but for that scale: (sets, h, w) in FFT order, or one."""
    dtype: np.dtype


@dataclass(frozen=True)
class Acquisition:
    """The arguments of `reconstruct` that describe the data."""

    kspace: Any
    mask: Any = None
    sensitivities: Any = None
    density: Any = None
    trajectory: Any = None
    shape: Any = None
    noise_var: Any = None
    calibration: Array | None = None
    """Centred k-space of a separate scan, from which to estimate the maps."""

    def slices(self) -> int:
        """How many slices there are, or zero if there is no axis for them."""
        stored = self.kspace if hasattr(self.kspace, "shape") else numeric(self.kspace, "kspace")
        k = self.trajectory
        axes = 2 if k is None else np.ndim(k) - (not np.iscomplexobj(k))
        return stored.shape[0] if axes > 0 and len(stored.shape) == axes + 2 else 0

    def slice(self, index: int) -> Self:
        """One slice, with its own part of whatever has an axis of slices."""
        parts = {
            name: of_slice(name, getattr(self, name), index, self.slices())
            for name in ("mask", "sensitivities", "density")
        }
        return replace(self, kspace=self.kspace[index], **parts)

    def size(self) -> tuple[int, int] | None:
        """The size of the image, if it was given or the maps show it."""
        if self.shape is None and self.sensitivities is None:
            return None
        return _sides(np.shape(self.sensitivities)[-2:] if self.shape is None else self.shape)

    def survey(self) -> tuple[int, Array, Array]:
        """The number of coils, the centred mask, and the image with zeros for what is missing."""
        kspace = numeric(self.kspace, "kspace").astype(complex)
        if self.trajectory is None:
            kspace = kspace.reshape(-1, *kspace.shape[-2:])
            mask = find_mask(kspace, self.mask)
            images = ifft(np.fft.ifftshift(kspace * mask, PLANE))
        else:
            samples, scale, path = self._along_trajectory(kspace)
            mask, images = np.fft.fftshift(path.mask), path.adjoint(path.weigh(samples)) * scale
        return len(images), mask, np.fft.fftshift(np.linalg.norm(images, axis=0))

    def prepare(self) -> Prepared:
        kspace = numeric(self.kspace, "kspace")
        dtype = np.result_type(kspace.dtype, np.complex64)
        build = self._on_grid if self.trajectory is None else self._off_grid
        return Prepared(*build(kspace), dtype)

    def _on_grid(self, kspace: Array) -> tuple[Scan, float, Array]:
        if kspace.ndim not in (2, 3):
            raise ValueError(
                "kspace must be (h, w), (coils, h, w) or (slices, coils, h, w), "
                f"but has shape {kspace.shape}"
            )
        shape = kspace.shape[-2:]
        if self.shape is not None and _sides(self.shape) != shape:
            raise ValueError(f"shape is {self.shape}, but without a trajectory it is {shape}")
        kspace = kspace.reshape(-1, *shape)
        if min(shape) < _SMALLEST:
            raise ValueError(
                f"kspace has shape {np.shape(self.kspace)}, but the coils must come first, "
                f"and its last two axes must be the image's, each {_SMALLEST} or longer"
            )
        _check_memory(len(kspace), shape)
        mask = find_mask(kspace, self.mask)
        density = None if self.density is None else find_density(self.density, mask)
        samples, scale = _unit_peak(np.where(mask, kspace, 0))
        check_coils_first(samples)
        power = np.fft.ifftshift(squared(samples).sum(axis=0))
        check_centred(power)
        echo = find_echo(power)

        def in_order(array: Array) -> Array:
            """With the echo at [0, 0]."""
            return np.roll(array, -echo - np.floor_divide(shape, 2), PLANE)

        samples, mask, gains = in_order(samples), in_order(mask), ramp(echo, shape)
        if self.sensitivities is not None:
            maps, gains = find_sensitivities(self.sensitivities, len(samples), shape)
            if echo.any():  # the ramp of phase may be the maps' or the image's
                maps *= ramp(-echo, shape)
                own = find_echo(squared(fft((maps[0].conj() * ifft(samples)).sum(axis=0))))
                maps, gains = maps * ramp(own, shape), gains * ramp(own, shape)
        elif len(samples) > 1 and self.calibration is not None:
            block = np.fft.ifftshift(self.calibration, PLANE)
            maps = estimate_sensitivities(block, find_mask(block, None), shape)
        elif len(samples) > 1:
            maps = estimate_sensitivities(samples, mask, shape)
        else:
            density = None if density is None else in_order(density)
            return MaskScan(samples, mask, density, self.noise_var is None), scale, gains
        return GridScan(samples, mask, maps, self.noise_var is None), scale, gains

    def _along_trajectory(self, kspace: Array) -> tuple[Array, float, Trajectory]:
        if self.mask is not None or self.density is not None:
            raise ValueError("mask and density are for samples on a grid, not for a trajectory")
        if (shape := self.size()) is None:
            raise ValueError(
                "a trajectory needs the image's size; give shape=(h, w), or --shape HxW"
            )
        k = find_trajectory(self.trajectory, shape)
        if k.shape[:-1] not in (kspace.shape, kspace.shape[1:]):
            raise ValueError(
                f"kspace has shape {kspace.shape}, but for a trajectory of shape {k.shape} "
                f"it must be {k.shape[:-1]}, after any axes of slices and coils"
            )
        samples, scale = _unit_peak(kspace.reshape(-1, k.size // 2))
        _check_memory(len(samples), shape)
        return samples, scale, Trajectory(k.reshape(-1, 2), shape, len(samples))

    def _off_grid(self, kspace: Array) -> tuple[Scan, float, Array]:
        samples, scale, path = self._along_trajectory(kspace)
        shape = path.shape
        maps, gains = np.ones((1, 1, *shape), np.complex64), np.ones(())
        if self.sensitivities is not None:
            maps, gains = find_sensitivities(self.sensitivities, len(samples), shape)
        elif len(samples) > 1:
            maps = estimate_sensitivities(*path.calibration(samples), shape, may_fold=False)
        return TrajectoryScan(samples, path, maps, self.noise_var is None), scale, gains


def of_slice(name: str, value: Any, index: int, count: int) -> Any:
    """One slice's mask, density or maps. Those of fewer than four axes serve every slice."""
    if np.ndim(value) < 4:
        return value
    if len(value) not in (1, count):
        raise ValueError(
            f"{name} of shape {np.shape(value)} must start with an axis of {count} slices, "
            "or of one for all"
        )
    return value[index % len(value)]


def _sides(shape: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be (h, w), not {shape!r}")
    height, width = (count(side, "each side of shape") for side in shape)
    if min(height, width) < _SMALLEST:
        raise ValueError(f"each side of shape must be {_SMALLEST} or longer, not {shape}")
    return height, width


def _check_memory(coils: int, shape: tuple[int, ...]) -> None:
    fits_in_memory((_BYTES[0] * coils + _BYTES[1]) * math.prod(shape), "this reconstruction")


def _unit_peak(samples: Array) -> tuple[Array, float]:
    samples = samples.astype(complex)
    scale = float(abs(samples).max())
    if not scale:
        raise ValueError("kspace is zero everywhere, so no sample was measured")
    return (samples / scale).astype(np.complex64), scale
