"""HDF5 files, which include MATLAB's version 7.3 and Octave's -hdf5."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, optional

# MATLAB's classes and Octave's types that hold numbers.
_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+|bool|.*(matrix|scalar|range)")
_EMPTY = ("MATLAB_empty", "OCTAVE_EMPTY_MATRIX")


def read(source: Source) -> Any:
    with optional("h5py", "hdf5").File(source.path, "r") as file:
        found = dict(_arrays(file, "", (file,)))
        if not source.names and len(set(found.values())) == 1:  # one array, and links to it
            return _load(next(iter(found.values())))
        names = [name.lstrip("/") for name in source.names]
        if names and names[0] not in found:  # a MATLAB or Octave variable, by its HDF5 path
            variable = re.sub(r"/value\b", "", names[0]).replace("/", ".")
            names[0] = variable if variable in found else names[0]
        shapes = {name: _shape(node) for name, node in found.items()}
        return _load(found[replace(source, names=tuple(names)).pick(shapes)])


def _arrays(group: Any, prefix: str, parents: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """The numeric arrays under a group, through links that neither dangle nor loop."""
    for key, node in group.items():
        if node is None or node in parents or key.startswith("#"):
            continue
        kind, content = _kind(node), _content(node)
        name = (prefix + key).replace("/", ".") if kind else prefix + key
        if any(node.attrs.get(mark) or content.attrs.get(mark) for mark in _EMPTY):
            continue
        if hasattr(content, "items") and not _is_sparse(node):
            yield from _arrays(content, f"{prefix}{key}/", (*parents, node))
        elif _NUMBERS.fullmatch(kind) if kind else _is_plain(group, node):
            yield name, node


def _is_plain(group: Any, dataset: Any) -> bool:
    """Whether it is numeric, and not Octave's record of a cell array's size."""
    if getattr(dataset, "shape", None) is None or "OCTAVE_NEW_FORMAT" in group.parent.attrs:
        return False
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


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
        values = _values(content).T if kind else _values(content)
    return values.astype(bool) if kind == "logical" or "bool" in kind else values


def _values(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ReadError(f"{dataset.name} is stored in other files; name the file that holds it")
    check_size(dataset.shape, dataset.dtype.itemsize)
    values = np.asarray(dataset[()])
    if not values.dtype.names:
        return values
    joined = values["real"].astype(np.result_type(values["real"], np.complex64))
    joined.imag = values["imag"]
    return joined
