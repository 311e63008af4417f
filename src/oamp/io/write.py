"""Write arrays and figures, in the format that the extension names."""

import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oamp.io import bart, pictures
from oamp.io.atomic import atomic_path
from oamp.io.sizes import check_size
from oamp.result import Array

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
ARCHIVE_SUFFIXES = (".npz", ".mat")
ARRAY_SUFFIXES = (".npy", *ARCHIVE_SUFFIXES, ".mtx", ".cfl", *_SEPARATORS)
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def known_suffix(path: Path, suffixes: tuple[str, ...]) -> str:
    """The path's extension, which must be one of ``suffixes``."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return path.suffix.lower()


def write_array(path: str | os.PathLike[str], array: Any, *, name: str = "x") -> None:
    """Write one array atomically, as the variable ``name`` where the format has names.

    A picture takes values from 0 to 1, or uint8 or uint16, and the magnitude of complex values.
    A sparse matrix stays sparse in .npz, .mat and .mtx.
    """
    path = Path(path)
    suffix = known_suffix(path, ARRAY_SUFFIXES + PICTURE_SUFFIXES)
    array = _numbers(array, path, keep_sparse=suffix in (*ARCHIVE_SUFFIXES, ".mtx"))
    if suffix == ".npz" and not isinstance(array, np.ndarray):
        from scipy.sparse import save_npz

        with atomic_path(path) as temporary, temporary.open("wb") as file:
            save_npz(file, array.tocsr())
    elif suffix in ARCHIVE_SUFFIXES:
        write_arrays(path, {name: array})
    elif suffix in PICTURE_SUFFIXES:
        pictures.write(path, array)
    elif suffix == ".cfl":
        bart.write(path, array)
    elif suffix == ".npy":
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.save(file, array, allow_pickle=False)
    else:
        _write_text(path, array)


def write_arrays(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    """Write named arrays, numbers or strings atomically to a .npz or .mat file."""
    path = Path(path)
    matlab = known_suffix(path, ARCHIVE_SUFFIXES) == ".mat"
    values = {
        name: _numbers(value, path, keep_sparse=matlab, kinds="biufcSU")
        for name, value in arrays.items()
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if matlab:
            from scipy.io import savemat

            for name in values:
                if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
                    raise ValueError(f"{path}: MATLAB does not allow the name {name!r}")
            savemat(file, values, oned_as="column")
        else:  # numpy.savez would take an array called "file" for its own argument
            with zipfile.ZipFile(file, "w") as archive:
                for name, value in values.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, value, allow_pickle=False)


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a Matplotlib figure atomically."""
    suffix = known_suffix(Path(path), FIGURE_SUFFIXES)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=150)


def _numbers(value: Any, path: Path, *, keep_sparse: bool, kinds: str = "biufc") -> Any:
    if hasattr(value, "toarray"):
        if keep_sparse:
            return value
        check_size(value.shape, value.dtype.itemsize)
        value = value.toarray()
    array = np.asarray(value)
    if array.dtype.kind not in kinds:
        raise TypeError(f"{path}: cannot write values of type {array.dtype}")
    return array


def _write_text(path: Path, array: Array) -> None:
    if array.ndim > 2:
        raise ValueError(f"{path}: text holds two dimensions, not {array.ndim}; write a .npy file")
    matrix = array.reshape(-1, 1) if array.ndim < 2 else array
    if matrix.dtype.kind in "biu":  # 1.0,5.0 cannot be taken for one number, as 1,5 can
        matrix = matrix.astype(float)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".mtx":
            from scipy.io import mmwrite

            mmwrite(file, matrix, symmetry="general")
            return
        separator = _SEPARATORS[path.suffix.lower()]
        # Python prints the fewest digits that read back exactly.
        spell = _spell_complex if np.iscomplexobj(matrix) else str
        for row in matrix:
            file.write(f"{separator.join(map(spell, row.tolist()))}\n".encode())


def _spell_complex(value: complex) -> str:
    return f"{value.real}{value.imag:+}j"
