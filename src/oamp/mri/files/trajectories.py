"""The trajectory of an ISMRMRD scan: what kind its readouts store, or how a given one fits them."""

from dataclasses import replace

import numpy as np

from oamp.mri.acquisition import Acquisition
from oamp.mri.files.records import LINE, Record

_OFF_GRID = 0.05  # of a cell: a stored position further than this from the grid is not on it


def is_stored(inspected: list[Record]) -> bool:
    stored = [record.trajectory for record in inspected]
    return all(k.shape[1] >= 2 for k in stored) and any(k.any() for k in stored)


def follows_counters(inspected: list[Record]) -> bool:
    """Whether the stored positions are the grid that the lines' and samples' numbers give."""
    k = np.vstack([record.trajectory[:, :2] for record in inspected]).astype(float)
    along = np.hstack([np.arange(len(r.trajectory)) - r.echo for r in inspected])
    across = np.hstack([np.full(len(r.trajectory), r.head["idx"][LINE]) for r in inspected])
    for numbers, stored in (along, k[:, 0]), (across, k[:, 1]):
        numbers, stored = numbers - numbers.mean(), stored - stored.mean()
        cell = numbers @ stored / (numbers @ numbers or 1)
        if abs(stored - cell * numbers).max() > _OFF_GRID * cell:
            return False
    return True


def leaves_plane(inspected: list[Record], is_deep: bool) -> bool:
    """A third coordinate that varies is kz. Where the header has one plane, it may be a weight."""
    third = np.concatenate([record.trajectory[:, 2:3].ravel() for record in inspected])
    return bool(third.size and np.ptp(third) and (is_deep or third.min() < 0))


def with_given(scan: Acquisition, length: int) -> Acquisition:
    """The scan with its given positions end to end, like its readouts of ``length`` samples.

    They are those of each frame, or of all the frames in turn.
    """
    k, samples = np.asarray(scan.trajectory), np.array(scan.kspace)
    k = np.stack([k.real, k.imag], axis=-1) if np.iscomplexobj(k) else k
    if k.ndim > 2 and k.shape[-3] == length != k.shape[-2]:
        k = k.swapaxes(-3, -2)
    coils, count = samples.shape[-2:]
    if k.shape[-1] != 2 or k.size // 2 not in (count, samples.size // coils):
        raise ValueError(
            f"an image has {count // length} readouts of {length} samples, "
            f"but the trajectory has shape {np.shape(scan.trajectory)}"
        )
    k = k.reshape(-1, count, 2)
    return replace(scan, trajectory=k if len(k) > 1 else k[0])
