"""A Haar-distributed matrix that is drawn only along the directions it is applied to."""

import numpy as np
from scipy.linalg.blas import dnrm2

from oamp._types import Array
from oamp.operators import Operator

_NEGLIGIBLE = 1e-14
"""A part of a vector this much smaller than the whole is rounding error."""


class LazyHaar(Operator):
    """A = ΣQ, with Q a uniformly random N×N orthogonal matrix that is never formed.

    Notes
    -----
    Given Qaᵢ = bᵢ for orthonormal a₁ … a_k, Q maps a unit vector orthogonal to every aᵢ to a
    uniformly random unit vector orthogonal to every bᵢ, and Qᵀ does the reverse. So the k-th
    product costs O(kN), and all products have exactly the joint law of one fixed Haar matrix.
    """

    def __init__(
        self, singular_values: Array, shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        super().__init__(np.dtype(np.float64), shape)
        m, n = shape
        self.row_norms = np.pad(singular_values, (0, m - len(singular_values)))
        self._singular_values = singular_values
        self._rng = rng.spawn(1)[0]
        self._bases = np.empty((2, min(n, 64), n))
        self._known = 0

    @property
    def _drawn(self) -> Array:
        """The part of Q that is fixed so far, by which a sweep knows this matrix."""
        return self._bases[:, : self._known]

    def forward(self, x: Array) -> Array:
        rank = len(self._singular_values)
        return _padded(self._singular_values * self._rotate(x, 0)[..., :rank], self.shape[0])

    def adjoint(self, y: Array) -> Array:
        rank = len(self._singular_values)
        return self._rotate(_padded(self._singular_values * y[..., :rank], self.shape[1]), 1)

    def _rotate(self, x: Array, side: int) -> Array:
        """Qx from side 0, Qᵀx from side 1."""
        if np.iscomplexobj(x):
            return self._rotate(x.real, side) + 1j * self._rotate(x.imag, side)
        if x.ndim > 1:
            return np.array([self._rotate(row, side) for row in x])
        x = x.astype(np.float64, copy=False)
        size, k, n = dnrm2(x), self._known, len(x)
        if not np.isfinite(size):  # a diverged iterate must not spoil the matrix
            return np.full(n, np.nan)
        seen, images = self._bases[side, :k], self._bases[1 - side, :k]
        along, rest = _split(x, seen)
        image, length = along @ images, dnrm2(rest)
        if k == n or length <= _NEGLIGIBLE * size:
            return image
        fresh = _split(self._rng.standard_normal(n), images)[1]
        fresh /= dnrm2(fresh)
        if k == self._bases.shape[1]:
            grown = np.empty((2, min(n, 2 * k), n))
            grown[:, :k] = self._bases
            self._bases = grown
        self._bases[side, k], self._bases[1 - side, k] = rest / length, fresh
        self._known += 1
        return image + length * fresh


def _split(x: Array, basis: Array) -> tuple[Array, Array]:
    """Coordinates in an orthonormal basis, and the rest: Gram-Schmidt, twice if it cancels."""
    along = basis @ x
    rest = x - along @ basis
    if dnrm2(rest) < 0.7 * dnrm2(x):
        again = basis @ rest
        return along + again, rest - again @ basis
    return along, rest


def _padded(x: Array, length: int) -> Array:
    padded = np.zeros((*x.shape[:-1], length), x.dtype)
    padded[..., : x.shape[-1]] = x
    return padded
