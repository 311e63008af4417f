"""From what was measured to a scan that is checked, scaled, centred and calibrated."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from oamp._checks import fits_in_memory, numeric
from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.acquisition import SHORTEST_SIDE, Acquisition, sides
from oamp.mri.calibration import Calibration, calibrate_grid, calibrate_trajectory
from oamp.mri.cartesian import GridScan, MaskScan
from oamp.mri.coils import espirit, find_sensitivities
from oamp.mri.echo import check_centred, check_coils_first, find_echo, is_off_grid, ramp
from oamp.mri.gradients import NO_ERROR, Readouts
from oamp.mri.model import Scan
from oamp.mri.sampling import find_density, find_mask, time_average
from oamp.mri.series import Series
from oamp.mri.spikes import Samples, is_isolated
from oamp.mri.trajectory import Trajectory, TrajectoryScan, Transform, find_trajectory
from oamp.operators.fourier import PLANE, fft, ifft, radius

_BYTES = (100, 600)  # of working memory for each pixel of each coil, and for each pixel


class Prepared(NamedTuple):
    scan: Scan
    scale: float
    """The caller's samples over the scan's."""
    gains: Array
    """The caller's x over the scan's, but for that scale: (sets, h, w) in FFT order, or one."""
    calibration: Calibration
    samples: Samples
    fitted: Callable[[], Array]
    """The values that the scan's last estimate gives to those samples."""
    flaw: str = ""
    """Why no result can be trusted, if the samples alone show a reason."""


def prepare(acquisition: Acquisition, holds_out: bool, ignored: Array | None) -> Prepared:
    """The scan of one slice, or of all its frames, without the `Samples` that are ``ignored``."""
    if acquisition.trajectory is None:
        return _on_grid(acquisition, holds_out, ignored)
    return _off_grid(acquisition, ignored)


def survey(frame: Acquisition) -> tuple[Array, Array]:
    """The centred mask of one image, and each coil's image with zeros for what is missing."""
    if frame.trajectory is None:
        kspace = _grid_samples(frame)
        mask = find_mask(kspace, frame.mask)
        images = ifft(np.fft.ifftshift(kspace * mask, PLANE))
    else:
        samples, k, shape = _trajectory_samples(frame)
        path = Trajectory(k.reshape(-1, 2), shape, len(samples))
        mask = np.fft.fftshift(path.mask)
        images = path.adjoint(path.weigh(_unit_peak([samples])[0][0]))
    return mask, np.fft.fftshift(images, PLANE)


def _on_grid(acquisition: Acquisition, holds_out: bool, ignored: Array | None) -> Prepared:
    frames = acquisition.frames()
    first, stored = frames[0], [_grid_samples(frame) for frame in frames]
    coils, shape = len(stored[0]), stored[0].shape[1:]
    _check_memory(len(frames), coils, shape)
    masks = np.array([find_mask(one, f.mask) for one, f in zip(stored, frames, strict=True)])
    densities = [
        None if frame.density is None else find_density(frame.density, mask)
        for frame, mask in zip(frames, masks, strict=True)
    ]
    values, measured = np.stack(stored, axis=1).reshape(coils, -1), masks.ravel()
    if ignored is not None:
        masks = masks & ~ignored.reshape(masks.shape)
    samples, scale = _unit_peak([one * mask for one, mask in zip(stored, masks, strict=True)])
    average, mask = time_average(samples, masks)
    check_coils_first(average)
    power = squared(average).sum(axis=0)
    check_centred(np.fft.ifftshift(power))
    echo = find_echo(np.fft.ifftshift(power))
    zero = echo + np.floor_divide(shape, 2)
    flaw = "kspace looks like spokes or spirals, which need their trajectory"
    flaw = flaw if is_off_grid(power, mask) else ""

    def in_order(array: Array) -> Array:
        """With the echo at [0, 0]."""
        return np.roll(array, -zero, PLANE)

    maps: Array | None
    if first.sensitivities is not None:
        maps, gains = _given_maps(first.sensitivities, in_order(average), echo)
        found = Calibration()
    else:
        found = _estimated_maps(first, list(map(in_order, samples)), in_order(masks))
        maps, gains = found.maps(shape) if found.maps else None, ramp(echo, shape)

    def scan(samples: Array, mask: Array, density: Array | None) -> Scan:
        # Frames that miss the same samples must hold out the same, or they would show each other.
        turn = int((masks == mask).all(axis=PLANE).argmax()) if holds_out else None
        samples, mask, learns_noise = in_order(samples), in_order(mask), first.noise_var is None
        if maps is not None:
            return GridScan(samples, mask, maps, learns_noise, turn)
        density = None if density is None else in_order(density)
        return MaskScan(samples, mask, density, learns_noise, turn)

    def fitted() -> Array:
        spectra = np.stack([fft(one.coil_images()) for one in scans], axis=1)
        if coils == 1:  # its residual is unrecovered detail, which is as uneven as spikes are
            spectra[0] = np.where(in_order(masks), in_order(np.vstack(samples)), spectra[0])
        spectra[:, [is_isolated(one.samples) for one in scans]] = 0
        return np.roll(spectra, zero, PLANE).reshape(coils, -1) * np.float64(scale)

    scans = list(map(scan, samples, masks, densities))
    distances = np.tile(np.roll(radius(shape), zero, PLANE).ravel(), len(frames))
    everywhere = Samples(values, measured, distances)
    return Prepared(_joined(scans, acquisition), scale, gains, found, everywhere, fitted, flaw)


