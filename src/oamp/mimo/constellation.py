"""Symbol alphabets and their bit labels."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric
from oamp._types import Array
from oamp.mimo._arrays import from_tensor

_BITS = {"bpsk": 1, "qpsk": 2, "4qam": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}


class Constellation:
    """An alphabet in which ``points[i]`` carries the binary digits of i, highest first.

    Parameters
    ----------
    points
        The points themselves, used at the scale given, or one of ``"bpsk"``, ``"qpsk"``,
        ``"16qam"``, ``"64qam"``, ``"256qam"`` and ``"1024qam"``: the unit-energy mappings of
        3GPP TS 38.211, section 5.1. Its BPSK is ±(1 + j)/√2.
    """

    def __init__(self, points: str | ArrayLike | Constellation) -> None:
        if isinstance(points, Constellation):
            points = points.points
        elif isinstance(points, str):
            points = _standard(points)
        values = numeric(from_tensor(points, "constellation"), "constellation")
        if values.ndim != 1 or values.size < 2 or np.unique(values).size < values.size:
            raise ValueError("constellation must be a flat list of two or more distinct points")
        self.points: Array = values.astype(np.result_type(values, float))
        self.bits_per_symbol: int = (values.size - 1).bit_length()
        self.labels: Array = _digits(values.size, self.bits_per_symbol)
        """The bits of each point, (points, bits_per_symbol)."""
        self.points.flags.writeable = self.labels.flags.writeable = False

    def modulate(self, bits: ArrayLike) -> Array:
        """Map bits of shape (..., bits_per_symbol) to symbols of shape (...)."""
        bits = np.asarray(from_tensor(bits, "bits"))
        if bits.shape[-1:] != (self.bits_per_symbol,):
            raise ValueError(
                f"bits must have shape (..., {self.bits_per_symbol}), not {bits.shape}"
            )
        if not ((bits == 0) | (bits == 1)).all():
            raise ValueError("bits must be 0 or 1")
        indices = (bits == 1) @ (1 << np.arange(self.bits_per_symbol)[::-1])
        if np.any(indices >= self.points.size):
            raise ValueError(f"bits hold a label beyond the last of {self.points.size} points")
        return self.points[indices]

    def __repr__(self) -> str:
        return f"<Constellation of {self.points.size} points>"


def _digits(count: int, width: int) -> Array:
    return (np.arange(count)[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


@cache
def _standard(name: str) -> Array:
    width = _BITS.get(name.lower().replace("-", ""))
    if width is None:
        raise ValueError(f"unknown constellation {name!r}: give points, or {', '.join(_BITS)}")
    signs = 1.0 - 2.0 * _digits(2**width, width)
    if width == 1:
        points = signs[:, 0] * (1 + 1j)
    else:
        points = _amplitudes(signs[:, 0::2]) + 1j * _amplitudes(signs[:, 1::2])
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def _amplitudes(signs: Array) -> Array:
    """Gray-labelled odd integers: s₀(4 − s₁(2 − s₂)) for three signs, and so on."""
    depth = signs.shape[1]
    if depth == 1:
        return signs[:, 0]
    return signs[:, 0] * (2 ** (depth - 1) - _amplitudes(signs[:, 1:]))
