"""MATLAB files of versions 4 to 7.

Versions 5 to 7 share a format, which is parsed here: SciPy's compiled reader of it crashes the
interpreter on a damaged type code.
"""

import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source
from oamp.result import Array

_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE = 2, 5
_CLASSES = dict(
    enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], _SPARSE)
)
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
        """The tagged elements inside this one. Asking for more than there are is an error."""
        at = 0
        while True:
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
        self.shape: tuple[int, ...] = ()
        self.name = ""
        if self.kind in _CLASSES or self.kind == _STRUCT:
            self.shape = tuple(map(int, next(self.parts).numbers()))
            self.name = bytes(next(self.parts).data).decode(errors="replace")

    def fields(self) -> Iterator[tuple[str, _Element]]:
        length = int(next(self.parts).numbers()[0])
        names = bytes(next(self.parts).data)
        for at in range(0, len(names), length or 1):
            name = names[at : at + length].partition(b"\0")[0]
            yield name.decode(errors="replace"), next(self.parts)

    def load(self) -> Any:
        if self.kind != _SPARSE:
            return self._values(next(self.parts).numbers()).reshape(self.shape, order="F")
        from scipy.sparse import csc_array

        rows, starts = (next(self.parts).numbers().astype(np.int64) for _ in range(2))
        stored = next(self.parts)
        # MATLAB tags the single bytes of a sparse logical matrix as doubles.
        real = np.ones(starts[-1], bool) if self.flags & _LOGICAL else stored.numbers()
        values = self._values(real)[: starts[-1]]
        return csc_array((values, rows[: starts[-1]], starts), shape=self.shape)

    def _values(self, real: Array) -> Array:
        """The values in their class, though they may be stored in a narrower type."""
        dtype = np.dtype(bool if self.flags & _LOGICAL else _CLASSES[self.kind])
        if self.flags & _COMPLEX:
            dtype = np.result_type(dtype, np.complex64)
        check_size(real.shape, dtype.itemsize)
        values = real.astype(dtype)
        if self.flags & _COMPLEX:
            values.imag = next(self.parts).numbers().reshape(real.shape)
        return values


def read(source: Source) -> Any:
    """A numeric variable, or a field of a structure as ``name.field``."""
    with source.path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        shapes, loaders = {}, {}
        for fetch in _variables(file, order, source.path.stat().st_size):
            for name, shape, load in _numeric(fetch, _Matrix(fetch(_HEAD)).name):
                shapes[name], loaders[name] = shape, load
        return loaders[source.pick(shapes)]()


def _variables(file: IO[bytes], order: str, end: int) -> Iterator[Callable[..., _Element]]:
    """For each variable, a function that fetches it, or only its first bytes."""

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

    at = 128
    while at < end:
        file.seek(at)
        code, size = struct.unpack(f"{order}II", file.read(8))
        if code not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
            raise ReadError(f"it is truncated or damaged at byte {at:,}")
        yield partial(fetch, at + 8, size, code == _COMPRESSED)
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

    with (
        source.path.open("rb") as file,
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        variables = whosmat(file)
        name = source.pick({name: shape for name, shape, kind in variables if kind != "char"})
        for other, shape, kind in variables:
            if other == name and kind != "sparse":
                check_size(tuple(map(int, shape)), 1, source.path.stat().st_size)
        return loadmat(file, variable_names=[name])[name]
