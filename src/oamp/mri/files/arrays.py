"""K-space stored as one array, whose axes the format names or the user must."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition
from oamp.mri.echo import frequency_axes
from oamp.mri.files.study import BART_SLICES, Header, Study, without_oversampling

_COILS, _SETS = 3, 4  # BART's dimensions; the first three are space
_BART_OTHERS = {4: "sets of maps", 5: "echoes", 6: "coefficients", 10: "time frames"}
_BART_OTHERS |= {11: "time frames", 14: "averages"}
_ASK = "say which axis is which with --coil-axis and --slice-axis"


@dataclass(frozen=True)
class Axes:
    """Where a stored array has its samples, coils, slices and sets of maps."""

    samples: tuple[int, ...]
    coils: int | None = None
    slices: int | None = None
    sets: int | None = None

    def take(self, array: Any, index: int) -> Array:
        """One slice as (sets, coils, samples...), read without the others."""
        where = [slice(None)] * array.ndim
        if self.slices is not None and self.slices < array.ndim and array.shape[self.slices] > 1:
            where[self.slices] = slice(index, index + 1)
        part = np.asarray(array[tuple(where)])
        if part.dtype.names == ("real", "imag"):
            part = part["real"] + 1j * part["imag"]
        order = [self.sets, self.coils, *self.samples]
        held = [axis for axis in order if axis is not None and axis < part.ndim]
        shape = [part.shape[axis] if axis in held else 1 for axis in order]
        if math.prod(shape) != part.size:
            raise ValueError(f"an array of shape {array.shape} has more axes than k-space's")
        return np.moveaxis(part, held, range(len(held))).reshape(shape)

    def stack(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(shape) if axis == self.slices and n > 1)


BART = Axes((0, 1, 2), _COILS, BART_SLICES, _SETS)


def named_axes(shape: tuple[int, ...], coils: int | None, slices: int | None) -> Axes:
    """The axes as the user gave them; the other long ones hold the samples."""
    for option, axis in ("--coil-axis", coils), ("--slice-axis", slices):
        if axis is not None and not -len(shape) <= axis < len(shape):
            raise ValueError(f"{option} {axis} is not an axis of k-space, of shape {shape}")
    coils, slices = (None if axis is None else axis % len(shape) for axis in (coils, slices))
    if coils is not None and coils == slices:
        raise ValueError("--coil-axis and --slice-axis name the same axis")
    long = (axis for axis, n in enumerate(shape) if n > 1 and axis not in (coils, slices))
    return Axes(tuple(long), coils, slices)


def plain_axes(array: Any, coils: int | None, slices: int | None) -> Axes:
    """The axes of Cartesian k-space in a format that does not name them."""
    axes = named_axes(array.shape, coils, slices)
    if len(axes.samples) == 3 and coils is None:
        peaked = frequency_axes(axes.take(array, 0)[0, 0])
        others = [axis for place, axis in enumerate(axes.samples) if place not in peaked]
        if not others:
            raise ValueError(
                f"k-space of shape {array.shape} looks like a 3-D volume, which oamp does not "
                f"support; if it is not, {_ASK}"
            )
        axes = named_axes(array.shape, min(others, key=array.shape.__getitem__), slices)
    if len(axes.samples) != 2:
        raise ValueError(f"k-space of shape {array.shape} is not one two-dimensional slice; {_ASK}")
    return axes


def bart_axes(shape: tuple[int, ...], on_grid: bool, coils: int | None, slices: int | None) -> Axes:
    named = named_axes(shape, coils, slices)
    coils, slices = named.coils, named.slices
    coils = _COILS if coils is None and slices != _COILS else coils
    slices = BART_SLICES if slices is None else slices
    long = tuple(axis for axis in named.samples if axis not in (coils, slices))
    if others := [axis for axis in long if axis >= _COILS]:
        what = _BART_OTHERS.get(others[0], "entries")
        raise ValueError(
            f"it has {shape[others[0]]} {what} along BART's dimension {others[0]}, which oamp "
            "does not support; pick one with 'bart slice'"
        )
    if not on_grid and shape[0] > 1:
        raise ValueError(f"BART's samples of a trajectory are (1, readout, spokes), not {shape}")
    if on_grid and len(long) != 2:
        kind = ": 3-D encoding is not supported" if len(long) == 3 else ""
        raise ValueError(
            f"k-space of shape {shape} is not one two-dimensional slice{kind}; "
            f"if the axes are not BART's, {_ASK}"
        )
    return Axes(long if on_grid else (1, 2), coils, slices, _SETS)


def bart_trajectory(stored: Array, shape: tuple[int, ...] | None) -> tuple[Array, tuple[int, ...]]:
    """BART's (3, readout, spokes), in cycles across the image, as cycles per pixel and a size."""
    if len(stored) != 3:
        raise ValueError(f"BART's trajectory is (3, readout, spokes), not {stored.shape}")
    k = np.moveaxis(stored.real, 0, -1).astype(float)
    reach = abs(k).max(axis=(0, 1))
    if reach[2] > np.finfo(np.float32).eps * reach.max():
        raise ValueError("the trajectory is 3-D, which oamp does not support")
    shape = shape or (2 * math.ceil(round(reach.max(), 2)),) * 2
    return k[..., :2] / shape, shape


def from_array(array: Any, axes: Axes) -> Study:
    return Study(lambda index: Acquisition(axes.take(array, index)[0]), axes.stack(array.shape))


def from_fastmri(file: Any, coils: int | None, slices: int | None) -> tuple[Study, Axes] | None:
    """The study in an open HDF5 file, if its ``kspace`` is (slices, [coils,] readout, lines)."""
    array = file["kspace"]
    marks = {"ismrmrd_header", "reconstruction_esc", "reconstruction_rss", "acquisition"}
    marked = not marks.isdisjoint([*file, *file.attrs])
    if array.ndim not in (3, 4) or "MATLAB_class" in array.attrs:
        return None
    if coils is not None or slices is not None:
        axes = plain_axes(array, coils, slices)
    elif marked or (
        array.ndim == 4 and array.shape[-1] > array.shape[1] and min(array.shape[2:]) > 1
    ):
        axes = Axes((array.ndim - 2, array.ndim - 1), 1 if array.ndim == 4 else None, 0)
    elif array.ndim == 3 and 1 < len(array) < min(array.shape[1:]):
        raise ValueError(
            f"the first axis of its k-space, of shape {array.shape}, may be slices, as in fastMRI, "
            "or coils; give --slice-axis 0 or --coil-axis 0"
        )
    else:
        return None
    study = from_array(array, axes)
    if "ismrmrd_header" not in file:
        return study, axes
    header, sides = Header.parse(file["ismrmrd_header"][()]), np.take(array.shape, axes.samples)
    kept = tuple(
        int(header.size(f"reconSpace/matrixSize/{axis}", side))
        for axis, side in zip("xy", sides, strict=True)
    )
    voxel = [
        header.size(f"reconSpace/fieldOfView_mm/{axis}", side) / side
        for axis, side in zip("xyz", (*kept, 1), strict=True)
    ]

    def load(index: int) -> Acquisition:
        return Acquisition(without_oversampling(axes.take(array, index)[0], kept[0], -2))

    return replace(study, load=load, kept=kept, affine=np.diag([*voxel, 1])), axes