def _given_maps(given: Any, kspace: Array, echo: Array) -> tuple[Array, Array]:
    """As `find_sensitivities`, for k-space whose echo was moved to [0, 0] from ``echo``."""
    shape = kspace.shape[1:]
    maps, gains = find_sensitivities(given, len(kspace), shape)
    if not echo.any():
        return maps, gains
    maps *= ramp(-echo, shape)  # the ramp of phase may be the maps' or the image's
    own = find_echo(squared(fft((maps[0].conj() * ifft(kspace)).sum(axis=0))))
    return maps * ramp(own, shape), gains * ramp(own, shape)


def _estimated_maps(frame: Acquisition, kspace: list[Array], masks: Array) -> Calibration:
    if len(kspace[0]) == 1:
        return Calibration()
    if frame.calibration is None:
        return calibrate_grid(kspace, masks)
    block = np.fft.ifftshift(frame.calibration, PLANE)
    return Calibration(espirit(block, find_mask(block, None), masks.shape[1:]))


def _off_grid(acquisition: Acquisition, ignored: Array | None) -> Prepared:
    frames = acquisition.frames()
    first = frames[0]
    stored, positions, (shape, *_) = zip(*map(_trajectory_samples, frames), strict=True)
    coils = len(stored[0])
    _check_memory(len(frames), coils, shape)
    values = np.hstack(stored)
    kept = np.ones(values.shape[1], bool) if ignored is None else ~ignored
    (samples,), scale = _unit_peak([values * kept])
    maps, gains = None, np.ones(())
    if first.sensitivities is not None:
        maps, gains = find_sensitivities(first.sensitivities, coils, shape)
    elif coils == 1:
        maps = np.ones((1, 1, *shape), np.complex64)
    readouts = Readouts.along(positions)
    found = calibrate_trajectory(samples[:, kept], readouts.take(kept), shape, maps)
    if found.maps is not None:
        maps = found.maps(shape)
    assert maps is not None

    error = found.error or NO_ERROR
    k, factors = readouts.positions(error), readouts.factors(error)
    samples *= factors.conj()
    by_frame = np.split(np.arange(len(k)), np.cumsum([one.shape[1] for one in stored])[:-1])
    scans = [
        TrajectoryScan(
            samples[:, own], Trajectory(k[own], shape, coils), maps, first.noise_var is None
        )
        for own in (indices[kept[indices]] for indices in by_frame)
    ]

    def fitted() -> Array:
        parts = [
            Transform(k[own], shape, (coils,), rows=factors[own]).forward(scan.coil_images())
            for own, scan in zip(by_frame, scans, strict=True)
        ]
        return np.hstack(parts) * np.float64(scale / math.prod(shape) ** 0.5)

    everywhere = Samples(values, np.ones(len(k), bool), np.hypot(*k.T))
    found = found._replace(error=error)
    return Prepared(_joined(scans, acquisition), scale, gains, found, everywhere, fitted)


def _joined(scans: Sequence[Scan], acquisition: Acquisition) -> Scan:
    is_series = acquisition.first_axis == "time"
    return Series(scans, acquisition.noise_var is None) if is_series else scans[0]


def _grid_samples(frame: Acquisition) -> Array:
    """As (coils, h, w)."""
    kspace = numeric(frame.kspace, "kspace")
    if kspace.ndim not in (2, 3):
        raise ValueError(
            "kspace must be (h, w), (coils, h, w) or (slices, coils, h, w), "
            f"but has shape {kspace.shape}"
        )
    shape = kspace.shape[-2:]
    if frame.shape is not None and sides(frame.shape) != shape:
        raise ValueError(f"shape is {frame.shape}, but without a trajectory it is {shape}")
    if min(shape) < SHORTEST_SIDE:
        raise ValueError(
            f"kspace has shape {kspace.shape}, but the coils must come first, "
            f"and its last two axes must be the image's, each {SHORTEST_SIDE} or longer"
        )
    return kspace.reshape(-1, *shape)


def _trajectory_samples(frame: Acquisition) -> tuple[Array, Array, tuple[int, int]]:
    """As (coils, n), with their (..., 2) positions and the size of the image."""
    kspace = numeric(frame.kspace, "kspace")
    if frame.mask is not None or frame.density is not None:
        raise ValueError("mask and density are for samples on a grid, not for a trajectory")
    if (shape := frame.size()) is None:
        raise ValueError("a trajectory needs the image's size; give shape=(h, w), or --shape HxW")
    k = find_trajectory(frame.trajectory, shape)
    if k.shape[:-1] not in (kspace.shape, kspace.shape[1:]):
        raise ValueError(
            f"kspace has shape {kspace.shape}, but for a trajectory of shape {k.shape} "
            f"it must be {k.shape[:-1]}, after any axes of slices and coils"
        )
    return kspace.reshape(-1, k.size // 2), k, shape


def _check_memory(frames: int, coils: int, shape: tuple[int, ...]) -> None:
    needed = (_BYTES[0] * coils + _BYTES[1]) * frames * math.prod(shape)
    fits_in_memory(needed, "this reconstruction")


def _unit_peak(frames: list[Array]) -> tuple[list[Array], float]:
    """The frames in single precision, over their largest sample, and its size."""
    scale = max(float(abs(frame.astype(complex)).max()) for frame in frames)
    if not scale:
        raise ValueError("kspace is zero everywhere, so no sample was measured")
    return [(frame.astype(complex) / scale).astype(np.complex64) for frame in frames], scale
