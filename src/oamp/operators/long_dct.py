"""Chosen rows of a long one-dimensional DCT, faster than SciPy computes them all.

SciPy runs one long transform on one thread, without vector instructions, and out of cache.
Here Makhoul's reordering turns the DCT into a real FFT, and Bailey's four-step method turns
that into many short FFTs on a table, which do thread and vectorise. Only some outputs are
wanted, so they are read straight from the table and the usual transposition is spared.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from oamp._jit import inlined, kernel
from oamp._threads import split, thread_count
from oamp.result import Array

_RUN = 256  # twiddle factors are products from two small tables, one of this length
_PAD = 24  # keeps the table's rows from sharing cache sets


class LongDCT:
    """The orthonormal DCT-II of signs · x at ``rows``, on a table of ``height`` rows."""

    def __init__(self, n: int, height: int, rows: Array, signs: Array | None) -> None:
        self.n, self.height, self.width, self.rows = n, height, n // height, rows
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
        return (
            np.stack([self._forward(row) for row in x]) if len(x) > 1 else self._forward(x[0])[None]
        )

    def adjoint(self, y: Array) -> Array:
        x = np.empty((len(y), self.n), y.dtype)
        for source, target in zip(y, x, strict=True):
            self._adjoint(source, target)
        return x

    def _forward(self, x: Array) -> Array:
        padded = np.empty((self.height, self.width + _PAD), x.dtype)
        split(lambda lo, hi: _fold(x, self.signs, padded, self.width, lo, hi), self.height // 2)
        packed = scipy.fft.rfft(padded[:, : self.width], axis=0, workers=thread_count())
        table = np.empty((len(packed), self.width + _PAD), packed.dtype)
        split(lambda lo, hi: _twiddle(packed, table, *self.twiddles, lo, hi), len(table))
        self._along_rows(scipy.fft.fft, table, "backward")
        table[0, 0] *= 0.5**0.5  # the constant row has a norm of its own
        y = np.empty(len(self.rows), x.dtype)
        split(lambda lo, hi: _read(table, self.rows[lo:hi], *self.phases, y[lo:hi]), len(y))
        return y

    def _adjoint(self, y: Array, x: Array) -> None:
        table = np.zeros((self.height // 2 + 1, self.width + _PAD), np.result_type(y, 1j))
        _write(table, self.rows, *self.phases, y)
        table[0, 0] *= 0.5**0.5
        self._along_rows(scipy.fft.ifft, table, "forward")
        split(lambda lo, hi: _twiddle_back(table, *self.twiddles, self.width, lo, hi), len(table))
        inner = table[:, : self.width]
        folded = scipy.fft.irfft(inner, axis=0, norm="forward", workers=thread_count())
        split(lambda lo, hi: _unfold(folded, self.signs, x, lo, hi), self.height // 2)

    def _along_rows(self, transform: Callable[..., Array], table: Array, norm: str) -> None:
        inner = table[:, : self.width]
        result = transform(inner, axis=1, norm=norm, overwrite_x=True, workers=thread_count())
        if not np.may_share_memory(result, inner):
            inner[:] = result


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
def _unfold(table: Array, signs: Array, x: Array, lo: int, hi: int) -> None:
    width = table.shape[1]
    for i in range(lo, hi):
        part, flips = x[2 * i * width :], signs[2 * i * width :]
        top, bottom = table[i], table[len(table) - 1 - i]
        for j in range(width):
            even, odd = top[j], bottom[width - 1 - j]
            if len(signs):
                even, odd = even * flips[2 * j], odd * flips[2 * j + 1]
            part[2 * j], part[2 * j + 1] = even, odd


@kernel
def _twiddle(packed: Array, table: Array, coarse: Array, fine: Array, lo: int, hi: int) -> None:
    for i in range(lo, hi):
        for block in range(coarse.shape[1]):
            run, out = packed[i, block * _RUN : (block + 1) * _RUN], table[i, block * _RUN :]
            outer, inner = coarse[i, block], fine[i]
            for j in range(len(run)):
                out[j] = run[j] * (outer * inner[j])


@kernel
def _twiddle_back(table: Array, coarse: Array, fine: Array, width: int, lo: int, hi: int) -> None:
    for i in range(lo, hi):
        # The inverse real FFT counts every row twice but the first and the last.
        scale = 0.5 if 0 < i < len(table) - 1 else 1.0
        for block in range(coarse.shape[1]):
            run = table[i, block * _RUN : min((block + 1) * _RUN, width)]
            outer, inner = coarse[i, block] * scale, fine[i]
            for j in range(len(run)):
                run[j] *= (outer * inner[j]).conjugate()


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


@kernel
def _read(table: Array, rows: Array, coarse: Array, fine: Array, y: Array) -> None:
    for at in range(len(rows)):
        i, j, row, column, sign = _locate(rows[at], len(fine), len(coarse))
        phase, cell = coarse[j] * fine[i], table[row, column]
        y[at] = cell.real * phase.real - sign * cell.imag * phase.imag


@kernel
def _write(table: Array, rows: Array, coarse: Array, fine: Array, y: Array) -> None:
    for at in range(len(rows)):
        i, j, row, column, sign = _locate(rows[at], len(fine), len(coarse))
        phase = coarse[j] * fine[i]
        table[row, column] += complex(y[at] * phase.real, -sign * y[at] * phase.imag)
