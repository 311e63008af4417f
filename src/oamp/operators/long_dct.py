"""Chosen rows of a long one-dimensional DCT, faster than SciPy computes them all.

SciPy runs one long transform on one thread, without vector instructions, and out of cache.
Here Makhoul's reordering turns the DCT into a real FFT, and Bailey's four-step method turns
that into many short FFTs on a table, which do thread and vectorise. Only some outputs are
wanted, so they are read straight from the table and the usual transposition is spared.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.fft
from llvmlite import ir
from numba import types

from oamp._jit import inlined, intrinsic, kernel
from oamp._threads import split
from oamp.result import Array

_RUN = 256  # twiddle factors are products from two small tables, one of this length
_PAD = 24  # keeps the table's rows from sharing cache sets


class LongDCT:
    """The orthonormal DCT-II of signs · x at ``rows``, on a table of ``height`` rows."""

    def __init__(self, n: int, height: int, rows: Array, signs: Array | None) -> None:
        self.n, self.height, self.width, self.rows = n, height, n // height, rows
        self._spare: dict[np.dtype, tuple[Array, Array]] = {}
        self.signs = np.empty(0, np.int8) if signs is None else signs
        turn = -2j * np.pi / n * np.arange(height // 2 + 1)[:, None]
        self.twiddles = (
            np.exp(turn * np.arange(0, self.width, _RUN)),
            np.exp(turn * np.arange(_RUN)),
        )
        quarter = -0.5j * np.pi / n
        fine = np.exp(quarter * np.arange(height)) * np.sqrt(2 / n)
        self.phases = np.exp(quarter * height * np.arange(self.width)), fine

    def forward(self, x: Array) -> Array:
        y = np.empty((len(x), len(self.rows)), x.dtype)
        with self._tables(x.dtype) as (real, table):
            for source, target in zip(x, y, strict=True):
                self._forward(source, real, table, target)
        return y

    def adjoint(self, y: Array) -> Array:
        x = np.empty((len(y), self.n), y.dtype)
        with self._tables(y.dtype) as (real, table):
            for source, target in zip(y, x, strict=True):
                self._adjoint(source, real, table, target)
        return x

    @contextmanager
    def _tables(self, dtype: np.dtype) -> Iterator[tuple[Array, Array]]:
        """Scratch space, kept between calls: fresh pages cost as much as the arithmetic."""
        tables = self._spare.pop(dtype, None) or (
            np.empty((self.height, self.width + _PAD), dtype),
            np.empty((self.height // 2 + 1, self.width + _PAD), np.result_type(dtype, 1j)),
        )
        yield tables
        self._spare[dtype] = tables

    def _forward(self, x: Array, real: Array, table: Array, y: Array) -> None:
        def along_rows(lo: int, hi: int) -> None:
            _twiddle(table, *self.twiddles, self.width, 1.0, lo, hi)
            _in_place(scipy.fft.fft, table[lo:hi, : self.width], "backward")

        split(lambda lo, hi: _fold(x, self.signs, real, self.width, lo, hi), self.height // 2)
        split(lambda lo, hi: np.fft.rfft(real[:, lo:hi], axis=0, out=table[:, lo:hi]), self.width)
        split(along_rows, len(table))
        table[0, 0] *= 0.5**0.5  # the constant row has a norm of its own
        split(lambda lo, hi: _read(table, self.rows[lo:hi], *self.phases, y[lo:hi]), len(y))

    def _adjoint(self, y: Array, real: Array, table: Array, x: Array) -> None:
        def along_rows(lo: int, hi: int) -> None:
            _in_place(scipy.fft.ifft, table[lo:hi, : self.width], "forward")
            _twiddle(table, *self.twiddles, self.width, -1.0, lo, hi)

        def along_columns(lo: int, hi: int) -> None:
            np.fft.irfft(table[:, lo:hi], axis=0, norm="forward", out=real[:, lo:hi])

        split(lambda lo, hi: table[lo:hi].fill(0), len(table))
        _write(table, self.rows, *self.phases, y)  # on one thread: rows k and N − k share a cell
        table[0, 0] *= 0.5**0.5
        split(along_rows, len(table))
        split(along_columns, self.width)
        split(lambda lo, hi: _unfold(real, self.signs, self.width, x, lo, hi), self.height // 2)


def _in_place(transform: Callable[..., Array], rows: Array, norm: str) -> None:
    result = transform(rows, norm=norm, overwrite_x=True)
    if not np.may_share_memory(result, rows):
        rows[:] = result


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line early. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(flag, (0, 3, 1))])

    return types.void(types.intp), emit


@kernel
def _fold(x: Array, signs: Array, table: Array, width: int, lo: int, hi: int) -> None:
    """Even entries from the top of the table on, odd ones from the bottom back."""
    for i in range(lo, hi):
        part, flips = x[2 * i * width :], signs[2 * i * width :]
        top, bottom = table[i], table[len(table) - 1 - i]
        for j in range(width):
            even, odd = part[2 * j], part[2 * j + 1]
            if len(signs):
                even, odd = even * flips[2 * j], odd * flips[2 * j + 1]
            top[j], bottom[width - 1 - j] = even, odd


@kernel
def _unfold(table: Array, signs: Array, width: int, x: Array, lo: int, hi: int) -> None:
    for i in range(lo, hi):
        part, flips = x[2 * i * width :], signs[2 * i * width :]
        top, bottom = table[i], table[len(table) - 1 - i]
        for j in range(width):
            even, odd = top[j], bottom[width - 1 - j]
            if len(signs):
                even, odd = even * flips[2 * j], odd * flips[2 * j + 1]
            part[2 * j], part[2 * j + 1] = even, odd


@kernel
def _twiddle(
    table: Array, coarse: Array, fine: Array, width: int, way: float, lo: int, hi: int
) -> None:
    for i in range(lo, hi):
        # The inverse real FFT counts every row twice but the first and the last.
        scale = 0.5 if way < 0 and 0 < i < len(table) - 1 else 1.0
        for block in range(coarse.shape[1]):
            run = table[i, block * _RUN : min((block + 1) * _RUN, width)]
            outer, inner = coarse[i, block] * scale, fine[i]
            for j in range(len(run)):
                factor = outer * inner[j]
                run[j] *= complex(factor.real, way * factor.imag)


@inlined
def _locate(k: int, height: int, width: int) -> tuple[Any, Any, Any, Any, Any]:
    """For row k of the DCT: its place in each table of phases, its cell, and −1 if conjugated.

    A real FFT keeps half its outputs, and the rest are their conjugates.
    """
    j = np.int64((k + 0.5) * (1 / height))  # far quicker than an integer division
    i = k - j * height
    mirrored = np.int64(2 * i > height)
    row, column = i + mirrored * (height - 2 * i), j + mirrored * (width - 1 - 2 * j)
    return np.uint64(i), np.uint64(j), np.uint64(row), np.uint64(column), 1.0 - 2 * mirrored


@inlined
def _ahead(start: int, strides: Any, row: Any, column: Any, sign: float) -> Any:
    """The address eight cells on. Sorted rows of the DCT walk all the table's rows at once,
    which is more than the processor follows by itself."""
    cell = np.int64(column) + np.int64(8 * sign)
    return np.int64(start) + np.int64(row) * strides[0] + cell * strides[1]


@kernel
def _read(table: Array, rows: Array, coarse: Array, fine: Array, y: Array) -> None:
    for at in range(len(rows)):
        i, j, row, column, sign = _locate(rows[at], len(fine), len(coarse))
        _prefetch(_ahead(table.ctypes.data, table.strides, row, column, sign))
        phase, cell = coarse[j] * fine[i], table[row, column]
        y[at] = cell.real * phase.real - sign * cell.imag * phase.imag


@kernel
def _write(table: Array, rows: Array, coarse: Array, fine: Array, y: Array) -> None:
    for at in range(len(rows)):
        i, j, row, column, sign = _locate(rows[at], len(fine), len(coarse))
        _prefetch(_ahead(table.ctypes.data, table.strides, row, column, sign))
        phase = coarse[j] * fine[i]
        table[row, column] += complex(y[at] * phase.real, -sign * y[at] * phase.imag)
