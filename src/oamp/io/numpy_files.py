"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source

_WIDENED = 1 << 21  # at most so many integers are read, to be made 16 MB of floats


def read_npy(source: Source, mapped: bool = False) -> Any:
    """With ``mapped``, many integers stay in the file, since as floats they would grow."""
    source.allow()
    with source.path.open("rb") as file:
        shape, dtype = _header(file)
        count, size = math.prod(shape), source.path.stat().st_size
        whole = file.tell() + count * dtype.itemsize == size
        if mapped and whole and dtype.kind in "biu" and count > _WIDENED:
            return np.load(source.path, mmap_mode="r")
        file.seek(0)
        array = _load(file, size)
        if rest := file.read(len(npy.MAGIC_PREFIX)):
            if rest == npy.MAGIC_PREFIX:
                raise ReadError("it holds several arrays in a row; save them with numpy.savez")
            raise ReadError("it is damaged: it is longer than its header says")
    return array


def read_npz(source: Source) -> Any:
    with zipfile.ZipFile(source.path) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        if not members:
            raise ReadError("it is a zip archive without NumPy arrays or a spreadsheet; unpack it")
        headers = {}
        for name, member in members.items():
            with archive.open(member) as file:
                headers[name] = _header(file)
                check_size(headers[name][0], 0)

        if {"format", "shape", "data"} <= members.keys() and headers["format"][1].kind in "SU":
            return _load_sparse(source, sum(member.file_size for member in members.values()))
        shapes = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
        name = source.names[0] if source.names else source.prefer or ""
        if name not in members.keys() - shapes.keys():  # else loading it says what is wrong
            name = source.pick(shapes) if shapes else next(iter(members))
        with archive.open(members[name]) as file:
            array = _load(file, members[name].file_size)
            if file.read(1):  # reaching the end also verifies the checksum
                raise ReadError(f"it is damaged: {name} is longer than its header says")
        return array


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _load(file: IO[bytes], size: int) -> Any:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise ReadError(
            "it holds pickled Python objects, which are never loaded; save a numeric array with "
            "numpy.save, or a sparse matrix with scipy.sparse.save_npz"
        )
    check_size(shape, dtype.itemsize, size - file.tell())
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _load_sparse(source: Source, size: int) -> Any:
    from scipy import sparse

    source.allow()
    check_size((size,), 1)
    with source.path.open("rb") as file:
        return sparse.load_npz(file)
