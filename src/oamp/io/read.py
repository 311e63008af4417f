"""Recognise a file's format and read one array from it."""

import errno
import os
import re
from typing import Any

import numpy as np

from oamp.io import bart, hdf5, matlab, matrix_market, numpy_files, pictures, table
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source
from oamp.io.text import read_lines

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICTURE = re.compile(rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]|GIF8[79]a|RIFF....WEBP", re.DOTALL)
_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a pickle, which is never loaded; save the array with numpy.save",
    rb"\xd0\xcf\x11\xe0": "it is an Office document; save the sheet as CSV",
    rb"(# Created by Octave.*\s+)?# name: .*\s+# type: ": (
        "it is in Octave's text format; save it with 'save -v7'"
    ),
}


def read_array(
    source: str | os.PathLike[str], *, dense: bool = False, prefer: str | None = None
) -> Any:
    """Read a numeric array from a NumPy, MATLAB, HDF5, Matrix Market, BART, picture or text file.

    Parameters
    ----------
    source
        A path. After a colon may come a variable or a table's columns, and the options that
        settle an ambiguous file, as in ``"run.mat:A"`` or ``"y.csv:volts,decimal=comma"``.
    dense
        Return a sparse matrix as a NumPy array, not a ``scipy.sparse.csr_array``.
    prefer
        The variable to take if the file has several and ``source`` names none.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or not numeric. The message says how to fix it.
    MemoryError
        If the array cannot fit in memory.
    OSError
        If the file cannot be opened.
    """
    parsed = Source.parse(source, prefer)
    if parsed.path.exists() and not parsed.path.is_file():
        raise OSError(errno.EINVAL, "is not an ordinary file", str(parsed.path))
    try:
        return _tidy(_read(parsed), dense)
    except ReadError as error:
        raise ValueError(f"{parsed.path}: {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{parsed.path}: {str(error) or 'out of memory'}") from None
    except Exception as error:  # the decoders raise all sorts on damaged input
        if isinstance(error, ImportError) or (isinstance(error, OSError) and error.filename):
            raise
        cause = str(error) or type(error).__name__
        raise ValueError(f"{parsed.path}: it is truncated or damaged ({cause})") from error


def _read(source: Source) -> Any:
    """Go by the content where it has a signature, and otherwise by the extension."""
    suffix = source.path.suffix.lower()
    if suffix in bart.SUFFIXES:
        return bart.read(source)
    with source.path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise ReadError("it is empty")
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(source)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return numpy_files.read_npz(source)
    if _HDF5 in (start[:8], start[512:]):
        return hdf5.read(source)
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab.read(source)
    if suffix == ".mat" and b"\0\0\0" in start[:20]:
        return matlab.read_version_4(source)
    for signature, reason in _REFUSED.items():
        if re.match(signature, start):
            raise ReadError(reason)
    if _PICTURE.match(start) or suffix in pictures.FORMATS:
        return pictures.read(source)
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or (suffix, start[:6]) == (".mat", b"MATLAB"):
        raise ReadError(f"it is truncated or damaged: it does not start as a {suffix} file does")
    lines = read_lines(source.path, source)
    banner = any(line.lstrip("% \t").lower().startswith("matrixmarket") for line in lines[:20])
    if banner or ".mtx" in source.path.name.lower():
        return matrix_market.read(source, lines)
    return table.read(source, lines)


def _tidy(array: Any, dense: bool) -> Any:
    if array.dtype.kind not in "biufc":
        raise ReadError(f"it holds values of type {array.dtype}, not plain numbers")
    if 0 in array.shape:
        raise ReadError(f"the array is empty, with the shape {array.shape}")
    native = array.dtype.newbyteorder("=")
    if isinstance(array, np.ndarray):
        return array.astype(native, copy=False)

    from scipy import sparse

    if hasattr(array, "check_format"):  # compiled code trusts the indices
        array.check_format(full_check=True)
    if dense:
        check_size(array.shape, native.itemsize)
        return array.astype(native, copy=False).toarray()
    check_size(array.shape[:1], 8)
    return sparse.csr_array(array, dtype=native)
