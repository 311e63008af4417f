"""Placing the readouts of a Cartesian ISMRMRD scan in k-space, by their line numbers.

A slice is (coils, y, x), and a volume (x, coils, z, y), where x is the readout.
"""

import math

import numpy as np

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp.mri.files.geometry import Geometry
from oamp.mri.files.records import LINE, PARTITION, Records
from oamp.mri.sampling import middle


def image_kspace(records: Records, chosen: Array, geometry: Geometry) -> Array:
    return _gridded(records, chosen, geometry.grid, geometry.centres)


def reference_kspace(records: Records, chosen: Array, geometry: Geometry) -> Array:
    """A separate calibration scan numbers its own lines, and has its own length of readout."""
    counters = records.heads["idx"][chosen]
    numbers = np.array([counters[name] for name in _counters(geometry.grid)], int)
    sides = np.ptp(numbers, axis=1) + 1
    kspace = _gridded(
        records, chosen, (*sides, geometry.grid[-1]), numbers.min(axis=1) + sides // 2
    )
    if len(sides) > 1:  # a volume's must have the image's slices
        return kspace
    read = np.flatnonzero(kspace.any(axis=(0, 1))) - kspace.shape[-1] // 2
    return middle(kspace, 2 * min(-read[0], read[-1] + 1), -1)


def _counters(grid: tuple[int, ...]) -> list[str]:
    return [PARTITION, LINE] if len(grid) == 3 else [LINE]


def _gridded(records: Records, chosen: Array, grid: tuple[int, ...], centres: Array) -> Array:
    """The lines numbered ``centres`` go in the middle. Repeated lines are averaged."""
    (*sides, width), matrix = grid, "×".join(map(str, grid))
    coils = int(records.heads["active_channels"][chosen][0])
    fits_in_memory(8 * coils * math.prod(grid), f"k-space of {matrix}")
    kspace, counts = np.zeros((*sides, coils, width), np.complex64), np.zeros(grid, np.uint16)
    for record in records.read(chosen):
        numbers = [int(record.head["idx"][name]) for name in _counters(grid)]
        line, length = numbers - centres + np.floor_divide(sides, 2), record.samples.shape[1]
        start = min(max(width // 2 - record.echo, 0), width - length)
        if (line < 0).any() or (line >= sides).any() or start < 0:
            raise ValueError(
                f"line {', '.join(map(str, numbers))}, of {length} samples, lies outside the "
                f"{matrix} matrix of the header, centred on line {', '.join(map(str, centres))}"
            )
        mean, count = (array[*line][..., start : start + length] for array in (kspace, counts))
        count += 1
        mean += (record.samples - mean) / count
    return kspace.transpose((3, 2, 0, 1) if len(grid) == 3 else (1, 0, 2))
