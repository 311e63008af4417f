"""K-space stored as one array, whose axes the format names or the user must."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition, FirstAxis
from oamp.mri.echo import frequency_axes
from oamp.mri.files.header import Header
from oamp.mri.files.oversampling import without_oversampling
from oamp.mri.files.study import COILS, SECOND_TIME, SETS, SLICES, TIME, Study

_BART_OTHERS = {SETS: "sets of maps", 5: "echoes", 6: "coefficients", 14: "averages"}
_ASK = "say which axis is which with --coil-axis, --slice-axis and --first-axis"


@dataclass(frozen=True)
class Named:
    """What the user said about the axes of k-space."""

    coils: int | None = None
    slices: int | None = None
    first_axis: FirstAxis | None = None
    """What the axis of ``slices`` holds."""


@dataclass(frozen=True)
class Axes:
    """Where a stored array has its samples, coils, separate scans and sets of maps."""

    samples: tuple[int, ...]
    coils: int | None = None
    slices: int | None = None
    sets: int | None = None
    first: int | None = None
    """The frames of a time series, or the readout of a volume."""
    first_axis: FirstAxis = "slices"
    """Which of those it is."""

    def take(self, array: Any, index: int) -> Array:
        """One scan as ([first,] sets, coils, samples...), read without the others."""
        where = [slice(None)] * array.ndim
        if self.slices is not None and self.slices < array.ndim and array.shape[self.slices] > 1:
            where[self.slices] = slice(index, index + 1)
        part = np.asarray(array[tuple(where)])
        if part.dtype.names == ("real", "imag"):
            part = part["real"] + 1j * part["imag"]
        order = [self.first] * (self.first is not None) + [self.sets, self.coils, *self.samples]
        held = [axis for axis in order if axis is not None and axis < part.ndim]
        shape = [part.shape[axis] if axis in held else 1 for axis in order]
        if math.prod(shape) != part.size:
            raise ValueError(f"an array of shape {array.shape} has more axes than k-space's")
        return np.moveaxis(part, held, range(len(held))).reshape(shape)

    def one_set(self, array: Any, index: int) -> Array:
        """As `take`, without the axis of sets."""
        return self.take(array, index)[0] if self.first is None else self.take(array, index)[:, 0]

    def count(self, shape: tuple[int, ...]) -> int:
        """How many separate scans there are."""
        return shape[self.slices] if self.slices is not None and self.slices < len(shape) else 1

    def joined(self, first_axis: FirstAxis | None) -> "Axes":
        """With the slices taken as a time series or a volume, if so asked."""
        if first_axis in (None, "slices"):
            return self
        if self.slices is None:
            raise ValueError(f"k-space has no axis to take for the {first_axis}; {_ASK}")
        return replace(self, slices=None, first=self.slices, first_axis=first_axis)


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


def plain_axes(array: Any, named: Named) -> Axes:
    """The axes of Cartesian k-space in a format that does not name them."""
    coils, slices = named.coils, named.slices
    if named.first_axis and slices is None:  # they are the library's
        slices = int(coils is not None and coils % array.ndim == 0)
        coils = 1 if coils is None and array.ndim == 4 else coils
    axes = named_axes(array.shape, coils, slices)
    if len(axes.samples) == 3 and (peaked := frequency_axes(axes.take(array, 0)[0, 0])):
        if len(peaked) == 3 and not named.first_axis:
            return _as_volume(array, axes)
        others = [axis for place, axis in enumerate(axes.samples) if place not in peaked]
    else:
        others = list(axes.samples)
    if len(axes.samples) == 3 and coils is None and others:
        axes = named_axes(array.shape, min(others, key=array.shape.__getitem__), slices)
    if len(axes.samples) != 2:
        raise ValueError(f"k-space of shape {array.shape} is not one two-dimensional slice; {_ASK}")
    return axes.joined(named.first_axis)


def bart_axes(array: Any, on_grid: bool, named: Named) -> Axes:
    shape = array.shape
    given = named_axes(shape, named.coils, named.slices)
    coils = COILS if given.coils is None and given.slices != COILS else given.coils
    slices = SLICES if given.slices is None else given.slices
    long = [axis for axis in given.samples if axis not in (coils, slices)]
    space, others = (
        [axis for axis in long if axis < COILS],
        [axis for axis in long if axis >= COILS],
    )
    time = others.pop(0) if others and others[0] in (TIME, SECOND_TIME) else None
    if others:
        what = _BART_OTHERS.get(others[0], "entries")
        raise ValueError(
            f"it has {shape[others[0]]} {what} along BART's dimension {others[0]}, which oamp "
            "does not support; pick one with 'bart slice'"
        )
    if not on_grid and shape[0] > 1:
        raise ValueError(f"BART's samples of a trajectory are (1, readout, spokes), not {shape}")
    if on_grid and len(space) < 2:
        raise ValueError(
            f"k-space of shape {shape} is not one two-dimensional slice; "
            f"if the axes are not BART's, {_ASK}"
        )
    axes = Axes(tuple(space) if on_grid else (1, 2), coils, slices, SETS)
    is_volume = len(axes.samples) == 3
    if time is not None and (is_volume or named.first_axis == "slices"):
        if axes.count(shape) > 1:
            raise ValueError("oamp does not support separate scans along both time and slices")
        axes = replace(axes, slices=time)
    elif time is not None:
        return replace(axes, first=time, first_axis="time")
    return _as_volume(array, axes) if is_volume else axes.joined(named.first_axis)


def _as_volume(array: Any, axes: Axes) -> Axes:
    """The readout is the first of the three axes of samples along which the lines are whole."""
    sampled = axes.take(array, 0)[0, 0] != 0
    filled = []
    for axis in range(3):
        read = sampled.any(axis=tuple({0, 1, 2} - {axis}))
        span = np.ptp(np.flatnonzero(read)) + 1 if read.any() else 1
        filled.append(round(sampled.sum() / max(sampled.any(axis=axis).sum() * span, 1), 1))
    first = axes.samples[np.argmax(filled)]
    samples = tuple(axis for axis in axes.samples if axis != first)
    return replace(axes, samples=samples, first=first, first_axis="readout")


def bart_trajectory(
    stored: Array, index: int, axes: Axes, shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...]]:
    """One scan's part of BART's (3, readout, spokes), in cycles per pixel, and the image's size.

    BART's unit is cycles across the image.
    """
    if len(stored) != 3:
        raise ValueError(f"BART's trajectory is (3, readout, spokes), not {stored.shape}")
    reach = abs(stored.real).reshape(3, -1).max(axis=1)
    if reach[2] > np.finfo(np.float32).eps * reach.max():
        raise ValueError("the trajectory is 3-D, which oamp does not support")
    shape = shape or (2 * math.ceil(round(float(reach.max()), 2)),) * 2
    k = np.moveaxis(axes.take(stored, index)[..., 0, 0, :2, :, :].real, -3, -1) / shape
    return k[0] if k.ndim > 3 and len(k) == 1 else k, shape


def from_array(array: Any, axes: Axes, places: tuple[int, ...] = (SLICES, 0, 1)) -> Study:
    """``places`` are BART's dimensions for the slices, the rows and the columns."""
    slices, *image = places
    count = axes.count(array.shape)
    study = Study(
        lambda index: Acquisition(axes.one_set(array, index), first_axis=axes.first_axis),
        {slices: count} if count > 1 else {},
        tuple(image),
        (*image, SLICES if slices in (TIME, SECOND_TIME) else slices),
    )
    if axes.first_axis == "time":
        layout = (TIME, slices, *image)
        return replace(study, stack={slices: count}, image=(TIME, *image), layout=layout)
    if axes.first is not None:  # a volume's axes keep the file's order
        order = tuple(np.argsort(np.argsort([axes.first, *axes.samples])).tolist())
        layout, planes = (*study.stack, 0, 1, 2), array.shape[axes.first]
        return replace(study, image=order, space=(0, 1, 2), layout=layout, planes=planes)
    return study


