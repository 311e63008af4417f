"""3-D scans on a grid. The readout is fully sampled, so one transform parts them into slices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oamp._checks import numeric
from oamp._types import Array
from oamp.mri.acquisition import Acquisition, of_slice
from oamp.mri.echo import centred
from oamp.mri.result import Judged, ScanResult
from oamp.mri.sampling import find_mask, measured, middle
from oamp.mri.single import Settings, reconstruct_slice
from oamp.mri.slices import each_slice
from oamp.operators.fourier import ifft

_WHOLE_LINES = 0.9  # of the samples on the measured lines must be there; filters take corners
_EMPTY = 1e-4  # of the strongest slice's norm: less is rounding error, which no image fits
_FAINT, _LOOSEST = 3e-3, 0.5  # tolerances: up to the first, the default stopping rule is as quick


def reconstruct_volume(acquisition: Acquisition, settings: Settings) -> Judged:
    """Each plane across the readout of (readout, [coils,] h, w) k-space, as a slice."""
    volume, settings = Volume(acquisition), replace(settings, holds_out=False)
    strongest = int(volume.norms.argmax())
    pilot = reconstruct_slice(volume.slice(strongest), settings)
    # A faint slice need not settle more finely, in the volume's units, than the strongest did.
    settled = max(step.change for step in pilot[0].history[-2:]) if pilot[0].converged else 0
    tolerances = settled / np.maximum(
        volume.norms / volume.norms[strongest], settled / _LOOSEST + 1e-30
    )

    def solve(index: int) -> Judged:
        if volume.norms[index] < _EMPTY * volume.norms[strongest]:
            settings.finished()
            return _empty(pilot[0], volume.norms[index]), ""
        tol = float(tolerances[index])
        own = replace(settings, tol=tol) if tol > (settings.tol or _FAINT) else settings
        result, cause = pilot if index == strongest else reconstruct_slice(volume.slice(index), own)
        if result._maps is not None:
            # A slice's maps have a phase of their own choosing, which would jump between slices.
            turn = _phase(result._maps(), volume.reference)
            maps = partial(_referred, result._maps, volume.reference)
            result = replace(result, x=result.x * turn, _maps=maps)
        return result, cause

    result, cause = each_slice(solve, len(volume.lines))
    return replace(result, mse_is_lower_bound=result.mse_is_lower_bound or volume.is_partial), cause


def _empty(like: ScanResult, norm: float) -> ScanResult:
    """The result for a slice of zeros, whose samples have this norm."""
    mse = norm**2 / like.x.size
    var = np.broadcast_to(mse, like.x.shape)
    return replace(like, x=np.zeros_like(like.x), var=var, mse=mse, noise_var=0.0, noise=None)


class Volume:
    """The measured lines, transformed along the readout. It never copies all of k-space."""

    def __init__(self, acquisition: Acquisition) -> None:
        if acquisition.trajectory is not None:
            raise ValueError("a 3-D scan must be on a grid: oamp does not support 3-D trajectories")
        kspace = numeric(acquisition.kspace, "kspace")
        if kspace.ndim not in (3, 4):
            raise ValueError(
                "a 3-D scan must be (readout, h, w) or (readout, coils, h, w), "
                f"but has shape {kspace.shape}"
            )
        kspace = kspace if kspace.ndim == 4 else kspace[:, None]
        self.mask, read = _sampling(kspace, acquisition.mask)
        self.is_partial = not read.all()
        count, coils = acquisition.planes or len(kspace), kspace.shape[1]
        self.lines = np.empty((count, coils, self.mask.sum()), np.result_type(kspace, np.complex64))
        """(slices, coils, n): the samples of each slice."""
        start, covariance = 0, np.zeros((coils, coils), complex)
        for row, kept in enumerate(self.mask):
            lines = kspace[:, :, row][..., kept] * read[:, None, None]
            self.lines[..., start : start + kept.sum()] = middle(
                centred(ifft, lines, (0,)), count, 0
            )
            covariance += np.tensordot(lines.astype(complex), lines.conj(), ((0, 2), (0, 2)))
            start += kept.sum()
        self.norms = np.array([np.linalg.norm(one.astype(complex)) for one in self.lines])
        self.reference = np.linalg.eigh(covariance)[1][:, -1]
        """The combination of coils with the most energy."""
        if (calibration := acquisition.calibration) is not None:
            calibration = middle(centred(ifft, calibration, (0,)), count, 0)
        if np.ndim(maps := acquisition.sensitivities) == 3 and coils == 1:
            maps = np.asarray(maps)[:, None]
        if np.ndim(maps) > 3 and len(maps) == len(kspace):
            maps = middle(np.asarray(maps), count, 0)
        self._acquisition = replace(acquisition, calibration=calibration, sensitivities=maps)

    def slice(self, index: int) -> Acquisition:
        given, count = self._acquisition, len(self.lines)
        kspace = np.zeros((self.lines.shape[1], *self.mask.shape), self.lines.dtype)
        kspace[:, self.mask] = self.lines[index]
        return replace(
            given,
            kspace=kspace,
            mask=self.mask,
            sensitivities=of_slice("sensitivities", given.sensitivities, index, count),
            calibration=of_slice("calibration", given.calibration, index, count),
            first_axis="slices",
        )


def _sampling(kspace: Array, mask: Any) -> tuple[Array, Array]:
    """Which lines were measured, as (h, w), and which samples along each of them."""
    size = abs(kspace[:, 0])
    for coil in range(1, kspace.shape[1]):
        np.maximum(size, abs(kspace[:, coil]), out=size)
    sampled = measured(size)
    if np.ndim(mask) > 2:
        masks = [
            of_slice("mask", mask, index, len(size), 3, "samples") for index in range(len(size))
        ]
        mask = np.max(mask, axis=0)
        sampled &= [np.any(np.reshape(one, (-1, *mask.shape[-2:])), axis=0) for one in masks]
    lines = find_mask(size.max(axis=0, where=sampled, initial=0)[None], mask)
    sampled = sampled[:, lines]
    read = sampled.max(axis=1)
    if sampled[read].mean() < _WHOLE_LINES or np.count_nonzero(np.diff(read, prepend=False)) > 2:
        raise ValueError(
            "a 3-D scan must be fully sampled along its first axis, the readout, "
            "but this one has gaps there; is the readout another axis?"
        )
    return lines, read


def _phase(maps: Array, reference: Array) -> Array:
    """That of the first set of (sets, coils, h, w) maps in this combination of coils."""
    return np.exp(1j * np.angle(np.tensordot(reference.conj(), maps[0], 1))).astype(np.complex64)


def _referred(find: Any, reference: Array) -> Array:
    maps = find()
    return maps * _phase(maps, reference).conj()
