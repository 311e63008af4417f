"""Recognising the format of a scan, and joining to it the files that go with it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from oamp.io import bart, read_array
from oamp.io.source import Source, optional
from oamp.mri.acquisition import Acquisition, of_slice
from oamp.mri.files import arrays
from oamp.mri.files.arrays import Axes
from oamp.mri.files.raw import read_raw
from oamp.mri.files.study import Study

_VARIABLES = {
    "kspace": ("kspace", "data"),
    "samples": ("kspace", "data", "y"),
    "trajectory": ("trajectory", "traj", "k"),
}


def is_bart(name: str) -> bool:
    return Source.parse(name).path.suffix.lower() in bart.SUFFIXES


@contextmanager
def open_study(
    name: str,
    companions: dict[str, str],
    shape: tuple[int, ...] | None,
    coils: int | None,
    slices: int | None,
) -> Iterator[Study]:
    """The scan in a file. ``companions`` names the files of other fields of an `Acquisition`.

    A trajectory comes last among them, since the maps may tell BART's its size.
    """
    on_grid = "trajectory" not in companions
    with ExitStack() as files:
        with _blaming(name):
            found = _scanner_file(Source.parse(name), files, coils, slices)
        stored: Any = None
        if found:
            study, axes, stored = found
            if not on_grid:
                raise ValueError(f"{name} says itself how it was sampled; leave out --trajectory")
        elif is_bart(name):
            stored = _read(name, "kspace")
            with _blaming(name):
                axes = arrays.bart_axes(stored.shape, on_grid, coils, slices)
            study = arrays.from_array(stored, axes)
            axes = axes if on_grid else replace(axes, samples=(0, 1))  # now those of the image
            study.places = (cast(int, axes.slices), *axes.samples)
        elif on_grid:
            stored = _read(name, "kspace")
            axes = arrays.plain_axes(stored, coils, slices)
            study = arrays.from_array(stored, axes)
        else:
            study, axes = _off_grid(name, companions["trajectory"], coils, slices), None

        count, load = int(np.prod(study.stack)), study.load
        parts = [
            _companion(field, source, axes, getattr(stored, "shape", ()), is_bart(name), count)
            for field, source in companions.items()
        ]

        def joined(index: int) -> Acquisition:
            with _blaming(name):
                scan = load(index)
            scan = replace(scan, shape=shape or scan.shape)
            for add in parts:
                scan = add(scan, index)
            return scan

        yield replace(study, load=joined)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Name the file in an error. HDF5 raises all sorts on damage."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (OSError, LookupError, RuntimeError, TypeError, AttributeError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        raise ValueError(f"{name}: it is truncated or damaged ({error})") from error


def _scanner_file(
    source: Source, files: ExitStack, coils: int | None, slices: int | None
) -> tuple[Study, Axes | None, Any] | None:
    """ISMRMRD or fastMRI, with the axes and the stored array of the latter."""
    if not source.path.is_file():
        return None
    with source.path.open("rb") as start:
        if start.read(4) != b"\x89HDF":
            return None
    h5py = optional("h5py", "mri")
    file = files.enter_context(h5py.File(source.path, "r"))
    groups = [
        name
        for name in source.names or file
        if isinstance(node := file.get(name), h5py.Group) and {"xml", "data"} <= set(node)
    ]
    if len(groups) > 1:
        raise ValueError(
            f"it holds {', '.join(groups)}; pick one, as in {source.spelled(groups[0])}"
        )
    if groups:
        if coils is not None or slices is not None:
            raise ValueError("ISMRMRD names its own axes; leave out --coil-axis and --slice-axis")
        return read_raw(file[groups[0]]), None, None
    if source.names in ((), ("kspace",)) and isinstance(file.get("kspace"), h5py.Dataset):
        found = arrays.from_fastmri(file, coils, slices)
        return (*found, file["kspace"]) if found else None
    return None


def _read(name: str, field: str) -> Any:
    """The variable that is named, or that has one of this field's usual names."""
    if is_bart(name):
        with _blaming(name):
            return bart.read(Source.parse(name), mapped=True)
    first, *others = _VARIABLES.get(field, (field,))
    try:
        return read_array(name, dense=True, prefer=first)
    except ValueError:
        for variable in others:
            with suppress(ValueError):
                return read_array(name, dense=True, prefer=variable)
        raise


def _off_grid(name: str, trajectory: str, coils: int | None, slices: int | None) -> Study:
    """Samples whose axes are the trajectory's, after one of coils or two of slices and coils."""
    stored, k = _read(name, "samples"), _read(trajectory, "trajectory")
    extra = stored.ndim - k.ndim + (is_bart(trajectory) or not np.iscomplexobj(k))
    if coils is None and slices is None and extra in (1, 2):
        coils, slices = extra - 1, 0 if extra == 2 else None
    axes = arrays.named_axes(stored.shape, coils, slices)
    rest = (axis for axis in range(stored.ndim) if axis not in (axes.coils, axes.slices))
    return arrays.from_array(stored, replace(axes, samples=tuple(rest)))


def _companion(
    field: str, name: str, axes: Axes | None, like: tuple[int, ...], with_bart: bool, count: int
) -> Callable[[Acquisition, int], Acquisition]:
    """What adds this file's part to each slice, given the axes and the shape of k-space.

    Its axes are k-space's if it is shaped alike, BART's in a BART file, or else the library's.
    """
    array = _read(name, field)
    if not is_bart(name):
        sides = zip(array.shape, like, strict=False)
        alike = array.ndim == len(like) and all(n in (1, full) for n, full in sides)
        axes = axes if alike and field != "trajectory" else None
    elif field == "trajectory":
        axes = arrays.BART
    elif not with_bart:
        axes = replace(arrays.BART, samples=tuple(np.flatnonzero(np.array(array.shape[:3]) > 1)))
    if axes and axes.stack(array.shape) not in ((), (count,)):
        raise ValueError(f"{name} has {axes.stack(array.shape)[0]} slices, but k-space has {count}")

    def add(scan: Acquisition, index: int) -> Acquisition:
        with _blaming(name):
            if field == "trajectory" and axes:
                k, shape = arrays.bart_trajectory(axes.take(array, index)[0, 0], scan.size())
                return replace(scan, trajectory=k, shape=shape)
            if axes:
                part = axes.take(array, index)
                part = part if field == "sensitivities" else part[0]
            else:
                part = of_slice(field, array, index, count) if count > 1 else array
                part = part.squeeze() if part.ndim > 2 and field != "trajectory" else part
        return replace(scan, **{field: part})

    return add
