"""The compiled Walsh-Hadamard transform."""

import numpy as np

from oamp._jit import kernel
from oamp._threads import split
from oamp._types import Array

_BLOCK = 1 << 14  # entries that stay in cache through all their stages


def hadamard(x: Array) -> Array:
    """The orthonormal transform of each real row, whose length is a power of two."""
    n = x.shape[1]
    out = np.multiply(x, n**-0.5, order="C")
    blocks = out.reshape(-1, min(n, _BLOCK))
    split(
        lambda start, stop: _within(blocks[start:stop]), len(blocks), 4 * _BLOCK // blocks.shape[1]
    )
    if n > _BLOCK:
        stacks = out.reshape(len(out), -1, _BLOCK)
        split(lambda start, stop: _across(stacks, start, stop), _BLOCK, max(64, 2**31 // out.size))
    return out


@kernel
def _butterfly(a: Array, b: Array) -> None:
    for j in range(len(a)):
        a[j], b[j] = a[j] + b[j], a[j] - b[j]


@kernel
def _butterfly4(a: Array, b: Array, c: Array, d: Array) -> None:
    for j in range(len(a)):
        p, q, r, s = a[j] + b[j], a[j] - b[j], c[j] + d[j], c[j] - d[j]
        a[j], b[j], c[j], d[j] = p + r, q + s, p - r, q - s


@kernel
def _within(blocks: Array) -> None:
    n = blocks.shape[1]
    for k in range(len(blocks)):
        x, h = blocks[k], 1
        while 4 * h <= n:
            for i in range(0, n, 4 * h):
                if h >= 16:
                    part = x[i : i + 4 * h]
                    _butterfly4(part[:h], part[h : 2 * h], part[2 * h : 3 * h], part[3 * h :])
                    continue
                for j in range(i, i + h):  # too short to pay for slicing
                    a, b, c, d = x[j], x[j + h], x[j + 2 * h], x[j + 3 * h]
                    x[j], x[j + h] = (a + b) + (c + d), (a - b) + (c - d)
                    x[j + 2 * h], x[j + 3 * h] = (a + b) - (c + d), (a - b) - (c - d)
            h *= 4
        if h < n:
            _butterfly(x[:h], x[h:])


@kernel
def _across(stacks: Array, start: int, stop: int) -> None:
    """The stages that pair whole blocks, on entries start to stop of each block."""
    n = stacks.shape[1]
    for k in range(len(stacks)):
        x, h = stacks[k], 1
        while 4 * h <= n:
            for i in range(0, n, 4 * h):
                for j in range(i, i + h):
                    a, b = x[j, start:stop], x[j + h, start:stop]
                    _butterfly4(a, b, x[j + 2 * h, start:stop], x[j + 3 * h, start:stop])
            h *= 4
        for j in range(n - h):
            _butterfly(x[j, start:stop], x[j + h, start:stop])
