"""The eigenvalues of AᴴA, and the traces that a linear step takes from them."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from oamp._types import Array

MOST_EIGENVALUES = 4096  # longer lists of eigenvalues are merged into narrow bins
FILTERS = ("lmmse", "pinv", "mf")


class Eigenvalues:
    """The non-zero ``eigenvalues`` of AᴴA, their ``weights`` as shares of all N, and M/N.

    `oamp.theory.Spectrum` is its public form, so the solver's own members are private.
    """

    eigenvalues: Array
    weights: Array
    ratio: float

    @classmethod
    def _from_law(cls, eigenvalues: Any, weights: Any, ratio: float) -> Self:
        self = object.__new__(cls)
        self.eigenvalues, self.weights = np.array(eigenvalues, float), np.array(weights, float)
        self.ratio = ratio
        return self

    @classmethod
    def _listed(cls, values: Array, shape: tuple[int, int]) -> Self:
        """From the singular values of a matrix of this shape."""
        eigenvalues = values[values > values.max() * 1e-15].astype(float) ** 2
        counts: Array = np.ones(len(eigenvalues))
        if len(eigenvalues) > MOST_EIGENVALUES:
            bins = (np.log(eigenvalues / eigenvalues.min()) * 200).astype(np.intp)
            counts, sums = np.bincount(bins), np.bincount(bins, eigenvalues)
            eigenvalues, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
        return cls._from_law(eigenvalues, counts / shape[1], shape[0] / shape[1])

    @cached_property
    def gain(self) -> float:
        """tr(AᴴA) / N, the mean squared norm of a column."""
        return float(self.weights @ self.eigenvalues)

    @cached_property
    def _seen(self) -> float:
        """The rank of A over N."""
        return float(self.weights.sum())

    @cached_property
    def _unseen(self) -> float:
        """The share of x's dimensions that A sends to zero."""
        share = 1 - self._seen
        return share if share > 1e-12 else 0.0

    def _response(self, shift: Any) -> Array:
        """The eigenvalues of (AAᴴ + shift)⁻¹, or of the identity for the matched filter."""
        return np.ones_like(self.eigenvalues) if shift is None else 1 / (self.eigenvalues + shift)

    def _mean(self, values: Array) -> Array:
        """1/N times a sum over the non-zero eigenvalues. A batch keeps that axis."""
        if values.ndim == 1:
            return values.dot(self.weights)
        return np.einsum("...i,i->...", values, self.weights)[..., None]

    def _decorrelate(self, response: Array, v: Any, noise_var: Any) -> tuple[Array, Array]:
        """tr(ŴA)/N for Ŵ = Aᴴ response(AAᴴ), and τ² once Ŵ is divided by it: (14) and (31)."""
        passed = response * self.eigenvalues
        trace = self._mean(passed)
        passed = passed / trace
        leak = self._mean((passed - 1) ** 2) + self._unseen
        return trace, leak * v + self._mean(passed**2 / self.eigenvalues) * noise_var
