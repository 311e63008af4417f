"""BART's pair of files: dimensions in .hdr, column-major complex64 in .cfl."""

import math
from pathlib import Path

import numpy as np

from oamp._types import Array
from oamp.io.atomic import atomic_path
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, dimensions
from oamp.io.text import decode

SUFFIXES = (".cfl", ".hdr")
_DTYPE = np.dtype("<c8")


def with_partner(path: Path) -> list[Path]:
    """The files that ``path`` stands for: data and header for BART, otherwise itself."""
    if path.suffix.lower() not in SUFFIXES:
        return [path]
    return [path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in SUFFIXES]


def read(source: Source, mapped: bool = False) -> Array:
    """The array in BART's order of dimensions, without the trailing ones of length 1."""
    source.allow("encoding")
    data, header = with_partner(source.path)
    lines = [line.strip() for line in decode(header.read_bytes(), source) if line.strip()]
    titles = [line.lower().replace(" ", "") for line in lines]
    start = titles.index("#dimensions") + 1 if "#dimensions" in titles else 0
    words = next((line for line in lines[start:] if not line.startswith("#")), "").split()
    if not words or not all(word.isdecimal() for word in words):
        raise ReadError(f"{header.name} has no line of whole numbers under '# Dimensions'")
    shape = tuple(map(int, words))
    while len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    size = data.stat().st_size
    check_size(shape, _DTYPE.itemsize, size)
    if size > math.prod(shape) * _DTYPE.itemsize:
        raise ReadError(f"{data.name} is longer than the {dimensions(shape)} in {header.name}")
    values = np.memmap(data, _DTYPE, "r") if mapped else np.fromfile(data, _DTYPE)
    return values.reshape(shape, order="F")


def write(path: Path, array: Array) -> None:
    with np.errstate(over="ignore"):
        single = array.astype(_DTYPE, order="F")
    if (np.isinf(single) & np.isfinite(array)).any():
        raise ValueError(f"{path}: the values are too large for BART's single precision")
    data, header = with_partner(path)
    with atomic_path(header) as new_header, atomic_path(data) as new_data:
        new_header.write_text(f"# Dimensions\n{' '.join(map(str, array.shape or (1,)))}\n")
        single.T.tofile(new_data)
