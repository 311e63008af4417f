"""An FFT on `lanes`: eight transforms at once, with no shuffling between them.

A sequence is from ``lanes.zeros(length, 2)``, real parts beside imaginary ones. It is decimated
in frequency, in place, which takes half the cache that a self-sorting FFT would. The result is
left out of order, for the caller's next pass to pick from.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from oamp._jit import kernel
from oamp._types import Array

RADICES = (13, 11, 7, 5, 3, 4, 2)  # a pass costs its radix, so larger primes are left to SciPy


class Plan(NamedTuple):
    radices: Array
    roots: Array
    order: Array
    """Where each frequency ends up."""


def plan(length: int) -> Plan | None:
    """How to transform this length, unless it has a large prime factor."""
    radices, left = [], length
    for radix in RADICES:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    if left > 1:
        return None
    order = np.arange(length, dtype=np.uint32).reshape(radices).T.ravel()
    return Plan(np.array(radices), np.exp(-2j * np.pi / length * np.arange(length)), order)


@register_jitable
def turned(real: Any, imag: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    """The complex product."""
    return real * cos - imag * sin, real * sin + imag * cos


@kernel
def fft(v: Array, spare: Array, radices: Array, roots: Array) -> None:
    """Transform ``v``, with room in ``spare`` for the largest radix."""
    size = len(roots)
    for radix in radices:
        if radix == 4:
            _by_fours(v, roots, size)
        elif radix == 2:  # only ever the last pass, whose roots are all one
            for a in range(np.uint64(0), np.uint64(len(roots)), np.uint64(2)):
                b = a + np.uint64(1)
                re, im = v[a, 0] - v[b, 0], v[a, 1] - v[b, 1]
                v[a, 0], v[a, 1], v[b, 0], v[b, 1] = v[a, 0] + v[b, 0], v[a, 1] + v[b, 1], re, im
        else:
            _by_any(v, spare, roots, size, radix)
        size //= radix


@register_jitable
def _by_fours(v: Array, roots: Array, size: int) -> None:
    part, stride = np.uint64(size // 4), len(roots) // size  # unsigned indices need no check
    for start in range(0, len(roots), size):
        for j in range(size // 4):
            a, angle = np.uint64(start + j), np.uint64(j * stride)
            b, c, d = a + part, a + part + part, a + part + part + part
            even_re, even_im = v[a, 0] + v[c, 0], v[a, 1] + v[c, 1]
            odd_re, odd_im = v[b, 0] + v[d, 0], v[b, 1] + v[d, 1]
            gap_re, gap_im = v[a, 0] - v[c, 0], v[a, 1] - v[c, 1]
            side_re, side_im = v[b, 1] - v[d, 1], v[d, 0] - v[b, 0]
            one = gap_re + side_re, gap_im + side_im
            two = even_re - odd_re, even_im - odd_im
            three = gap_re - side_re, gap_im - side_im
            if j:
                p, q, r = roots[angle], roots[angle + angle], roots[angle + angle + angle]
                one = turned(one[0], one[1], p.real, p.imag)
                two = turned(two[0], two[1], q.real, q.imag)
                three = turned(three[0], three[1], r.real, r.imag)
            v[a, 0], v[a, 1] = even_re + odd_re, even_im + odd_im
            (v[b, 0], v[b, 1]), (v[c, 0], v[c, 1]), (v[d, 0], v[d, 1]) = one, two, three


@register_jitable
def _by_any(v: Array, spare: Array, roots: Array, size: int, radix: int) -> None:
    length, part, stride, step = len(roots), size // radix, len(roots) // size, len(roots) // radix
    for start in range(0, length, size):
        for j in range(part):
            for k in range(radix):
                at = np.uint64(start + j + k * part)
                spare[k, 0], spare[k, 1] = v[at, 0], v[at, 1]
            for k in range(radix):
                re, im, angle = spare[0, 0], spare[0, 1], 0
                for i in range(1, radix):
                    angle += k * step - length * (angle + k * step >= length)
                    root = roots[np.uint64(angle)]
                    re = re + spare[i, 0] * root.real - spare[i, 1] * root.imag
                    im = im + spare[i, 0] * root.imag + spare[i, 1] * root.real
                at, root = np.uint64(start + j + k * part), roots[np.uint64(k * j * stride)]
                v[at, 0], v[at, 1] = turned(re, im, root.real, root.imag)
