"""HDF5 files, which include MATLAB's version 7.3."""

from typing import Any

import numpy as np

from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(source: Source) -> Any:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{source.path}: HDF5 and MATLAB 7.3 files need h5py; install it with "
            "'pip install h5py', or save with -v7"
        ) from None

    found: dict[str, Any] = {}

    def collect(name: str, node: Any) -> None:
        kind = node.attrs.get("MATLAB_class")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if name.startswith("#") or (kind and kind not in _MATLAB_NUMBERS):
            return
        if "MATLAB_sparse" in node.parent.attrs or node.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in node.attrs or (isinstance(node, h5py.Dataset) and _numeric(node)):
            found[name.replace("/", ".") if kind else name] = node

    with h5py.File(source.path, "r") as file:
        file.visititems(collect)
        return _load(found[source.pick({name: _shape(node) for name, node in found.items()})])


def _numeric(dataset: Any) -> bool:
    dtype = dataset.dtype
    return dataset.shape is not None and (dtype.kind in "biufc" or dtype.names == ("real", "imag"))


def _shape(node: Any) -> tuple[int, ...]:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    return node.shape[::-1] if "MATLAB_class" in node.attrs else node.shape


def _load(node: Any) -> Any:
    if "MATLAB_sparse" in node.attrs:
        from scipy import sparse

        if "data" not in node:  # all zero
            return sparse.csc_array(_shape(node))
        rows, starts = (_values(node[part]).astype(np.int64) for part in ("ir", "jc"))
        values = sparse.csc_array((_values(node["data"]), rows, starts), shape=_shape(node))
    else:
        values = _values(node).T if "MATLAB_class" in node.attrs else _values(node)
    return (
        values.astype(bool) if node.attrs.get("MATLAB_class") in (b"logical", "logical") else values
    )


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
