"""Recognise a file's format and read one array from it."""

import errno
import json
import os
import re
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from oamp._types import Array
from oamp.io import bart, frames, hdf5, matlab, matrix_market, numpy_files, pictures, table
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source
from oamp.io.text import decode, open_bytes, read_bytes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PICTURE = re.compile(rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]|GIF8[79]a|RIFF....WEBP", re.DOTALL)
_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FROM_R = "export it with write.csv"
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the array with numpy.save",
    rb"(# Created by Octave.*\s+)?# name: .*\s+# type: ": "in Octave's text format; use 'save -v7'",
    rb"Octave-1-[LB]": "in Octave's binary format; use 'save -v7'",
    rb"[XB]\n\0*[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": f"R's .rds; {_FROM_R}",
    rb"RD[XAB][23]\r?\n": f"R's .RData; {_FROM_R}",
    rb"ARROW1|FEA1": "a Feather or Arrow file; save it as Parquet",
    rb"<stata_dta>|\$FL[23]@|\0{12}\xc2\xea\x81\x60": "from Stata, SPSS or SAS; export it as CSV",
    rb"CDF[\1\2\5]": "classic NetCDF; convert it to NetCDF-4, or save it as .npy",
    rb"SQLite format 3": "an SQLite database; export a table as CSV",
    rb"SIMPLE  = ": "a FITS file; save it as .npy",
    rb"(?s).{128}DICM": "a DICOM file; save it as .npy",
    rb"%PDF-\d": "a PDF document; export the table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "a Zstandard, 7-Zip or RAR archive; unpack it",
}


def read_array(
    source: str | os.PathLike[str], *, dense: bool = False, prefer: str | None = None
) -> "Array | csr_array":
    """Read a numeric array from a NumPy, MATLAB, HDF5, Matrix Market, BART, picture or table file.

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
    ImportError
        If the format needs an extra that is not installed.
    OSError
        If the file cannot be opened.
    """
    return read_named(Source.parse(source, prefer), dense=dense).values


def read_named(source: Source, *, dense: bool = False, mapped: bool = False) -> table.Named:
    """`read_array`, with a table's names. ``mapped`` lets a large .npy stay on the disk."""
    opened = open_source(source, mapped)
    with source.explaining():
        named = opened.read() if isinstance(opened, table.Table) else table.Named(opened)
        return replace(named, values=_tidy(named.values, dense))


def open_source(source: Source, mapped: bool = False) -> Any:
    """A `Table` whose cells are still to be parsed, or the array that another format holds."""
    if source.path.exists() and not source.path.is_file():
        raise OSError(errno.EINVAL, "is not an ordinary file", str(source.path))
    with source.explaining():
        return _open(source, mapped)


def _open(source: Source, mapped: bool) -> Any:
    """Go by the content where it has a signature, and otherwise by the extension."""
    suffix = source.path.suffix.lower()
    if suffix in bart.SUFFIXES:
        return bart.read(source)
    with source.path.open("rb") as file:
        start = file.read(520)
    if not start:
        raise ReadError("it is empty")
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(source, mapped)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(source.path) as archive:
            workbook = _WORKBOOKS.intersection(archive.namelist())
        return frames.open_spreadsheet(source) if workbook else numpy_files.read_npz(source)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return frames.open_spreadsheet(source)
    if start.startswith(b"PAR1\x15"):
        return frames.open_parquet(source)
    if hdf5.has_signature(source.path):
        return hdf5.read(source)
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab.read(source)
    if _PICTURE.match(start) or suffix in pictures.FORMATS:
        return pictures.read(source, start)
    with open_bytes(source.path) as file:
        inner = file.read(len(start) + 4096)
    for signature, what in _FOREIGN.items():
        if re.match(signature, inner):
            raise ReadError(f"it is {what}")
    if suffix == ".mat" and b"\0\0\0" in start[:20] and inner.startswith(start):
        return matlab.read_version_4(source)
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or (suffix, start[:6]) == (".mat", b"MATLAB"):
        raise ReadError(f"it is truncated or damaged: it does not start as a {suffix} file does")
    data, letters = read_bytes(source.path), inner.replace(b"\0", b"").lower()
    if re.search(rb"(?m)^\W*matrixmarket", letters) or ".mtx" in source.path.name.lower():
        return matrix_market.read(source, data)
    as_table = source.names or source.options.keys() - {"encoding"}
    if re.match(rb"[\s\x80-\xff]*[\[{]", letters) and (b"{" in letters or not as_table):
        try:
            return frames.open_json(source, "\n".join(decode(data, source)))
        except json.JSONDecodeError:  # rows as MATLAB or NumPy prints them, perhaps
            if suffix == ".json" and b"]" not in letters.partition(b"\n")[0]:
                raise
    return table.open_text(source, data)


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
