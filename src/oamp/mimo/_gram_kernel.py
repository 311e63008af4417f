"""Compiled work on the Gram matrices of a batch."""

from oamp._types import Array
from oamp.mimo._lean import kernel, spans


@kernel
def fold(products: Array, turns: Array) -> None:
    """Turn each 2×2 block of products of real and imaginary parts into [[Re, −Im], [Im, Re]].

    Each is also multiplied, in place, by its entry of `turns`, a complex matrix seen as real pairs.
    """
    products, turns = spans((products, turns))
    for channel in range(len(products)):
        for row in range(len(turns)):
            upper, lower, turn = (
                products[channel, 2 * row],
                products[channel, 2 * row + 1],
                turns[row],
            )
            for column in range(len(turns)):
                re, im = 2 * column, 2 * column + 1
                a, b = upper[re] + lower[im], upper[im] - lower[re]
                real, imaginary = a * turn[re] - b * turn[im], a * turn[im] + b * turn[re]
                upper[re], upper[im], lower[re], lower[im] = real, -imaginary, imaginary, real


@kernel
def quadratic(grams: Array, channel: Array, matched: Array, x: Array, out: Array) -> None:
    """Add xᵀGx − 2 xᵀ matched to `out` for each vector, where G is its channel's Gram matrix."""
    grams, channel, matched, x, out = spans((grams, channel, matched, x, out))
    for b in range(len(x)):
        G, own = grams[channel[b]], x[b]
        for i in range(len(own)):
            total = 0.0
            for j in range(len(own)):
                total += G[i, j] * own[j]
            out[b] += own[i] * (total - 2 * matched[b, i])
