"""Stockham's FFT on `lanes`: eight transforms at once, with no shuffling between them.

A sequence is from ``lanes.zeros(length, 2)``, real parts beside imaginary ones.
"""

from typing import Any

import numpy as np

from oamp._jit import kernel
from oamp._jit.lanes import view
from oamp.result import Array

RADICES = (4, 2, 3, 5, 7, 11, 13)  # a pass costs its radix, so larger primes are left to SciPy


def plan(length: int) -> tuple[Array, Array] | None:
    """The radix of each pass and the roots of unity, unless the length has a large prime factor."""
    radices, left = [], length
    for radix in RADICES:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    if left > 1:
        return None
    return np.array(radices), np.exp(-2j * np.pi / length * np.arange(length))


@kernel
def turned(real: Any, imag: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    """The complex product."""
    return real * cos - imag * sin, real * sin + imag * cos


@kernel
def fft(source: Array, target: Array, radices: Array, roots: Array) -> Array:
    """Transform ``source``. Passes go back and forth, so the result is in one of the two."""
    stride = 1
    for radix in radices:
        if radix == 4:
            _by_fours(view(source), view(target), roots, stride)
        else:
            _by_any(view(source), view(target), roots, stride, radix)
        source, target, stride = target, source, stride * radix
    return source


@kernel
def _by_fours(source: Array, target: Array, roots: Array, stride: int) -> None:
    part, step = np.uint64(len(roots) // 4), np.uint64(stride)  # unsigned indices need no check
    for first in range(0, len(roots) // 4, stride):
        one, two, three = roots[first], roots[2 * first], roots[3 * first]
        for offset in range(stride):
            a, p = np.uint64(first + offset), np.uint64(4 * first + offset)
            b, c, d = a + part, a + part + part, a + part + part + part
            q, r, s = p + step, p + step + step, p + step + step + step
            even_re, even_im = source[a, 0] + source[c, 0], source[a, 1] + source[c, 1]
            odd_re, odd_im = source[b, 0] + source[d, 0], source[b, 1] + source[d, 1]
            target[p, 0], target[p, 1] = even_re + odd_re, even_im + odd_im
            re, im = even_re - odd_re, even_im - odd_im
            target[r, 0], target[r, 1] = turned(re, im, two.real, two.imag)
            even_re, even_im = source[a, 0] - source[c, 0], source[a, 1] - source[c, 1]
            odd_re, odd_im = source[b, 1] - source[d, 1], source[d, 0] - source[b, 0]
            re, im = even_re + odd_re, even_im + odd_im
            target[q, 0], target[q, 1] = turned(re, im, one.real, one.imag)
            re, im = even_re - odd_re, even_im - odd_im
            target[s, 0], target[s, 1] = turned(re, im, three.real, three.imag)


@kernel
def _by_any(source: Array, target: Array, roots: Array, stride: int, radix: int) -> None:
    length, part = len(roots), len(roots) // radix
    for first in range(0, part, stride):
        for offset in range(stride):
            for k in range(radix):
                re, im, angle = source[first + offset, 0], source[first + offset, 1], 0
                for j in range(1, radix):
                    angle += k * part - length * (angle + k * part >= length)
                    at, root = np.uint64(first + offset + j * part), roots[np.uint64(angle)]
                    re = re + source[at, 0] * root.real - source[at, 1] * root.imag
                    im = im + source[at, 0] * root.imag + source[at, 1] * root.real
                at, root = np.uint64(radix * first + offset + k * stride), roots[k * first]
                target[at, 0], target[at, 1] = turned(re, im, root.real, root.imag)
