"""The coefficients' posterior covariance, in a form that is not N by N."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from oamp._types import Array, Numbers
from oamp.auto.candidate import Candidate
from oamp.operators import Dense, Operator
from oamp.operators.adjusted import Table, pieces

_FULL = 2e9  # the largest min(M, N)² max(M, N) for which message passing's is worth its SVD


@dataclass(frozen=True, eq=False)
class Covariance:
    """S (diag(widths) + sign · BBᵀ) S, where B is ``factor`` and S is diag(``scales``)."""

    widths: Array
    factor: Array
    sign: int = 1
    scales: Numbers = 1.0

    @classmethod
    def of(cls, candidate: Candidate, A: Operator) -> Self:
        estimate, var = candidate.estimate, candidate.estimate.var[0]
        if candidate.draws is not None:
            return cls(
                np.zeros_like(var), candidate.draws.deviations, scales=candidate.draws.scales
            )
        if not isinstance(A, Dense) or min(A.shape) ** 2 * max(A.shape) > _FULL:
            return cls(var, np.zeros((len(var), 0)))
        # The Gaussian prior that would give each entry its variance, updated by the data.
        widths = var / np.maximum(1 - var / estimate.tau[0], 1e-6 if np.ptp(var) == 0 else 0.01)
        root = np.sqrt(widths)
        _, values, right = scipy.linalg.svd(A.matrix * root, full_matrices=False)
        explained = values / np.sqrt(values**2 + estimate.noise_var[0])
        return cls(widths, root[:, None] * right.T * explained, -1)

    def placed(self, kept: Array, scales: Array, n: int) -> Self:
        """That of n entries, of which those ``kept`` are ours times ``scales``."""
        widths, factor = np.zeros(n), np.zeros((n, self.factor.shape[1]), self.factor.dtype)
        widths[kept], factor[kept] = self.widths, self.factor
        return type(self)(widths, factor, self.sign, np.bincount(kept, scales * self.scales, n))

    def along(self, X: Table, q: Array, loadings: Array) -> Array:
        """The variance of the coefficients' product with each row of X − q loadingsᵀ."""
        widths, factor = self.widths * self.scales**2, (self.factor.T * self.scales).T
        if isinstance(X, np.ndarray):
            parts = (X[rows] - q[rows] @ loadings.T for rows in pieces(len(X), X.shape[1], 16))
            spread = np.concatenate(
                [part**2 @ widths + self.sign * _squares(part @ factor) for part in parts]
            )
        else:
            X, weighted = X.astype(float), widths[:, None] * loadings
            spread = X.power(2) @ widths
            spread += np.sum(q * (q @ (loadings.T @ weighted) - 2 * (X @ weighted)), axis=1)
            spread += self.sign * _squares(X @ factor - q @ (loadings.T @ factor))
        return np.maximum(spread, 0)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)
