"""ISMRMRD raw data: a header, and readouts that each say where they belong."""

from dataclasses import replace
from typing import Any

import numpy as np

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp.io.source import optional
from oamp.mri.acquisition import Acquisition
from oamp.mri.files.study import Header, Study, without_oversampling

_UNSUPPORTED = {
    "kspace_encode_step_2": "3-D encoding",
    "contrast": "several echoes or contrasts",
    "phase": "several cardiac phases",
    "set": "several sets, such as flow or diffusion encodings",
}
_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
    "PHASE_STABILIZATION",
    "PHASE_STABILIZATION_REFERENCE",
)
_RAS = np.array([-1, -1, 1])  # ISMRMRD counts to the patient's left and back, and NIfTI the reverse
_ALIGNED = 0.01  # positions, in mm, and directions agree to this in a regular stack


def read_raw(group: Any) -> Study:
    """The study in an open HDF5 group. Rows are the phase encoding, and columns the readout."""
    raw = _Raw(group)
    return Study(raw.load, raw.stack, raw.kept, *raw.geometry())


class _Raw:
    def __init__(self, group: Any) -> None:
        self._library, self._header = optional("ismrmrd", "mri"), Header.parse(group["xml"][()])
        self._readouts = self._library.file.Acquisitions(group["data"])
        self._heads = heads = group["data"].fields("head")[:]
        imaging = ~self._flagged(*_NOT_IMAGING)
        self._check(imaging)
        # Lines from a separate calibration scan have another contrast, so they give only the maps.
        self._apart = self._flagged("PARALLEL_CALIBRATION") & (
            self._header.text("parallelImaging/calibrationMode") in ("separate", "external")
        )
        self._apart &= imaging & ~self._flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        self._imaging = imaging & ~self._apart

        index = heads["idx"][self._imaging]
        slices, firsts = np.unique(index["slice"], return_index=True)
        firsts = heads[self._imaging][firsts]
        order = np.argsort(firsts["position"] @ firsts["slice_dir"][0], kind="stable")
        self._slices, self._firsts = slices[order], firsts[order]  # they are measured interleaved
        self._repetitions = np.unique(index["repetition"])
        stack = len(self._repetitions), len(slices)
        self.stack = stack if stack[0] > 1 else stack[1:] if stack[1] > 1 else ()

        self._on_grid = self._header.text("trajectory") in ("", "cartesian")
        encoded, seen = (
            self._pair(f"encodedSpace/{key}") for key in ("matrixSize", "fieldOfView_mm")
        )
        size, view = (self._pair(f"reconSpace/{key}") for key in ("matrixSize", "fieldOfView_mm"))
        if self._on_grid:
            grid = np.maximum(encoded, size * seen / view)
            self._pixel = seen / grid
            grid[1] = max(grid[1], firsts["number_of_samples"].max() - self._discarded(firsts[0]))
        else:  # spokes point every way, so both axes have the readout's oversampling
            grid, self._pixel = size * max(seen[1] / view[1], 1), view / size
        self._grid = tuple(round(side) for side in grid)
        self.kept = tuple(round(side) for side in view / self._pixel)
        self._covariance = self._noise()

    def _pair(self, path: str) -> Array:
        return np.array([self._header.size(f"{path}/{axis}") for axis in "yx"])

    def _flagged(self, *names: str) -> Array:
        bits = sum(1 << getattr(self._library, f"ACQ_IS_{name}") - 1 for name in names)
        return self._heads["flags"] & np.uint64(bits) != 0

    @staticmethod
    def _discarded(head: Any) -> int:
        return int(head["discard_pre"]) + int(head["discard_post"])

    def _check(self, imaging: Array) -> None:
        heads = self._heads[imaging]
        if not len(heads):
            raise ValueError("it holds no imaging readouts")
        varied = {what: heads["idx"][counter] for counter, what in _UNSUPPORTED.items()}
        varied["readouts of different coils"] = heads["active_channels"]
        found = [what for what, values in varied.items() if np.ptp(values)]
        if heads["encoding_space_ref"].any():
            found.append("several encoding spaces")
        if self._flagged("REVERSE")[imaging].any() or self._header.text("trajectory") == "epi":
            found.append("reversed readouts, as in EPI")
        if found:
            raise ValueError(f"it has {', and '.join(found)}, which oamp does not support")

    def _read(self, chosen: Array) -> list[tuple[Any, slice]]:
        """Each chosen readout, with the samples that are not to be discarded."""
        readouts = (self._readouts[index] for index in np.flatnonzero(chosen).tolist())
        return [(r, slice(r.discard_pre, r.number_of_samples - r.discard_post)) for r in readouts]

    def _noise(self) -> Array | None:
        """The coils' covariance at the bandwidth of the imaging readouts, if it was measured."""
        scans, first = self._read(self._flagged("NOISE_MEASUREMENT")), self._firsts[0]
        if not scans:
            return None
        if any(scan.active_channels != first["active_channels"] for scan, _ in scans):
            raise ValueError("its noise scan is of other coils than its images")
        noise = np.hstack([scan.data[:, good] for scan, good in scans]).astype(complex)
        if not noise.any():
            return None
        covariance, doubt = noise @ noise.conj().T / noise.shape[1], len(noise) / sum(noise.shape)
        covariance *= 1 - doubt * (1 - np.eye(len(noise)))  # few samples exaggerate correlations
        dwells = scans[0][0].sample_time_us, float(first["sample_time_us"])
        return covariance * (dwells[0] / dwells[1] if all(dwells) else 1)

    def load(self, index: int) -> Acquisition:
        repetition, place = divmod(index, len(self._slices))
        counters = self._heads["idx"]
        here = counters["slice"] == self._slices[place]
        chosen = here & self._imaging & (counters["repetition"] == self._repetitions[repetition])
        if not chosen.any():
            raise ValueError("it has no readouts; was the scan cut short?")
        if not self._on_grid:
            return self._along_trajectory(chosen)
        kspace, noise = self._gridded(chosen)
        scan = Acquisition(kspace)
        if (here & self._apart).any():
            scan = replace(scan, calibration=self._gridded(here & self._apart)[0])
        return (
            scan if self._covariance is None else replace(scan, noise_var=noise * self._covariance)
        )

    def _gridded(self, chosen: Array) -> tuple[Array, float]:
        """K-space with repeated lines averaged, and the share of the noise that this leaves."""
        (height, width), coils = self._grid, int(self._firsts["active_channels"][0])
        fits_in_memory(8 * coils * height * width, f"k-space of {height}×{width}")
        sums, counts = np.zeros((coils, height, width), np.complex64), np.zeros(self._grid)
        lines = self._header.size("encodedSpace/matrixSize/y")
        centre = int(self._header.size("encodingLimits/kspace_encoding_step_1/center", lines // 2))
        for readout, good in self._read(chosen):
            row, data = (
                readout.idx.kspace_encode_step_1 - centre + height // 2,
                readout.data[:, good],
            )
            echo = readout.center_sample or readout.number_of_samples // 2
            start = int(np.clip(width // 2 - echo + good.start, 0, width - data.shape[1]))
            if not 0 <= row < height or start < 0:
                raise ValueError(
                    f"line {readout.idx.kspace_encode_step_1}, of {data.shape[1]} samples, lies "
                    f"outside the {height}×{width} matrix of the header, centred on line {centre}"
                )
            sums[:, row, start : start + data.shape[1]] += data
            counts[row, start : start + data.shape[1]] += 1
        sums /= np.maximum(counts, 1)
        return without_oversampling(sums, self.kept[1], -1), float(np.mean(1 / counts[counts > 0]))

    def _along_trajectory(self, chosen: Array) -> Acquisition:
        readouts = self._read(chosen)
        if any(readout.trajectory_dimensions < 2 for readout, _ in readouts):
            kind = self._header.text("trajectory")
            raise ValueError(f"its {kind} readouts do not store their trajectory, which oamp needs")
        # A third coordinate of one slice is a weight. The format leaves the unit open.
        k = np.vstack([readout.traj[good, 1::-1] for readout, good in readouts]).astype(float)
        for sides in self.kept, self._grid:
            if np.isclose(abs(2 * k / sides).max(), 1, rtol=0.1):  # cycles across the image
                k /= sides
        samples = np.hstack([readout.data[:, good] for readout, good in readouts])
        return Acquisition(samples, trajectory=k, shape=self._grid, noise_var=self._covariance)

    def geometry(self) -> tuple[Array, bool]:
        """The affine, and whether the slices are a regular stack with a known orientation."""
        firsts, thickness = self._firsts, self._header.size("reconSpace/fieldOfView_mm/z", 1)
        axes = np.stack([firsts[f"{name}_dir"] for name in ("phase", "read", "slice")], axis=-1)
        gaps = np.diff(firsts["position"], axis=0)
        step = gaps[0] if len(gaps) else axes[0, :, 2] * thickness
        affine = np.diag([*self._pixel, np.linalg.norm(step) or thickness, 1])
        regular = max(abs(axes - axes[0]).max(), abs(gaps - step).max(initial=0)) < _ALIGNED
        columns = np.column_stack([axes[0, :, :2] * self._pixel, step])
        if not regular or not np.linalg.det(columns):
            return affine, False
        centre = np.minimum(self.kept, self._grid) // 2
        corner = firsts["position"][0] - columns[:, :2] @ centre
        affine[:3] = _RAS[:, None] * np.column_stack([columns, corner])
        return affine, True
