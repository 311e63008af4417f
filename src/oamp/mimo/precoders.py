"""Unitary maps from a frame's symbols to its samples in time."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count
from oamp._types import Array
from oamp.mimo._arrays import from_tensor
from oamp.operators.base import Operator
from oamp.operators.convert import MatrixLike, as_operator

_UNITARY = 1e-4  # the most by which a unit entry may return changed: single precision passes


class OTFS(Operator):
    """Orthogonal time frequency space modulation, with `m` delays and `n` Doppler shifts.

    ``OTFS(m, n) @ s`` is ``ifft(s.reshape(n, m), axis=0, norm="ortho").ravel()``: n blocks of m
    samples. This is the inverse discrete Zak transform. Prefixes and padding belong to the channel.

    Examples
    --------
    >>> from oamp.mimo import OTFS
    >>> (OTFS(2, 4) @ [2, 0, 0, 0, 0, 0, 0, 0]).real  # a symbol is spread over every block
    array([1., 0., 1., 0., 1., 0., 1., 0.])
    """

    row_norms = 1.0

    def __init__(self, m: int, n: int) -> None:
        self.m, self.n = count(m, "m"), count(n, "n")
        super().__init__(np.dtype(complex), (self.m * self.n,) * 2)

    def forward(self, x: Array) -> Array:
        return np.fft.ifft(x.reshape(-1, self.n, self.m), axis=1, norm="ortho").reshape(x.shape)

    def adjoint(self, y: Array) -> Array:
        return np.fft.fft(y.reshape(-1, self.n, self.m), axis=1, norm="ortho").reshape(y.shape)


class AFDM(Operator):
    """Affine frequency division multiplexing (Bemani, Ksairi and Kountouris, 2023) of `n` symbols.

    Entry (t, k) is exp(2πj (c1 t² + tk/n + c2 k²)) / √n, the inverse discrete affine Fourier
    transform. With ``c1=0`` it is OFDM.

    Parameters
    ----------
    c1
        The chirp rate. (2α + 1)/(2n) keeps paths apart whose Doppler shifts are at most α
        subcarriers. The default is that for α = 4.
    c2
        It only turns each symbol's phase.
    """

    row_norms = 1.0

    def __init__(self, n: int, c1: float | None = None, c2: float = 0.0) -> None:
        self.n = count(n, "n")
        self.c1, self.c2 = 9 / (2 * self.n) if c1 is None else float(c1), float(c2)
        if not math.isfinite(self.c1 + self.c2):
            raise ValueError(f"c1 and c2 must be finite, not {c1} and {c2}")
        super().__init__(np.dtype(complex), (self.n, self.n))
        squares = np.arange(self.n) ** 2
        self._outer, self._inner = (np.exp(2j * np.pi * c * squares) for c in (self.c1, self.c2))

    def forward(self, x: Array) -> Array:
        return self._outer * np.fft.ifft(self._inner * x, norm="ortho")

    def adjoint(self, y: Array) -> Array:
        return self._inner.conj() * np.fft.fft(self._outer.conj() * y, norm="ortho")


def as_precoder(precoder: MatrixLike, shape: tuple[int, ...]) -> Operator:
    """The operator, once it is seen to be unitary and to suit an H of this shape."""
    try:
        U = as_operator(from_tensor(cast(ArrayLike, precoder), "precoder"))
    except (TypeError, ValueError) as error:
        raise type(error)(f"precoder must be a unitary matrix or operator A: {error}") from None
    if U.shape != shape[-1:] * 2:
        raise ValueError(
            f"precoder must be unitary, with shape {shape[-1:] * 2} to match H of shape {shape}, "
            f"not {U.shape}; prefixes and padding belong in H"
        )
    probe = np.random.default_rng(0).choice([-1.0, 1.0], (2, U.shape[1]))
    sent = U.forward(probe)
    gap = max(np.abs(U.adjoint(sent) - probe).max(), abs(np.mean(np.abs(sent) ** 2) - 1))
    if not gap < _UNITARY:
        raise ValueError(
            f"precoder is not unitary: UᴴU differs from the identity by about {gap:.2g}. "
            "Scale it, or multiply it into H and leave precoder out"
        )
    return U
