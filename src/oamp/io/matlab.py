"""MATLAB files of versions 4 to 7.

Versions 5 to 7 share a format, which is parsed here: SciPy's compiled reader of it crashes the
interpreter on a damaged type code.
"""

import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from oamp._types import Array
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source

_INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4"]
_STORED = dict(enumerate(_INTEGERS, 1)) | {7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _OBJECT = 2, 5, 17
_CLASSES = dict(enumerate(["f8", "f8", "f4", *_INTEGERS, "i8", "u8"], _SPARSE))
_LOGICAL, _COMPLEX = 0x200, 0x800
_HEAD = 4096  # enough of a variable to hold its class, shape and name


class _Element(NamedTuple):
    code: int
    data: memoryview
    order: str

    def numbers(self) -> Array:
        if self.code not in _STORED:
            raise ValueError(f"unknown type of number {self.code}")
        return np.frombuffer(self.data, self.order + _STORED[self.code])

    def parts(self) -> Iterator["_Element"]:
        """The tagged elements inside this one."""
        at = 0
        while at + 8 <= len(self.data):
            code, size = struct.unpack_from(f"{self.order}II", self.data, at)
            start, after = at + 8, at + 8 + size + -size % 8
            if code >> 16:  # up to four bytes, packed into the tag
                code, size, start, after = code & 0xFFFF, code >> 16, at + 4, at + 8
            if start + size > len(self.data):
                raise ValueError("a variable ends early")
            yield _Element(code, self.data[start : start + size], self.order)
            at = after


class _Matrix:
    """A variable's description, and the means to read the rest."""

    def __init__(self, element: _Element) -> None:
        self.parts = element.parts()
        self.flags = int(next(self.parts).numbers()[0])
        self.kind = self.flags & 0xFF
        self.shape = () if self.kind == _OBJECT else tuple(map(int, next(self.parts).numbers()))
        self.name = bytes(next(self.parts).data).decode(errors="replace")

    def fields(self) -> Iterator[tuple[str, _Element]]:
        length = int(next(self.parts).numbers()[0])
        names = bytes(next(self.parts).data)
        for at in range(0, len(names), length or 1):
            name = names[at : at + length].partition(b"\0")[0]
            yield name.decode(errors="replace"), next(self.parts)

    def load(self) -> Any:
        parts = list(self.parts)
        if self.kind != _SPARSE and len(parts) < 3:  # Octave calls a sparse logical uint8
            return self._values(*parts).reshape(self.shape, order="F")
        from scipy.sparse import csc_array

        rows, starts = (part.numbers().astype(np.int64) for part in parts[:2])
        stored = parts[2]
        if self.flags & _LOGICAL and stored.code == 9 and len(stored.data) < 8 * starts[-1]:
            stored = stored._replace(code=2)  # MATLAB tags these single bytes as doubles
        values = self._values(stored, *parts[3:])[: starts[-1]]
        return csc_array((values, rows[: starts[-1]], starts), shape=self.shape)

    def _values(self, stored: _Element, *imaginary: _Element) -> Array:
        """The values in their class, though they may be stored in a narrower type."""
        real = stored.numbers()
        dtype = np.dtype(bool if self.flags & _LOGICAL else _CLASSES[self.kind])
        if self.flags & _COMPLEX:
            dtype = np.result_type(dtype, np.complex64)
        check_size(real.shape, dtype.itemsize)
        values = real.astype(dtype)
        if self.flags & _COMPLEX:
            values.imag = imaginary[0].numbers().reshape(real.shape)
        return values


def read(source: Source) -> Any:
    """A numeric variable, or a field of a structure as ``name.field``."""
    with source.path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        shapes, loaders = {}, {}
        for fetch, _ in _variables(file, order):
            for name, shape, load in _numeric(fetch, _Matrix(fetch(_HEAD)).name):
                shapes[name], loaders[name] = shape, load
        return loaders[source.pick(shapes)]()


def stored_variables(path: Path, but: Collection[str]) -> dict[str, bytes]:
    """Each variable's bytes, whatever its class. The records behind objects have no name."""
    data = path.read_bytes()
    if data[124:128] != b"\0\1IM":
        raise ReadError("it is not a little-endian MATLAB file of version 5 to 7")
    spans = {_Matrix(fetch(_HEAD)).name: span for fetch, span in _variables(BytesIO(data), "<")}
    return {name: data[span] for name, span in spans.items() if name not in but}


def append(file: IO[bytes], variables: dict[str, bytes]) -> None:
    for name, data in variables.items():
        at = file.seek(0, 2)
        file.write(data)
        if not name:  # the header says where the records are
            file.seek(116)
            file.write(struct.pack("<Q", at))


def _variables(file: IO[bytes], order: str) -> Iterator[tuple[Callable[..., _Element], slice]]:
    """For each variable, a function that fetches it or only its first bytes, and its place."""

    def fetch(start: int, size: int, compressed: bool, limit: int | None = None) -> _Element:
        file.seek(start)
        data = file.read(min(size, 2 * limit) if limit else size)
        if not compressed:
            return _Element(_MATRIX, memoryview(data), order)
        _, full = struct.unpack(f"{order}II", zlib.decompressobj().decompress(data[:_HEAD], 8))
        check_size((limit or full,), 1)
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, limit or full + 16)
        if not limit and not inflater.eof and len(data) != full + 8:  # the end holds the checksum
            raise ValueError("a compressed variable has the wrong length")
        return _Element(_MATRIX, memoryview(data)[8:], order)

    at, end = 128, file.seek(0, 2)
    while at < end:
        file.seek(at)
        code, size = struct.unpack(f"{order}II", file.read(8))
        if code not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
            raise ReadError(f"it is truncated or damaged at byte {at:,}")
        yield partial(fetch, at + 8, size, code == _COMPRESSED), slice(at, at + 8 + size)
        at += 8 + size


def _numeric(
    fetch: Callable[..., _Element], name: str
) -> Iterator[tuple[str, tuple[int, ...], Callable[[], Any]]]:
    """The name, shape and loader of each numeric array in a variable."""
    if not name or not (head := fetch(_HEAD)).data:  # MATLAB's own records, or an empty field
        return
    matrix = _Matrix(head)
    if matrix.kind in _CLASSES:
        yield name, matrix.shape, lambda: _Matrix(fetch()).load()
    elif matrix.kind == _STRUCT and matrix.shape == (1, 1):
        for field, element in _Matrix(fetch()).fields():
            yield from _numeric(lambda _=None, element=element: element, f"{name}.{field}")


def read_version_4(source: Source) -> Any:
    from scipy.io import loadmat, whosmat

    with source.path.open("rb") as file:
        kind = file.read(4)  # its thousands give the machine: 0 little-endian, 1 big-endian
        if int.from_bytes(kind, "little") >= 1000 and int.from_bytes(kind, "big") // 1000 != 1:
            raise ReadError("it is damaged, or holds the numbers of a VAX or Cray")
        variables = whosmat(file)
        name = source.pick({name: shape for name, shape, kind in variables if kind != "char"})
        for other, shape, kind in variables:
            if other == name and kind != "sparse":
                check_size(tuple(map(int, shape)), 1, source.path.stat().st_size)
        return loadmat(file, variable_names=[name])[name]
