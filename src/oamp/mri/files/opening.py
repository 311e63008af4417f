"""Recognising the format of a scan, and joining to it the files that go with it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from oamp.io import bart, read_array
from oamp.io.source import Source, optional
from oamp.mri.acquisition import Acquisition, of_slice
from oamp.mri.files import arrays
from oamp.mri.files.arrays import Axes, Named
from oamp.mri.files.raw import read_raw
from oamp.mri.files.study import COILS, SETS, SLICES, TIME, Study

_VARIABLES = {
    "kspace": ("kspace", "data"),
    "samples": ("kspace", "data", "y"),
    "trajectory": ("trajectory", "traj", "k"),
}


def is_bart(name: str) -> bool:
    return Source.parse(name).path.suffix.lower() in bart.SUFFIXES


@contextmanager
def open_study(
    name: str, companions: dict[str, str], shape: tuple[int, ...] | None, named: Named
) -> Iterator[Study]:
    """The scan in a file. ``companions`` names the files of other fields of an `Acquisition`.

    A trajectory comes last among them, since the maps may tell BART's its size.
    """
    on_grid = "trajectory" not in companions
    with ExitStack() as files:
        with _blaming(name):
            found = _scanner_file(Source.parse(name), files, named, on_grid)
        stored: Any = None
        if found:
            study, axes, stored = found
        elif is_bart(name):
            stored = _read(name, "kspace")
            with _blaming(name):
                axes = arrays.bart_axes(stored, on_grid, named)
            image = axes.samples if on_grid else (0, 1)
            study = arrays.from_array(
                stored, axes, (SLICES if axes.slices is None else axes.slices, *image)
            )
            axes = replace(axes, samples=image)
        elif on_grid:
            stored = _read(name, "kspace")
            with _blaming(name):
                axes = arrays.plain_axes(stored, named)
            study = arrays.from_array(stored, axes)
        else:
            study, axes = _off_grid(name, companions["trajectory"], named), None

        parts = [
            _companion(field, source, study, axes, getattr(stored, "shape", ()), is_bart(name))
            for field, source in companions.items()
        ]

        def joined(index: int) -> Acquisition:
            with _blaming(name):
                scan = study.load(index)
            scan = replace(scan, shape=shape or scan.shape)
            for add in parts:
                scan = add(scan, index)
            with _blaming(name):
                return study.finish(scan)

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
    source: Source, files: ExitStack, named: Named, on_grid: bool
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
        if named.coils is not None or named.slices is not None:
            raise ValueError("ISMRMRD names its own axes; leave out --coil-axis and --slice-axis")
        return read_raw(file[groups[0]], named.first_axis, not on_grid), None, None
    if (
        on_grid
        and source.names in ((), ("kspace",))
        and isinstance(file.get("kspace"), h5py.Dataset)
    ):
        found = arrays.from_fastmri(file, named)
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


def _off_grid(name: str, trajectory: str, named: Named) -> Study:
    """Samples whose axes are the trajectory's, after one of coils or two of slices and coils."""
    stored, k = _read(name, "samples"), _read(trajectory, "trajectory")
    extra = stored.ndim - k.ndim + (is_bart(trajectory) or not np.iscomplexobj(k))
    coils, slices = named.coils, named.slices
    if coils is None and slices is None and named.first_axis == "time":
        coils, slices = 1, 0
    elif coils is None and slices is None and extra in (1, 2):
        coils, slices = extra - 1, 0 if extra == 2 else None
    axes = arrays.named_axes(stored.shape, coils, slices)
    rest = (axis for axis in range(stored.ndim) if axis not in (axes.coils, axes.slices))
    return arrays.from_array(stored, replace(axes, samples=tuple(rest)).joined(named.first_axis))


def _companion(
    field: str, name: str, study: Study, axes: Axes | None, like: tuple[int, ...], with_bart: bool
) -> Callable[[Acquisition, int], Acquisition]:
    """What adds this file's part to each scan, given the axes and the shape of k-space.

    Its axes are k-space's if it is shaped alike, BART's in a BART file, or else the library's.
    """
    array = _read(name, field)
    first = study.image[0] if len(study.image) == 3 else None
    is_volume = first not in (None, TIME)
    if not is_bart(name):
        sides = zip(array.shape, like, strict=False)
        alike = array.ndim == len(like) and all(n in (1, full) for n, full in sides)
        axes = axes if alike and field != "trajectory" else None
    elif not with_bart:
        long = tuple(np.flatnonzero(np.array(array.shape[:3]) > 1).tolist())
        axes = Axes(study.image[1:] if is_volume else long, COILS, SLICES, SETS, first)
    if axes and field == "trajectory":
        axes = replace(axes, samples=(0, 1, 2))
    if axes and axes.count(array.shape) not in (1, study.count):
        raise ValueError(
            f"{name} has {axes.count(array.shape)} slices, but k-space has {study.count}"
        )

    def add(scan: Acquisition, index: int) -> Acquisition:
        with _blaming(name):
            if field == "trajectory" and axes:
                k, shape = arrays.bart_trajectory(array, index, axes, scan.size())
                return replace(scan, trajectory=k, shape=shape)
            if axes:
                part = (axes.take if field == "sensitivities" else axes.one_set)(array, index)
            elif field == "trajectory" and first is not None:
                part = array
            else:
                whole = study.count == 1
                part = array if whole else of_slice(field, array, index, study.count, 4 + is_volume)
                if part.ndim > 2 and field != "trajectory" and first is None:
                    part = part.squeeze()
        changes: dict[str, Any] = {field: part}
        return replace(scan, **changes)

    return add
