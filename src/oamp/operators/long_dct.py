"""Chosen rows of a long one-dimensional DCT, faster than SciPy computes them all.

SciPy runs one long transform on one thread, without vector instructions, and out of cache.
Here Makhoul's reordering turns the DCT into a real FFT, and Bailey's four-step method turns
that into short FFTs down the columns of a table and then along its rows. Each takes a strip of
eight at once, in the cache, so that the table is written once and read once.

Down the columns, column j is the real part and column width − 1 − j the imaginary part of one
FFT. The rows beyond half the height are conjugates and are not kept. With V the FFT and p a
phase, rows k and N − k of the DCT are the real part and minus the imaginary part of p V[k].
The adjoint is each step transposed, and the transpose of an FFT is itself.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from oamp._jit import intrinsic, kernel, lanes
from oamp._jit.lanes import WIDTH, gather, scatter, view
from oamp._threads import split
from oamp.operators.lane_fft import fft, plan, turned
from oamp.result import Array

_GRAIN = 1 << 16  # fewer entries than this are not worth a thread
_AHEAD = 8  # rows of the table by which reads are announced: they are too far apart to be guessed


def height_for(n: int) -> int | None:
    """An even height for a table that is about square and takes the fewest passes, if any."""
    passes, root = {}, math.isqrt(n)
    for height in range(root - root % 2, root // 3, -2):
        if n % height == 0 and (down := plan(height)) and (along := plan(n // height)):
            passes[height] = len(down[0]) + len(along[0])
    return min(passes, key=passes.__getitem__, default=None)


class LongDCT:
    """The orthonormal DCT-II of signs · x at ``rows``, times one of ``norms`` or one each."""

    def __init__(self, n: int, height: int, rows: Array, signs: Array | None) -> None:
        width, strips = n // height, height // 2 // WIDTH + 1
        self._n, self._m, self._signs, self._shape = n, len(rows), signs, (strips, width, 2)
        self._spare: dict[tuple[int, ...], list[Array]] = {}
        kept, turn = np.arange(strips * WIDTH), -2j * np.pi / n
        self._down = (
            plan(height),
            np.exp(turn * np.outer(np.arange(0, (width + 1) // 2, WIDTH), kept)),
            _as_lanes(np.exp(turn * np.outer(kept, np.arange(WIDTH)))),
            np.exp(turn * (width - 1) * kept),
        )
        self._along = (
            plan(width),
            np.exp(turn / 4 * height * np.arange(width)) / np.sqrt(2 * n),
            _as_lanes(np.exp(turn / 4 * kept).reshape(strips, WIDTH)),
        )
        places = np.empty((len(rows), 2), np.promote_types(np.min_scalar_type(n), np.uint32))
        bounds = np.zeros(strips + 2, int)
        _sort_by_strip(rows, n, height, bounds, places)
        self._chosen = bounds, places

    def forward(self, x: Array, norms: Array) -> Array:
        y = np.empty((len(x), self._m), x.dtype)
        with self._scratch(*self._shape) as table:
            for source, target in zip(x, y, strict=True):
                self._columns(_columns_forward, source, table)
                self._rows(_rows_forward, target, table, norms)
        return y

    def adjoint(self, y: Array, norms: Array) -> Array:
        x = np.empty((len(y), self._n), y.dtype)
        with self._scratch(*self._shape) as table:
            for source, target in zip(y, x, strict=True):
                self._rows(_rows_adjoint, source, table, norms)
                self._columns(_columns_adjoint, target, table)
        return x

    @contextmanager
    def _scratch(self, *shape: int) -> Iterator[Array]:
        """Space that is kept between calls: fresh pages cost as much as the arithmetic."""
        spare = self._spare.setdefault(shape, [])
        try:
            space = spare.pop()
        except IndexError:
            space = lanes.zeros(*shape)
        yield space
        spare.append(space)

    def _columns(self, step: Callable[..., None], x: Array, table: Array) -> None:
        height, kept = self._n // table.shape[1], len(table) * WIDTH

        def work(lo: int, hi: int) -> None:
            with self._scratch(2, height, 2) as scratch, self._scratch(kept, 4) as halves:
                step(x, self._signs, table, scratch, halves, *self._down, lo, hi)

        self._share(work, len(self._down[1]))

    def _rows(self, step: Callable[..., None], y: Array, table: Array, norms: Array) -> None:
        def work(lo: int, hi: int) -> None:
            with self._scratch(*self._shape[1:]) as scratch:
                step(y, table, scratch, norms, *self._chosen, *self._along, lo, hi)

        self._share(work, len(table))

    def _share(self, work: Callable[[int, int], None], strips: int) -> None:
        split(work, strips, max(strips * _GRAIN // self._n, 1))


def _as_lanes(values: Array) -> Array:
    parts = lanes.zeros(len(values), 2)
    parts[:, 0], parts[:, 1] = values.real, values.imag
    return parts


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
def _sort_by_strip(rows: Array, n: int, height: int, bounds: Array, places: Array) -> None:
    """Fill ``places`` with each row's index in y and in its strip, strip by strip."""
    for row in rows:
        bounds[min(row % height, -row % height) // WIDTH + 2] += 1
    for strip in range(1, len(bounds)):
        bounds[strip] += bounds[strip - 1]
    for at, row in enumerate(rows):
        mirrored = 2 * (row % height) > height
        j, i = divmod(n - row if mirrored else row, height)
        place = bounds[i // WIDTH + 1]
        places[place, 0], places[place, 1] = at, (2 * j + mirrored) * WIDTH + i % WIDTH
        bounds[i // WIDTH + 1] += 1


@kernel
def _runs(x: Array, width: int, i: int, block: int) -> tuple[int, int]:
    """Where in x a block's first column, and its partner, have their entries of row i."""
    left, right = 2 * (i * width + block * WIDTH), 2 * ((i + 1) * width - block * WIDTH - 1)
    ahead = np.int64(x.ctypes.data) + 2 * _AHEAD * width * x.itemsize
    for line in range(3):
        _prefetch(ahead + (left + WIDTH * line) * x.itemsize)
        _prefetch(ahead + (right + 1 - WIDTH * line) * x.itemsize)
    return left, right


@kernel
def _take(x: Array, signs: Array | None, start: int, step: int) -> Any:
    if signs is None:
        return gather(x, start, step)
    return gather(x, start, step) * gather(signs, start, step)


@kernel
def _put(x: Array, signs: Array | None, start: int, step: int, values: Any) -> None:
    scatter(x, start, step, values if signs is None else values * gather(signs, start, step))


@kernel
def _twiddle(halves: Array, coarse: Array, fine: Array, edge: Array) -> None:
    """Row i of column j turns by i j / N of a circle. ``edge`` is that for the last column."""
    for i in range(len(halves)):
        cos, sin = turned(fine[i, 0], fine[i, 1], coarse[i].real, coarse[i].imag)
        halves[i, 0], halves[i, 1] = turned(halves[i, 0], halves[i, 1], cos, sin)
        cos, sin = turned(cos, 0 - sin, edge[i].real, edge[i].imag)
        halves[i, 2], halves[i, 3] = turned(halves[i, 2], halves[i, 3], cos, sin)


@kernel
def _columns_forward(
    x: Array, signs: Array | None, table: Array, scratch: Array, halves: Array,
    passes: tuple, coarse: Array, fine: Array, edge: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    height, width, parts, cells = scratch.shape[1], table.shape[1], view(halves), view(table)
    for block in range(lo, hi):
        v = view(scratch[0])
        for i in range(height // 2):  # even entries from the top on, odd ones from the bottom back
            (left, right), k = _runs(x, width, i, block), height - 1 - i
            v[i, 0], v[k, 1] = _take(x, signs, left, 2), _take(x, signs, left + 1, 2)
            v[i, 1], v[k, 0] = _take(x, signs, right, -2), _take(x, signs, right + 1, -2)
        z = view(fft(scratch[0], scratch[1], *passes))
        for i in range(height // 2 + 1):  # twice the FFTs of z's real and imaginary parts
            k = height - i if i else 0
            parts[i, 0], parts[i, 1] = z[i, 0] + z[k, 0], z[i, 1] - z[k, 1]
            parts[i, 2], parts[i, 3] = z[i, 1] + z[k, 1], z[k, 0] - z[i, 0]
        _twiddle(parts, coarse[block], view(fine), edge)
        for strip in range(len(table)):  # lanes were columns, and become rows
            for lane in range(WIDTH):
                j, at = block * WIDTH + lane, 4 * WIDTH * WIDTH * strip + lane
                for part in range(4):
                    column = np.uint64(j if part < 2 else width - 1 - j)
                    cells[strip, column, part & 1] = gather(halves, at + part * WIDTH, 4 * WIDTH)


@kernel
def _columns_adjoint(
    x: Array, signs: Array | None, table: Array, scratch: Array, halves: Array,
    passes: tuple, coarse: Array, fine: Array, edge: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    height, width, parts, z = scratch.shape[1], table.shape[1], view(halves), view(scratch[0])
    for block in range(lo, hi):
        for i in range(len(parts)):
            j, row = block * WIDTH, i // WIDTH * width * 2 * WIDTH + i % WIDTH
            left, right = row + 2 * WIDTH * j, row + 2 * WIDTH * (width - 1 - j)
            for part in range(2):
                parts[i, part] = gather(table, left + part * WIDTH, 2 * WIDTH)
                parts[i, 2 + part] = gather(table, right + part * WIDTH, -2 * WIDTH)
        _twiddle(parts, coarse[block], view(fine), edge)
        for i in range(1, height // 2):
            k = height - i
            z[i, 0], z[i, 1] = parts[i, 0] - parts[i, 3], parts[i, 1] + parts[i, 2]
            z[k, 0], z[k, 1] = parts[i, 0] + parts[i, 3], parts[i, 2] - parts[i, 1]
        for i in (0, height // 2):
            z[i, 0], z[i, 1] = 2 * parts[i, 0], 2 * parts[i, 2]
        v = view(fft(scratch[0], scratch[1], *passes))
        for i in range(height // 2):
            (left, right), k = _runs(x, width, i, block), height - 1 - i
            _put(x, signs, left, 2, v[i, 0])
            _put(x, signs, left + 1, 2, v[k, 1])
            _put(x, signs, right, -2, v[i, 1])
            _put(x, signs, right + 1, -2, v[k, 0])


@kernel
def _shift(cells: Array, coarse: Array, fine: Array, strip: int) -> None:
    """Multiply a strip by its phases."""
    row, first = view(cells), view(fine)[strip]
    for j in range(len(row)):
        cos, sin = turned(first[0], first[1], coarse[j].real, coarse[j].imag)
        row[j, 0], row[j, 1] = turned(row[j, 0], row[j, 1], cos, sin)
    if strip == 0:
        cells[0, 0, 0] *= 0.5**0.5  # the constant row has a norm of its own


@kernel
def _rows_forward(
    y: Array, table: Array, scratch: Array, norms: Array, bounds: Array, places: Array,
    passes: tuple, coarse: Array, fine: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    for strip in range(lo, hi):
        cells = fft(table[strip], scratch, *passes)
        _shift(cells, coarse, fine, strip)
        flat = cells.reshape(cells.size)
        for k in range(np.uint64(bounds[strip]), np.uint64(bounds[strip + 1])):
            at, cell = places[k, 0], places[k, 1]
            norm = norms[at] if len(norms) > 1 else norms[0]
            y[at] = flat[cell] * (norm * (1 - 2 * np.int64(cell // WIDTH & 1)))


@kernel
def _rows_adjoint(
    y: Array, table: Array, scratch: Array, norms: Array, bounds: Array, places: Array,
    passes: tuple, coarse: Array, fine: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    for strip in range(lo, hi):
        cells, other = (scratch, table[strip]) if len(passes[0]) % 2 else (table[strip], scratch)
        flat = cells.reshape(cells.size)
        for k in range(len(flat)):
            flat[k] = 0
        for k in range(np.uint64(bounds[strip]), np.uint64(bounds[strip + 1])):
            at, cell = places[k, 0], places[k, 1]
            flat[cell] = y[at] * (norms[at] if len(norms) > 1 else norms[0])
        _shift(cells, coarse, fine, strip)
        fft(cells, other, *passes)  # ends in the table
