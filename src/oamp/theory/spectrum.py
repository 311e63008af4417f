"""The spectrum of A: all that state evolution needs to know about it."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count, numeric, one_of, positive
from oamp._types import Numbers
from oamp.linear.eigenvalues import FILTERS, MOST_EIGENVALUES, Eigenvalues
from oamp.linear.system import System
from oamp.operators.convert import MatrixLike


class Spectrum(Eigenvalues):
    """The singular values of a matrix of the given shape; any not listed are zero.

    Attributes
    ----------
    eigenvalues, weights
        The non-zero eigenvalues of AᴴA, and the share of all N that each stands for.
    ratio
        M/N.
    """

    def __init__(self, singular_values: ArrayLike, shape: tuple[int, int]) -> None:
        m, n = (count(side, "each side of shape") for side in shape)
        values = numeric(singular_values, "singular_values")
        if values.ndim != 1 or len(values) > min(m, n):
            raise ValueError(f"a {m}×{n} matrix has a list of at most {min(m, n)} singular values")
        if values.dtype.kind == "c" or values.min() < 0 or not values.any():
            raise ValueError("singular values must be real, not negative, and not all zero")
        vars(self).update(vars(Eigenvalues._listed(values, (m, n))))

    @classmethod
    def iid(cls, ratio: float) -> Self:
        """The Marchenko-Pastur law of a large matrix with IID entries of variance 1/M."""
        ratio = positive(ratio, "ratio")
        angles = (np.arange(MOST_EIGENVALUES) + 0.5) * np.pi / MOST_EIGENVALUES
        eigenvalues = (1 - ratio**-0.5) ** 2 + 4 * ratio**-0.5 * np.sin(angles / 2) ** 2
        density = np.sin(angles) ** 2 / eigenvalues
        return cls._from_law(eigenvalues, density / density.sum() * min(ratio, 1), ratio)

    @classmethod
    def orthogonal(cls, ratio: float) -> Self:
        """Orthogonal rows with AAᴴ = (N/M) I, or orthonormal columns if M > N."""
        share = min(positive(ratio, "ratio"), 1)
        return cls._from_law([1 / share], [share], ratio)

    @classmethod
    def geometric(cls, m: int, n: int, kappa: float) -> Self:
        """The paper's singular values: each κ^(1/M) times the next, their squares summing to N."""
        rank = min(count(m, "m"), count(n, "n"))
        if positive(kappa, "kappa") < 1:
            raise ValueError(f"kappa is a condition number, so at least 1, not {kappa}")
        values = float(kappa) ** (-np.arange(rank) / rank)
        return cls(values * np.sqrt(n / np.sum(values**2)), (m, n))

    @classmethod
    def of(cls, A: "MatrixLike | Spectrum") -> "Spectrum":
        """The spectrum of a matrix or operator: estimated if it is too large to factorise."""
        if isinstance(A, Spectrum):
            return A
        found = System(A).resolvent("pinv").spectrum
        return cls._from_law(found.eigenvalues, found.weights, found.ratio)

    def _with_unit_rows(self) -> Self:
        """Scaled so that Ax has the power of x."""
        return self._from_law(self.eigenvalues * (self.ratio / self.gain), self.weights, self.ratio)

    def mmse(self, v: ArrayLike, noise_var: float) -> Numbers:
        """The error of the LMMSE estimate of x with prior variance v: the paper's mmse_A."""
        signal = np.asarray(v, float)[..., None] * self.eigenvalues
        left = noise_var / (signal + noise_var) if noise_var else np.zeros_like(signal)
        return np.asarray(v) * (self._unseen + left @ self.weights)

    def phi(self, v: ArrayLike, noise_var: float, linear: str = "lmmse") -> Numbers:
        """The error τ² after a de-correlated step on an input with error v: equation (32)."""
        one_of(linear, "linear", FILTERS)
        v = np.asarray(v, float)[..., None]
        shift = noise_var / np.maximum(v, 1e-30 * noise_var / self.gain or 1)
        response = self._response({"lmmse": shift, "pinv": 0.0, "mf": None}[linear])
        return self._decorrelate(response, v, noise_var)[1][..., 0][()]

    def __repr__(self) -> str:
        low, high = np.sqrt([self.eigenvalues.min(), self.eigenvalues.max()])
        return f"<Spectrum: M/N = {self.ratio:.4g}, singular values {low:.4g} to {high:.4g}>"
