"""ISMRMRD raw data: a header, and readouts that each say where they belong."""

from dataclasses import replace
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition, FirstAxis
from oamp.mri.files import gridding, records, trajectories
from oamp.mri.files.geometry import Geometry
from oamp.mri.files.header import Header
from oamp.mri.files.oversampling import without_oversampling
from oamp.mri.files.study import SECOND_TIME, SLICES, TIME, Study

_UNSUPPORTED = {
    "contrast": "several echoes or contrasts",
    "set": "several sets, such as flow or diffusion encodings",
}
_INSPECTED = 200  # readouts, whose stored trajectory shows what kind all of them have


def read_raw(group: Any, first_axis: FirstAxis | None, given_trajectory: bool) -> Study:
    """The study in an open HDF5 group. Rows are the phase encoding, and columns the readout."""
    return _Raw(group, first_axis, given_trajectory).study()


class _Raw:
    """Sorts the readouts into scans: one for each slice, and for each time that is kept apart."""

    def __init__(self, group: Any, first_axis: FirstAxis | None, given_trajectory: bool) -> None:
        self._header, self._records = Header.parse(group["xml"][()]), records.Records(group["data"])
        flagged, self._counters = self._records.flagged, self._records.heads["idx"]
        self._imaging = ~flagged(records.NOISE, *records.OTHER_PURPOSES)
        mode = self._header.text("parallelImaging/calibrationMode")
        self._reference = self._imaging & flagged(records.CALIBRATION)
        self._reference &= mode in ("separate", "external")
        if self._reference.any():  # it has another contrast, so it gives only the maps
            both = self._imaging & flagged(records.CALIBRATION_AND_IMAGING)
            self._imaging &= both | ~self._reference
            self._reference |= both
        if not self._imaging.any():
            raise ValueError("it holds no imaging readouts")

        self._is_volume = len(self._values(records.PARTITION)) > 1
        inspected = list(self._records.read(self._imaging, _INSPECTED))
        self._stored = not given_trajectory and trajectories.is_stored(inspected)
        cartesian = self._header.text("trajectory") in ("", "cartesian")
        self._on_grid = cartesian and not given_trajectory
        self._on_grid &= not self._stored or trajectories.follows_counters(inspected)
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
        is_deep = self._header.size("encodedSpace/matrixSize/z", 1) > 1
        if not self._on_grid and (self._is_volume or trajectories.leaves_plane(inspected, is_deep)):
            found.append("a 3-D trajectory")
        if found:
            raise ValueError(f"it has {', and '.join(found)}, which oamp does not support")
        if not (self._on_grid or self._stored or given_trajectory):
            raise ValueError(
                f"its {kind} readouts do not store their trajectory; give it with --trajectory"
            )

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
                record.head["idx"][records.LINE] if self._on_grid else record.trajectory.tobytes()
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
        # Cardiac phases, if there are any, change faster than repetitions.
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

        scan, k = Acquisition(None, noise_colour=self._colour), None
        if self._on_grid:
            kspace = [gridding.image_kspace(self._records, one, self._geometry) for one in chosen]
            if (reference := self._reference & matches["slice"]).any():
                block = gridding.reference_kspace(self._records, reference, self._geometry)
                scan = replace(scan, calibration=block)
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
        return trajectories.with_given(scan, int(self._records.lengths()[self._imaging][0]))

    def _along_trajectory(self, chosen: Array) -> tuple[Array, Array | None]:
        """(coils, n) samples and their stored (n, 2) positions, in cycles per pixel."""
        read = list(self._records.read(chosen))
        samples = np.hstack([record.samples for record in read])
        if not self._stored:
            return samples, None
        return samples, np.vstack([record.trajectory[:, 1::-1] for record in read]) / self._unit
