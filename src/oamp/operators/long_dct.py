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
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import register_jitable

from oamp._jit import intrinsic, kernel, lanes
from oamp._jit.lanes import WIDTH, load, shuffler, store, transpose, view
from oamp._threads import split
from oamp._types import Array
from oamp.operators.lane_fft import RADICES, Plan, fft, plan, turned

_GRAIN = 1 << 16  # fewer entries than this are not worth a thread
_AHEAD = 16  # rows of the table by which reads are announced: they are too far apart to guess
_CONSTANT = 0.5**0.5  # the DCT's constant row has a norm of its own
_SPARE = max(2 * WIDTH, *RADICES)  # rows of scratch for one strip of two columns, or one butterfly

_EVENS_THEN_ODDS = np.arange(2 * WIDTH).reshape(-1, 2).T
_unzip, _unzip_back = shuffler(_EVENS_THEN_ODDS), shuffler(_EVENS_THEN_ODDS[:, ::-1])
_zip, _zip_back = (shuffler(np.argsort(_EVENS_THEN_ODDS[:, ::way], None)) for way in (1, -1))


def height_for(n: int) -> int | None:
    """An even height for a table that is about square and takes the fewest passes, if any."""
    passes, root = {}, math.isqrt(n)
    for height in range(root - root % 2, root // 3, -2):
        if n % height == 0 and (down := plan(height)) and (along := plan(n // height)):
            passes[height] = len(down.radices) + len(along.radices)
    return min(passes, key=passes.__getitem__, default=None)


class LongDCT:
    """The orthonormal DCT-II of signs · x at ``rows``, times one of ``norms`` or one each."""

    def __init__(self, n: int, height: int, rows: Array, signs: Array | None) -> None:
        width, strips = n // height, height // 2 // WIDTH + 1
        self._n, self._m, self._blocks = n, len(rows), math.ceil(width / (2 * WIDTH))
        self._tables = _Shelf(strips, width, 2)
        self._scratch = _Shelf(max(height, width) + _SPARE, 2)
        kept, turn = np.arange(strips * WIDTH), -2j * np.pi / n
        self._down = (  # with the part of the phase p that is the same all along a row
            signs,
            plan(height),
            np.exp(turn * np.outer(np.arange(self._blocks) * WIDTH, kept)),
            _as_lanes(np.exp(turn * np.outer(kept, np.arange(WIDTH) + 1 / 4))),
            np.exp(turn * (width - 1 / 2) * kept),
        )
        places = np.empty((len(rows), 2), np.promote_types(np.min_scalar_type(n), np.uint32))
        bounds = np.zeros(strips + 2, int)
        _sort_by_strip(rows, n, height, bounds, places)
        phases = np.exp(turn / 4 * height * np.arange(width)) / np.sqrt(2 * n)
        self._along = bounds, places, plan(width), phases

    def forward(self, x: Array, norms: Array) -> Array:
        y, table = np.empty((len(x), self._m), x.dtype), self._tables.take()
        for k in range(len(x)):
            self._share(_columns_forward, self._blocks, table, x[k], *self._down)
            self._share(_rows_forward, len(table), table, y[k], norms, *self._along)
        self._tables.append(table)
        return y

    def adjoint(self, y: Array, norms: Array) -> Array:
        x, table = np.empty((len(y), self._n), y.dtype), self._tables.take()
        for k in range(len(y)):
            self._share(_rows_adjoint, len(table), table, y[k], norms, *self._along)
            self._share(_columns_adjoint, self._blocks, table, x[k], *self._down)
        self._tables.append(table)
        return x

    def _share(self, step: Callable[..., None], count: int, *arguments: Any) -> None:
        """Share ``count`` strips, or blocks of columns, among threads."""

        def work(lo: int, hi: int) -> None:
            scratch = self._scratch.take()
            step(*arguments, scratch, lo, hi)
            self._scratch.append(scratch)

        split(work, count, max(count * _GRAIN // self._n, 1))


class _Shelf(list[Array]):
    """Space that is kept between calls: fresh pages cost as much as the arithmetic."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape

    def take(self) -> Array:
        try:
            return self.pop()
        except IndexError:
            return lanes.zeros(*self._shape)


def _as_lanes(values: Array) -> Array:
    parts = lanes.zeros(len(values), 2)
    parts[:, 0], parts[:, 1] = values.real, values.imag
    return parts


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    """Ask for a line in the second cache, since rows collide in the first. Any address will do."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(flag, (0, 2, 1))])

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


@register_jitable
def _runs(x: Array, width: int, i: int, block: int) -> tuple[int, int]:
    """Where in x a block's columns, and their partners, start their entries of row i."""
    left, right = 2 * (i * width + block * WIDTH), 2 * ((i + 1) * width - (block + 1) * WIDTH)
    ahead = np.int64(x.ctypes.data) + 2 * _AHEAD * width * x.itemsize
    for line in range(3):
        _prefetch(ahead + (left + WIDTH * line) * x.itemsize)
        _prefetch(ahead + (right + WIDTH * line) * x.itemsize)
    return left, right


@register_jitable
def _take(x: Array, signs: Array | None, start: int) -> tuple[Any, Any]:
    a, b = load(x, start), load(x, start + WIDTH)
    if signs is not None:
        a, b = a * load(signs, start), b * load(signs, start + WIDTH)
    return a, b


@register_jitable
def _put(x: Array, signs: Array | None, start: int, values: tuple[Any, Any]) -> None:
    a, b = values
    if signs is not None:
        a, b = a * load(signs, start), b * load(signs, start + WIDTH)
    store(x, start, a)
    store(x, start + WIDTH, b)


@register_jitable
def _twiddle(pair: tuple, re: Any, im: Any, coarse: complex, edge: complex) -> tuple:
    """Row i of column j turns by i j / N of a circle. ``edge`` is that for the last column."""
    cos, sin = turned(re, im, coarse.real, coarse.imag)
    left = turned(pair[0], pair[1], cos, sin)
    cos, sin = cos * edge.real + sin * edge.imag, cos * edge.imag - sin * edge.real
    return left + turned(pair[2], pair[3], cos, sin)


@kernel
def _columns_forward(
    table: Array, x: Array, signs: Array | None, down: Plan,
    coarse: Array, fine: Array, edge: Array, scratch: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    height, width, cells, turns = len(down.order), table.shape[1], view(table), view(fine)
    v, near, far = view(scratch), view(scratch[height:]), view(scratch[height + WIDTH :])
    for block in range(lo, hi):
        for i in range(height // 2):  # even entries from the top on, odd ones from the bottom back
            (left, right), k = _runs(x, width, i, block), np.uint64(height - 1 - i)
            v[i, 0], v[k, 1] = _unzip(*_take(x, signs, left))
            v[i, 1], v[k, 0] = _unzip_back(*_take(x, signs, right))
        fft(v, near, down.radices, down.roots)
        for strip in range(len(table)):
            for lane in range(WIDTH):  # twice the FFTs of v's real and imaginary parts
                i = strip * WIDTH + lane
                a, b = down.order[i], down.order[-i]
                pair = v[a, 0] + v[b, 0], v[a, 1] - v[b, 1], v[a, 1] + v[b, 1], v[b, 0] - v[a, 0]
                pair = _twiddle(pair, turns[i, 0], turns[i, 1], coarse[block, i], edge[i])
                near[lane, 0], near[lane, 1], far[lane, 0], far[lane, 1] = pair
            left, right = _squares(width, strip, block)
            for part in range(2):  # lanes were columns, and become rows
                transpose(near, part, 2, cells, left + part, 2)
                transpose(far, part, 2, cells, right + part, -2)


@register_jitable
def _squares(width: int, strip: int, block: int) -> tuple[int, int]:
    """Where in the table a block's first column, and its partner, cross a strip."""
    return 2 * (strip * width + block * WIDTH), 2 * ((strip + 1) * width - block * WIDTH - 1)


@kernel
def _columns_adjoint(
    table: Array, x: Array, signs: Array | None, down: Plan,
    coarse: Array, fine: Array, edge: Array, scratch: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    height, width, cells, turns = len(down.order), table.shape[1], view(table), view(fine)
    v, near, far = view(scratch), view(scratch[height:]), view(scratch[height + WIDTH :])
    for block in range(lo, hi):
        for strip in range(len(table)):
            left, right = _squares(width, strip, block)
            for part in range(2):
                transpose(cells, left + part, 2, near, part, 2)
                transpose(cells, right + part, -2, far, part, 2)
            for lane in range(min(WIDTH, height // 2 + 1 - strip * WIDTH)):
                i = strip * WIDTH + lane
                k = height - i
                pair = near[lane, 0], near[lane, 1], far[lane, 0], far[lane, 1]
                a, b, c, d = _twiddle(pair, turns[i, 0], turns[i, 1], coarse[block, i], edge[i])
                if i == 0 or i == k:
                    v[i, 0], v[i, 1] = a + a, c + c
                else:
                    v[i, 0], v[i, 1], v[k, 0], v[k, 1] = a - d, b + c, a + d, c - b
        fft(v, near, down.radices, down.roots)
        for i in range(height // 2):
            (left, right), a, b = _runs(x, width, i, block), down.order[i], down.order[-1 - i]
            _put(x, signs, left, _zip(v[a, 0], v[b, 1]))
            _put(x, signs, right, _zip_back(v[a, 1], v[b, 0]))


@kernel
def _rows_forward(
    table: Array, y: Array, norms: Array, bounds: Array, places: Array,
    along: Plan, phases: Array, scratch: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    v, flat = view(scratch), scratch.reshape(scratch.size)
    for strip in range(lo, hi):
        row = view(table[strip])
        fft(row, v, along.radices, along.roots)
        for j in range(len(row)):
            at, p = along.order[j], phases[j]
            re, im = turned(row[at, 0], row[at, 1], p.real, p.imag)
            v[j, 0], v[j, 1] = re, im * -1.0
        if strip == 0:
            flat[0] *= _CONSTANT
        for k in range(np.uint64(bounds[strip]), np.uint64(bounds[strip + 1])):
            at, cell = places[k, 0], places[k, 1]
            y[at] = flat[cell] * (norms[at] if len(norms) > 1 else norms[0])


@kernel
def _rows_adjoint(
    table: Array, y: Array, norms: Array, bounds: Array, places: Array,
    along: Plan, phases: Array, scratch: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    v, flat = view(scratch), scratch.reshape(scratch.size)
    for strip in range(lo, hi):
        row = view(table[strip])
        for k in range(len(flat)):
            flat[k] = 0
        for k in range(np.uint64(bounds[strip]), np.uint64(bounds[strip + 1])):
            at, cell = places[k, 0], places[k, 1]
            flat[cell] = y[at] * (norms[at] if len(norms) > 1 else norms[0])
        if strip == 0:
            flat[0] *= _CONSTANT
        for j in range(len(row)):
            v[j, 0], v[j, 1] = turned(v[j, 0], v[j, 1], phases[j].real, phases[j].imag)
        fft(v, row, along.radices, along.roots)
        for j in range(len(row)):
            row[j, 0], row[j, 1] = v[along.order[j], 0], v[along.order[j], 1]
