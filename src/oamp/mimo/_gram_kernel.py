"""The Gram matrix of a complex channel, from that of its real and imaginary parts."""

from oamp._jit import kernel
from oamp.result import Array


@kernel
def fold(products: Array, scale: float) -> None:
    """Turn each 2×2 block of products of parts into scale · [[Re, −Im], [Im, Re]], in place."""
    for P in products:
        for i in range(0, len(P), 2):
            for j in range(0, len(P), 2):
                real = (P[i, j] + P[i + 1, j + 1]) * scale
                imag = (P[i, j + 1] - P[i + 1, j]) * scale
                P[i, j], P[i, j + 1], P[i + 1, j], P[i + 1, j + 1] = real, -imag, imag, real