def from_fastmri(file: Any, named: Named) -> tuple[Study, Axes] | None:
    """The study in an open HDF5 file, if its ``kspace`` is (slices, [coils,] readout, lines)."""
    array = file["kspace"]
    marks = {"ismrmrd_header", "reconstruction_esc", "reconstruction_rss", "acquisition"}
    marked = not marks.isdisjoint([*file, *file.attrs])
    if array.ndim not in (3, 4) or "MATLAB_class" in array.attrs:
        return None
    if named != Named():
        axes = plain_axes(array, named)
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
    if "ismrmrd_header" not in file or axes.first_axis == "readout":
        return study, axes
    header, sides = Header.parse(file["ismrmrd_header"][()]), np.take(array.shape, axes.samples)
    size = header.sizes("reconSpace/matrixSize", "xy", sides)
    view = header.sizes("reconSpace/fieldOfView_mm", "xy", size)
    # The scanner's own image may be interpolated, so its pixel is not the array's.
    pixel = header.sizes("encodedSpace/fieldOfView_mm", "xy", view / size * sides) / sides
    kept = tuple(round(side) for side in view / pixel)
    affine = np.diag([*pixel, header.size("reconSpace/fieldOfView_mm/z", 1), 1])
    finish = partial(without_oversampling, size=kept[0], axis=-2)
    return replace(study, kept=kept, affine=affine, finish=finish), axes
