"""Write arrays and figures, in the format that the extension names."""

import os
import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.io import bart, matlab, pictures
from oamp.io.atomic import atomic_path
from oamp.io.sizes import check_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import sparray, spmatrix

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
ARCHIVE_SUFFIXES = (".npz", ".mat")
ARRAY_SUFFIXES = (".npy", *ARCHIVE_SUFFIXES, ".mtx", ".cfl", *SEPARATORS)
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def known_suffix(path: Path, suffixes: tuple[str, ...]) -> str:
    """The path's extension, which must be one of ``suffixes``."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return path.suffix.lower()


def write_array(
    path: str | os.PathLike[str], array: "ArrayLike | sparray | spmatrix", *, name: str = "x"
) -> None:
    """Write one array atomically, as the variable ``name`` where the format has names.

    A picture takes values from 0 to 1, or uint8 or uint16, and the magnitude of complex values.
    A sparse matrix stays sparse in .npz, .mat and .mtx. A .mat or .npz keeps its other variables.
    """
    path = Path(path)
    suffix = known_suffix(path, ARRAY_SUFFIXES + PICTURE_SUFFIXES)
    values = _numbers(array, path, keep_sparse=suffix in (*ARCHIVE_SUFFIXES, ".mtx"))
    if suffix == ".npz" and not isinstance(values, np.ndarray):
        from scipy.sparse import save_npz

        with atomic_path(path) as temporary, temporary.open("wb") as file:
            save_npz(file, values.tocsr())
    elif suffix in ARCHIVE_SUFFIXES:
        write_arrays(path, {name: values}, keep=True)
    elif suffix in PICTURE_SUFFIXES:
        pictures.write(path, values)
    elif suffix == ".cfl":
        bart.write(path, values)
    elif suffix == ".npy":
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.save(file, values, allow_pickle=False)
    else:
        _write_text(path, values)


def write_arrays(
    path: str | os.PathLike[str],
    arrays: "Mapping[str, ArrayLike | sparray | spmatrix]",
    *,
    keep: bool = False,
) -> None:
    """Write named arrays, numbers or strings atomically to a .npz or .mat file.

    They replace all that the file held, or with ``keep``, only the variables of the same names.
    """
    path = Path(path)
    is_matlab = known_suffix(path, ARCHIVE_SUFFIXES) == ".mat"
    values = {
        name: _numbers(value, path, keep_sparse=is_matlab, kinds="biufcSU")
        for name, value in arrays.items()
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        kept = other_variables(path, values) if keep else {}
        if is_matlab:
            from scipy.io import savemat

            for name in values:
                if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
                    raise ValueError(f"{path}: MATLAB does not allow the name {name!r}")
            savemat(file, values, oned_as="column")
            matlab.append(file, kept)
        else:  # numpy.savez would take an array called "file" for its own argument
            with zipfile.ZipFile(file, "w") as archive:
                for entry, data in kept.items():
                    archive.writestr(entry, data)
                for name, value in values.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, value, allow_pickle=False)


def other_variables(path: Path, names: Collection[str] = ()) -> dict[Any, bytes]:
    """The stored bytes of what a .mat or .npz holds besides ``names``, if it can be kept."""
    if path.suffix.lower() not in ARCHIVE_SUFFIXES or not path.exists() or not path.stat().st_size:
        return {}
    try:
        if path.suffix.lower() == ".mat":
            return matlab.stored_variables(path, names)
        with zipfile.ZipFile(path) as archive:
            if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
                raise ValueError("it holds a sparse matrix")
            others = [m for m in archive.infolist() if m.filename.removesuffix(".npy") not in names]
            return {member: archive.read(member) for member in others}
    except (ValueError, StopIteration, zipfile.BadZipFile, struct.error, zlib.error) as error:
        problem = f"its variables would be lost, since {error}"
        raise ValueError(f"{path}: {problem}; write to another file, or remove it") from None


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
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
        separator = SEPARATORS[path.suffix.lower()]
        # Python prints the fewest digits that read back exactly.
        spell = _spell_complex if np.iscomplexobj(matrix) else str
        for row in matrix:
            file.write(f"{separator.join(map(spell, row.tolist()))}\n".encode())


def _spell_complex(value: complex) -> str:
    return f"{value.real}{value.imag:+}j"
