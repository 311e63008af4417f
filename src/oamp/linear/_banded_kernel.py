"""Compiled work on a Hermitian band matrix G, real or complex, held as band[j, d] = G[j + d, j].

Entries beyond the matrix's last row are zero. Indices are unsigned in the inner loops, which spares
a test for negative ones and lets the compiler vectorise.
"""

import numpy as np

from oamp._jit import kernel
from oamp._types import Array

# Couplings between far entries decay geometrically. Below this they are set to zero, before they
# reach the subnormal numbers, on which arithmetic is many times slower.
_UNDERFLOW = 1e-60


@kernel
def factorise(band: Array, least: Array) -> bool:
    """Turn G into L D Lᴴ in place, with D on L's unit diagonal. False if a pivot is `least`."""
    n, size = band.shape
    for j in range(n):
        pivot = band[j, 0].real
        if not pivot > least[j]:
            return False
        for a in range(1, min(size, n - j)):
            entry = band[j, a] * (1 / pivot)
            if abs(entry.real) + abs(entry.imag) < _UNDERFLOW:
                band[j, a] = 0
                continue
            start, factor = np.uint64(a), np.conj(entry)
            for d in range(np.uint64(size - a)):
                band[j + a, d] -= factor * band[j, start + d]
            band[j, a] = entry
    return True


@kernel
def substitute(factor: Array, rows: Array) -> None:
    """Replace each row b by G⁻¹b."""
    n, size = factor.shape
    for k in range(len(rows)):
        for j in range(n):
            start, known = np.uint64(j), rows[k, j]
            for d in range(np.uint64(1), np.uint64(min(size, n - j))):
                rows[k, start + d] -= factor[j, d] * known
        for j in range(n - 1, -1, -1):
            start, total = np.uint64(j), rows[k, j] * (1 / factor[j, 0].real)
            for d in range(np.uint64(1), np.uint64(min(size, n - j))):
                total -= np.conj(factor[j, d]) * rows[k, start + d]
            rows[k, j] = total


@kernel
def invert(factor: Array, column: Array) -> None:
    """Replace the factors by the band of Z = G⁻¹. `column` is room for one row of the band.

    From the last column to the first, Z[j+1:, j] = −Z[j+1:, j+1:] L[j+1:, j], and
    Z[j, j] = 1 / D[j] − L[j+1:, j]ᴴ Z[j+1:, j].
    """
    n, size = factor.shape
    for j in range(n - 1, -1, -1):
        reach, diagonal = min(size, n - j), 1 / factor[j, 0].real
        for a in range(reach):
            column[a] = 0
        for a in range(1, reach):  # a stored column of Z serves as a row too
            start, entry = np.uint64(a), factor[j, a]
            total = factor[j + a, 0] * entry
            for d in range(np.uint64(1), np.uint64(reach - a)):
                column[start + d] -= factor[j + a, d] * entry
                total += np.conj(factor[j + a, d]) * factor[j, start + d]
            column[a] -= total
        floor = _UNDERFLOW * diagonal
        for a in range(1, reach):
            entry = column[a]
            diagonal -= (np.conj(factor[j, a]) * entry).real
            factor[j, a] = entry if abs(entry.real) + abs(entry.imag) > floor else 0
        factor[j, 0] = diagonal
