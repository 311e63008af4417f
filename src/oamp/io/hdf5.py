"""HDF5 files, which include NetCDF-4, MATLAB's version 7.3 and Octave's -hdf5."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from oamp.io import netcdf
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, optional

# MATLAB's classes and Octave's types that hold numbers.
_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+|bool|.*(matrix|scalar|range)")
_EMPTY = ("MATLAB_empty", "OCTAVE_EMPTY_MATRIX")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def has_signature(path: Path) -> bool:
    """It may follow a user's block of 512 bytes, or of any larger power of two."""
    with path.open("rb") as file:
        for at in [0, *(1 << power for power in range(9, path.stat().st_size.bit_length()))]:
            file.seek(at)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def read(source: Source) -> Any:
    source.allow(names=1)
    with optional("h5py", "hdf5").File(source.path, "r") as file:
        wanted = (source.names[0] if source.names else source.prefer or "").lstrip("/")
        spellings = [wanted, _dotted(wanted)]  # a MATLAB or Octave variable, by its HDF5 path
        near = dict(_arrays(file, "", (file,), _dotted(wanted))) if wanted else {}
        if name := next((name for name in spellings if name in near), None):
            return _load(near[name])
        found = dict(_arrays(file, "", (file,)))
        if not source.names and len(set(found.values())) == 1:  # one array, and links to it
            return _load(next(iter(found.values())))
        shapes = {name: _shape(node) for name, node in found.items()}
        return _load(found[replace(source, names=(wanted,) if source.names else ()).pick(shapes)])


def _dotted(path: str) -> str:
    return re.sub(r"/value\b", "", path).replace("/", ".")


def _arrays(
    group: Any, prefix: str, parents: tuple[Any, ...], towards: str = ""
) -> Iterator[tuple[str, Any]]:
    """The numeric arrays under a group, through links that neither dangle nor loop.

    Opening a node is slow, so a dotted name in ``towards`` keeps the search to its own path.
    """
    for key in group:
        if towards and not f"{towards}.".startswith(f"{_dotted(prefix + key)}."):
            continue
        if (node := group.get(key)) is None or node in parents or key.startswith("#"):
            continue
        kind, content = _kind(node), _content(node)
        name = (prefix + key).replace("/", ".") if kind else prefix + key
        if any(node.attrs.get(mark) or content.attrs.get(mark) for mark in _EMPTY):
            continue
        if hasattr(content, "items") and not _is_sparse(node):
            yield from _arrays(content, f"{prefix}{key}/", (*parents, node), towards)
        elif _NUMBERS.fullmatch(kind) if kind else _is_plain(group, node):
            yield name, node


def _is_plain(group: Any, dataset: Any) -> bool:
    """Whether it is numeric, and not Octave's or NetCDF's record of a size."""
    if getattr(dataset, "shape", None) is None or "OCTAVE_NEW_FORMAT" in group.parent.attrs:
        return False
    numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")
    return numeric and not netcdf.is_bare_dimension(dataset)


def _kind(node: Any) -> str:
    """MATLAB's class or Octave's type. An array with one is stored in column-major order."""
    octave = "OCTAVE_NEW_FORMAT" in node.attrs
    kind = node["type"][()] if octave else node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else kind


def _content(node: Any) -> Any:
    return node["value"] if "OCTAVE_NEW_FORMAT" in node.attrs else node


def _is_sparse(node: Any) -> bool:
    return "MATLAB_sparse" in node.attrs or _kind(node).startswith("sparse ")


def _shape(node: Any) -> tuple[int, ...]:
    content = _content(node)
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if _is_sparse(node):
        return int(content["nr"][()]), int(content["nc"][()])
    if _kind(node).endswith("range"):
        return 1, int(content.attrs["OCTAVE_RANGE_NELEM"])
    return content.shape[::-1] if _kind(node) else content.shape


def _load(node: Any) -> Any:
    kind, content, shape = _kind(node), _content(node), _shape(node)
    if _is_sparse(node):
        from scipy.sparse import csc_array

        values = csc_array(shape)
        if "data" in content:  # else all zero
            parts = ("data", "ir", "jc") if "jc" in content else ("data", "ridx", "cidx")
            data, rows, starts = (_values(content[part]).ravel() for part in parts)
            values = csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    elif kind.endswith("range"):
        check_size(shape, 8)
        first, limit, step = content[()].item()[:3]
        values = (first + step * np.arange(shape[1])).clip(*sorted([first, limit]))[None]
    else:
        values = _values(content).T if kind else netcdf.unpack(_values(content), content)
    return values.astype(bool) if kind == "logical" or "bool" in kind else values


def _values(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ReadError(f"{dataset.name} is stored in other files; name the file that holds it")
    check_size(dataset.shape, dataset.dtype.itemsize)
    values = _decompressed(dataset)
    if not values.dtype.names:
        return values
    joined = values["real"].astype(np.result_type(values["real"], np.complex64))
    joined.imag = values["imag"]
    return joined


def _decompressed(dataset: Any) -> Any:
    """The stored values, through a plug-in filter such as Zstandard or Blosc if they need one."""
    from h5py.h5z import filter_avail

    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
    if not all(map(filter_avail, filters)):
        with suppress(ImportError):
            import_module("hdf5plugin")  # which registers its filters
    try:
        return np.asarray(dataset[()])
    except OSError:
        if absent := [code for code in filters if not filter_avail(code)]:
            raise ImportError(
                f"{dataset.name} is compressed by the HDF5 plug-in filter {absent[0]}; the usual "
                "ones come with: pip install hdf5plugin"
            ) from None
        raise
