"""ISMRMRD raw data: a header, and readouts that each say where they belong."""

from dataclasses import replace
from typing import Any

import numpy as np

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp.mri.acquisition import Acquisition, FirstAxis
from oamp.mri.files import records
from oamp.mri.files.geometry import Geometry
from oamp.mri.files.header import Header
from oamp.mri.files.oversampling import without_oversampling
from oamp.mri.files.study import SECOND_TIME, SLICES, TIME, Study
from oamp.mri.sampling import middle

_UNSUPPORTED = {
    "contrast": "several echoes or contrasts",
    "set": "several sets, such as flow or diffusion encodings",
}
_LINE, _PARTITION = "kspace_encode_step_1", "kspace_encode_step_2"
_INSPECTED = 200  # readouts, whose stored trajectory shows what kind all of them have
_OFF_GRID = 0.05  # of a cell: a stored position further than this from the grid is not on it


def read_raw(group: Any, first_axis: FirstAxis | None, given_trajectory: bool) -> Study:
    """The study in an open HDF5 group. Rows are the phase encoding, and columns the readout."""
    return _Raw(group, first_axis, given_trajectory).study()


class _Raw:
    def __init__(self, group: Any, first_axis: FirstAxis | None, given_trajectory: bool) -> None:
        self._header, self._records = Header.parse(group["xml"][()]), records.Records(group["data"])
        flagged, self._counters = self._records.flagged, self._records.heads["idx"]
        self._imaging = ~flagged(records.NOISE, *records.OTHER_PURPOSES)
        self._reference = self._imaging & flagged(records.CALIBRATION)
        self._reference &= self._header.text("parallelImaging/calibrationMode") in (
            "separate",
            "external",
        )
        if self._reference.any():  # it has another contrast, so it gives only the maps
            both = self._imaging & flagged(records.CALIBRATION_AND_IMAGING)
            self._imaging &= both | ~self._reference
            self._reference |= both
        if not self._imaging.any():
            raise ValueError("it holds no imaging readouts")

        self._is_volume = len(self._values(_PARTITION)) > 1
        self._lines = [_PARTITION, _LINE] if self._is_volume else [_LINE]
        inspected = list(self._records.read(self._imaging, _INSPECTED))
        self._stored = not given_trajectory and _has_trajectory(inspected)
        cartesian = self._header.text("trajectory") in ("", "cartesian")
        self._on_grid = cartesian and not given_trajectory
        self._on_grid &= not self._stored or _follows_counters(inspected)
        self._check(inspected, given_trajectory)
        longest = int(self._records.lengths()[self._imaging].max())
        self._geometry = Geometry(self._header, self._is_volume, self._on_grid, longest)
        if self._stored and not self._on_grid:
            self._unit = self._geometry.unit(np.vstack([r.trajectory[:, 1::-1] for r in inspected]))

        slices, starts = np.unique(self._counters["slice"][self._imaging], return_index=True)
        firsts: Any = self._records.heads[self._imaging][starts]
        order = np.argsort(firsts["position"] @ firsts["slice_dir"][0], kind="stable")
        self._firsts = firsts[order]  # slices are measured interleaved
        self._coils = int(firsts["active_channels"][0])
        # The values of each counter that tells images apart.
        self._apart = {name: self._values(name) for name in ("repetition", "phase")}
        self._apart = {name: values for name, values in self._apart.items() if len(values) > 1}
        self._times = list(self._apart)
        self._apart["slice"] = slices[order]
        self._frames = self._counter_of_frames(first_axis)
        self._colour = self._noise_colour()

    def _values(self, counter: str) -> Array:
        return np.unique(self._counters[counter][self._imaging])

    def _check(self, inspected: list[records.Record], given_trajectory: bool) -> None:
        heads = self._records.heads[self._imaging | self._reference]
        found = [what for counter, what in _UNSUPPORTED.items() if len(self._values(counter)) > 1]
        if np.ptp(heads["active_channels"]):
            found.append("readouts of different coils")
        if self._records.heads["encoding_space_ref"][self._imaging].any():
            found.append("several encoding spaces")
        kind = self._header.text("trajectory")
        if self._records.flagged(records.REVERSE)[self._imaging].any() or kind == "epi":
            found.append("reversed readouts, as in EPI")
        if self._is_volume and len(self._values("slice")) > 1:
            found.append("several 3-D slabs")
        if not self._on_grid and (self._is_volume or self._leaves_plane(inspected)):
            found.append("a 3-D trajectory")
        if found:
            raise ValueError(f"it has {', and '.join(found)}, which oamp does not support")
        if not (self._on_grid or self._stored or given_trajectory):
            raise ValueError(
                f"its {kind} readouts do not store their trajectory; give it with --trajectory"
            )

    def _leaves_plane(self, inspected: list[records.Record]) -> bool:
        """A third coordinate is kz if it varies, but in a single slice it may be a weight."""
        third = np.concatenate([record.trajectory[:, 2:3].ravel() for record in inspected])
        deep = self._header.size("encodedSpace/matrixSize/z", 1) > 1
        return bool(third.size and np.ptp(third) and (deep or third.min() < 0))

    def _counter_of_frames(self, first_axis: FirstAxis | None) -> str | None:
        """Cardiac phases are a time series, and so are repetitions that sample other lines."""
        if first_axis == "readout" and not self._is_volume:
            raise ValueError("it is no 3-D scan; leave out --first-axis")
        if first_axis == "time" and (self._is_volume or not self._times):
            raise ValueError("it holds no time series of 2-D slices; leave out --first-axis")
        if self._is_volume or first_axis == "slices" or not self._times:
            return None
        if first_axis == "time" or self._times[-1] == "phase":
            return self._times[-1]
        here = self._imaging & (self._counters["slice"] == self._apart["slice"][0])
        first, second = (
            {
                record.head["idx"][_LINE] if self._on_grid else record.trajectory.tobytes()
                for record in self._records.read(here & (self._counters["repetition"] == value))
            }
            for value in self._apart["repetition"][:2]
        )
        return "repetition" if first != second else None

    def _noise_colour(self) -> Array | None:
        """The coils' covariance. Its level is not used: a noise scan may have another gain."""
        chosen = self._records.flagged(records.NOISE)
        chosen &= self._records.heads["active_channels"] == self._coils
        scans = [record.samples for record in self._records.read(chosen)]
        if not any(scan.any() for scan in scans):
            return None
        noise = np.hstack(scans).astype(complex)
        covariance, doubt = noise @ noise.conj().T / noise.shape[1], len(noise) / sum(noise.shape)
        return covariance * (1 - doubt * (1 - np.eye(len(noise))))  # few samples exaggerate

    def study(self) -> Study:
        dimensions = dict(zip(self._times[::-1], (TIME, SECOND_TIME), strict=False))
        stack = {dimensions[name]: len(self._apart[name]) for name in self._times}
        if not self._is_volume and (stack or len(self._firsts) > 1):
            stack[SLICES] = len(self._firsts)
        kept, (affine, placed) = self._geometry.kept, self._geometry.affine(self._firsts)
        study = Study(self._load, stack, kept=kept, affine=affine, placed=placed)
        if self._is_volume:  # it is reconstructed as (x, z, y)
            layout = (*stack, 2, 0, 1)
            return replace(
                study,
                image=(1, 2, 0),
                space=(0, 1, 2),
                layout=layout,
                kept=kept[:2],
                planes=kept[2],
            )
        if self._frames:
            study.layout, study.image = (*stack, 0, 1), (TIME, 0, 1)
            del stack[TIME]
        return replace(study, finish=self._finish)

    def _load(self, index: int) -> Acquisition:
        apart = {name: values for name, values in self._apart.items() if name != self._frames}
        place = np.unravel_index(index, [len(values) for values in apart.values()])
        matches = {n: self._counters[n] == apart[n][i] for n, i in zip(apart, place, strict=True)}
        chosen = [self._imaging & np.all(list(matches.values()), axis=0)]
        if self._frames:
            chosen = [
                chosen[0] & (self._counters[self._frames] == v) for v in self._apart[self._frames]
            ]
        if not all(frame.any() for frame in chosen):
            raise ValueError("it has no readouts; was the scan cut short?")

        scan = Acquisition(None, noise_colour=self._colour)
        if self._on_grid:
            kspace, k = [self._image_kspace(frame) for frame in chosen], None
            if (reference := self._reference & matches["slice"]).any():
                scan = replace(scan, calibration=self._reference_kspace(reference))
        else:
            kspace, k = map(list, zip(*map(self._along_trajectory, chosen), strict=True))
            scan, k = replace(scan, shape=self._geometry.grid), k if self._stored else None
        if self._frames:
            return replace(scan, kspace=kspace, trajectory=k, first_axis="time")
        if self._is_volume:
            scan = replace(scan, first_axis="readout", planes=self._geometry.kept[-1])
        return replace(scan, kspace=kspace[0], trajectory=k and k[0])

    def _finish(self, scan: Acquisition) -> Acquisition:
        if self._on_grid:
            return without_oversampling(scan, self._geometry.kept[-1], -1)
        if self._stored:
            return scan
        # The given positions are those of each frame, or of all the frames in turn.
        k, samples = np.asarray(scan.trajectory), np.array(scan.kspace)
        k = np.stack([k.real, k.imag], axis=-1) if np.iscomplexobj(k) else k
        length = int(self._records.lengths()[self._imaging][0])
        if k.ndim > 2 and k.shape[-3] == length != k.shape[-2]:
            k = k.swapaxes(-3, -2)
        if k.shape[-1] != 2 or k.size // 2 not in (samples.shape[-1], samples.size // self._coils):
            raise ValueError(
                f"an image has {samples.shape[-1] // length} readouts of {length} samples, "
                f"but the trajectory has shape {np.shape(scan.trajectory)}"
            )
        k = k.reshape(-1, samples.shape[-1], 2)
        return replace(scan, trajectory=k if len(k) > 1 else k[0])

    def _image_kspace(self, chosen: Array) -> Array:
        limits = [name.replace("encode", "encoding") for name in self._lines]
        centres = [
            int(self._header.size(f"encodingLimits/{name}/center", side // 2))
            for name, side in zip(limits, self._geometry.encoded, strict=False)
        ]
        return self._gridded(chosen, self._geometry.grid[:-1], np.array(centres))

    def _reference_kspace(self, chosen: Array) -> Array:
        """A separate scan numbers its own lines, and has its own length of readout."""
        numbers = np.array([self._counters[name][chosen] for name in self._lines], int)
        sides = np.ptp(numbers, axis=1) + 1
        kspace = self._gridded(chosen, tuple(sides), numbers.min(axis=1) + sides // 2)
        if self._is_volume:
            return kspace
        read = np.flatnonzero(kspace.any(axis=(0, 1))) - kspace.shape[-1] // 2
        return middle(kspace, 2 * min(-read[0], read[-1] + 1), -1)

    def _gridded(self, chosen: Array, sides: tuple[int, ...], centres: Array) -> Array:
        """(coils, y, x) or (x, coils, z, y), with repeated lines averaged."""
        width = self._geometry.grid[-1]
        matrix = "×".join(map(str, (*sides, width)))
        fits_in_memory(
            8 * self._coils * np.prod(sides, dtype=float) * width, f"k-space of {matrix}"
        )
        kspace = np.zeros((*sides, self._coils, width), np.complex64)
        counts = np.zeros((*sides, width), np.uint16)
        for record in self._records.read(chosen):
            numbers, length = (
                [int(record.head["idx"][n]) for n in self._lines],
                record.samples.shape[1],
            )
            line = numbers - centres + np.floor_divide(sides, 2)
            start = min(max(width // 2 - record.echo, 0), width - length)
            if (line < 0).any() or (line >= sides).any() or start < 0:
                raise ValueError(
                    f"line {', '.join(map(str, numbers))}, of {length} samples, lies outside the "
                    f"{matrix} matrix of the header, centred on line {', '.join(map(str, centres))}"
                )
            mean, count = (array[*line][..., start : start + length] for array in (kspace, counts))
            count += 1
            mean += (record.samples - mean) / count
        return kspace.transpose((3, 2, 0, 1) if self._is_volume else (1, 0, 2))

    def _along_trajectory(self, chosen: Array) -> tuple[Array, Array | None]:
        """(coils, n) samples and their stored (n, 2) positions, in cycles per pixel."""
        read = list(self._records.read(chosen))
        samples = np.hstack([record.samples for record in read])
        if not self._stored:
            return samples, None
        return samples, np.vstack([record.trajectory[:, 1::-1] for record in read]) / self._unit


def _has_trajectory(inspected: list[records.Record]) -> bool:
    stored = [record.trajectory for record in inspected]
    return all(k.shape[1] >= 2 for k in stored) and any(k.any() for k in stored)


def _follows_counters(inspected: list[records.Record]) -> bool:
    """Whether the stored positions are the grid that the lines' and samples' numbers give."""
    k = np.vstack([record.trajectory[:, :2] for record in inspected]).astype(float)
    along = np.hstack([np.arange(len(r.trajectory)) - r.echo for r in inspected])
    across = np.hstack([np.full(len(r.trajectory), r.head["idx"][_LINE]) for r in inspected])
    for numbers, stored in (along, k[:, 0]), (across, k[:, 1]):
        numbers, stored = numbers - numbers.mean(), stored - stored.mean()
        cell = numbers @ stored / (numbers @ numbers or 1)
        if abs(stored - cell * numbers).max() > _OFF_GRID * cell:
            return False
    return True
