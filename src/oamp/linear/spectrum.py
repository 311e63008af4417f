"""The eigenvalues of AᴴA: all that state evolution needs to know about A."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from oamp._checks import count, numeric, one_of, positive
from oamp.result import Array

_MOST = 4096  # longer lists of eigenvalues are merged into narrow bins
FILTERS = ("lmmse", "pinv", "mf")


class Spectrum:
    """The singular values of a matrix of the given shape; any not listed are zero.

    Attributes
    ----------
    eigenvalues, weights
        The non-zero eigenvalues of AᴴA, and the share of all N that each stands for.
    ratio
        M/N.
    """

    eigenvalues: Array
    weights: Array
    ratio: float

    def __init__(self, singular_values: Any, shape: tuple[int, int]) -> None:
        m, n = (count(side, "each side of shape") for side in shape)
        values = numeric(singular_values, "singular_values")
        if values.ndim != 1 or len(values) > min(m, n):
            raise ValueError(f"a {m}×{n} matrix has a list of at most {min(m, n)} singular values")
        if values.dtype.kind == "c" or values.min() < 0 or not values.any():
            raise ValueError("singular values must be real, not negative, and not all zero")
        eigenvalues = values[values > values.max() * 1e-15].astype(float) ** 2
        counts: Array = np.ones(len(eigenvalues))
        if len(eigenvalues) > _MOST:
            bins = (np.log(eigenvalues / eigenvalues.min()) * 200).astype(np.intp)
            counts, sums = np.bincount(bins), np.bincount(bins, eigenvalues)
            eigenvalues, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
        self.eigenvalues, self.weights, self.ratio = eigenvalues, counts / n, m / n

    @classmethod
    def _from_law(cls, eigenvalues: Any, weights: Any, ratio: float) -> Spectrum:
        self = object.__new__(cls)
        self.eigenvalues, self.weights = np.array(eigenvalues, float), np.array(weights, float)
        self.ratio = ratio
        return self

    @classmethod
    def iid(cls, ratio: float) -> Spectrum:
        """The Marchenko-Pastur law of a large matrix with IID entries of variance 1/M."""
        ratio = positive(ratio, "ratio")
        angles = (np.arange(_MOST) + 0.5) * np.pi / _MOST
        eigenvalues = (1 - ratio**-0.5) ** 2 + 4 * ratio**-0.5 * np.sin(angles / 2) ** 2
        density = np.sin(angles) ** 2 / eigenvalues
        return cls._from_law(eigenvalues, density / density.sum() * min(ratio, 1), ratio)

    @classmethod
    def orthogonal(cls, ratio: float) -> Spectrum:
        """Orthogonal rows with AAᴴ = (N/M) I, or orthonormal columns if M > N."""
        share = min(positive(ratio, "ratio"), 1)
        return cls._from_law([1 / share], [share], ratio)

    @classmethod
    def geometric(cls, m: int, n: int, kappa: float) -> Spectrum:
        """The paper's singular values: each κ^(1/M) times the next, their squares summing to N."""
        rank = min(count(m, "m"), count(n, "n"))
        if positive(kappa, "kappa") < 1:
            raise ValueError(f"kappa is a condition number, so at least 1, not {kappa}")
        values = float(kappa) ** (-np.arange(rank) / rank)
        return cls(values * np.sqrt(n / np.sum(values**2)), (m, n))

    @classmethod
    def of(cls, A: Any) -> Spectrum:
        """The spectrum of a matrix or operator: estimated if it is too large to factorise."""
        from oamp.linear.system import System

        return A if isinstance(A, Spectrum) else System(A).resolvent("pinv").spectrum

    @cached_property
    def gain(self) -> float:
        """tr(AᴴA) / N, the mean squared norm of a column."""
        return float(self.weights @ self.eigenvalues)

    def mmse(self, v: Any, noise_var: float) -> Any:
        """The error of the LMMSE estimate of x with prior variance v: the paper's mmse_A."""
        signal = np.asarray(v, float)[..., None] * self.eigenvalues
        left = noise_var / (signal + noise_var) if noise_var else np.zeros_like(signal)
        return v * (self._unseen + left @ self.weights)

    def phi(self, v: Any, noise_var: float, linear: str = "lmmse") -> Any:
        """The error τ² after a de-correlated step on an input with error v: equation (32)."""
        one_of(linear, "linear", FILTERS)
        v = np.asarray(v, float)[..., None]
        shift = noise_var / np.maximum(v, 1e-30 * noise_var / self.gain or 1)
        response = self._response({"lmmse": shift, "pinv": 0.0, "mf": None}[linear])
        return self._decorrelate(response, v, noise_var)[1][..., 0][()]

    @cached_property
    def _unseen(self) -> float:
        """The share of x's dimensions that A sends to zero."""
        share = 1 - float(self.weights.sum())
        return share if share > 1e-12 else 0.0

    def _response(self, shift: Any) -> Array:
        """The eigenvalues of (AAᴴ + shift)⁻¹, or of the identity for the matched filter."""
        return np.ones_like(self.eigenvalues) if shift is None else 1 / (self.eigenvalues + shift)

    def _mean(self, values: Array) -> Array:
        """1/N times a sum over the non-zero eigenvalues, keeping that axis."""
        return np.einsum("...i,i->...", values, self.weights)[..., None]

    def _decorrelate(self, response: Array, v: Any, noise_var: Any) -> tuple[Array, Array]:
        """tr(ŴA)/N for Ŵ = Aᴴ response(AAᴴ), and τ² once Ŵ is divided by it: (14) and (31)."""
        passed = response * self.eigenvalues
        trace = self._mean(passed)
        passed = passed / trace
        leak = self._mean((passed - 1) ** 2) + self._unseen
        return trace, leak * v + self._mean(passed**2 / self.eigenvalues) * noise_var

    def __repr__(self) -> str:
        low, high = np.sqrt([self.eigenvalues.min(), self.eigenvalues.max()])
        return f"<Spectrum: M/N = {self.ratio:.4g}, singular values {low:.4g} to {high:.4g}>"
