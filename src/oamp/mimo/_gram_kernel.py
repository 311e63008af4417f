"""Compiled work on the Gram matrices of a batch."""

from oamp._jit import kernel
from oamp._types import Array


@kernel
def fold(products: Array, units: Array) -> None:
    """Turn each 2×2 block of products of real and imaginary parts into [[Re, −Im], [Im, Re]].

    The result, in place, is that of the channel with its columns multiplied by `units`.
    """
    for P in products:
        for row in range(len(units)):
            upper, lower, left = P[2 * row], P[2 * row + 1], units[row].conjugate()
            for column in range(len(units)):
                re, im = 2 * column, 2 * column + 1
                z = complex(upper[re] + lower[im], upper[im] - lower[re]) * (left * units[column])
                upper[re], upper[im], lower[re], lower[im] = z.real, -z.imag, z.imag, z.real


@kernel
def quadratic(grams: Array, channel: Array, matched: Array, x: Array, out: Array) -> None:
    """Add xᵀGx − 2 xᵀ matched to `out` for each vector, where G is its channel's Gram matrix."""
    for b in range(len(x)):
        G, own = grams[channel[b]], x[b]
        for i in range(len(own)):
            total = 0.0
            for j in range(len(own)):
                total += G[i, j] * own[j]
            out[b] += own[i] * (total - 2 * matched[b, i])
