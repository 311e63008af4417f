"""A table's principal components, in which every ridge penalty is cheap to try."""

import numpy as np
import scipy.linalg
import scipy.sparse

from oamp._types import Array
from oamp.operators.adjusted import Adjusted, pieces

_RESOLVED = 1e-12  # the least eigenvalue of a Gram matrix beyond rounding, over the largest
_COST, _COST_PER_ENTRY = 2e9, 2000  # multiplications that a Gram matrix may take


def worth_decomposing(shape: tuple[int, int], entries: int) -> bool:
    """Whether a table with so many non-zero ``entries`` is cheap enough to decompose."""
    return min(shape) ** 2 * max(shape) <= max(_COST, _COST_PER_ENTRY * entries)


class Components:
    """The thin singular value decomposition A = U diag(√``values``) Vᵀ, to at most this ``rank``.

    ``scores`` is AV, of shape (M, R). Only the smaller of AᵀA and AAᵀ is formed.
    """

    def __init__(self, A: Adjusted, rank: int | None = None) -> None:
        self._A, tall = A, A.shape[0] >= A.shape[1]
        values, vectors = scipy.linalg.eigh(A.gram() if tall else _row_gram(A), driver="evd")
        kept = np.flatnonzero(values > _RESOLVED * values[-1])[::-1][:rank]
        self.values, vectors = values[kept], vectors[:, kept]
        self._right = vectors if tall else None
        self.scores = A.forward(vectors.T).T if tall else vectors * np.sqrt(self.values)

    def coefficients(self, along: Array) -> Array:
        """Of A's columns, (..., N), from those of the components, (..., R)."""
        if self._right is not None:
            return along @ self._right.T
        return self._A.adjoint(along / self.values @ self.scores.T)


def _row_gram(A: Adjusted) -> Array:
    """AAᵀ."""
    m, n = A.shape
    if not isinstance(A.X, np.ndarray):
        scaled = A.X @ scipy.sparse.diags_array(A.factors)
        return A.whiten(A.whiten((scaled @ scaled.T).toarray()).T)
    gram = np.zeros((m, m))
    for columns in pieces(n, m, 512):
        part = A.take(np.arange(n)[columns]).toarray()
        gram += part @ part.T
    return gram
