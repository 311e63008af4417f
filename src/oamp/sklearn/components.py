"""A table's principal components, in which every ridge penalty is cheap to try."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse

from oamp._types import Array
from oamp.operators.adjusted import Adjusted, pieces

MOST_COMPONENTS = 2048  # their eigendecomposition takes a second or two
_RESOLVED = 1e-12  # the least eigenvalue of a Gram matrix beyond rounding, over the largest
_BLOCK = 256  # columns, enough for a fast matrix product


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


def per_sample(A: Adjusted, columns: Array) -> Array:
    """Combinations of A's columns with a row for each sample again, and without its weight."""
    return (A.whiten_adjoint(columns.T) / np.where(A.weights > 0, A.weights, 1)).T


def shorten_tails(A: Adjusted) -> Adjusted:
    """A with each column over the root of its kurtosis.

    Standardising magnifies a rare word, or a column with one outlier, and this undoes it.
    """
    squares = (per_sample(A, part) ** 2 for part in _blocks(A))
    second, fourth = np.hstack([(A.weights @ part, A.weights @ part**2) for part in squares])
    return A.scale_columns(second / np.sqrt(np.where(fourth > 0, fourth, 1) * A.weights.sum()))


def _blocks(A: Adjusted) -> Iterator[Array]:
    """A written out, some columns at a time."""
    m, n = A.shape
    return (A.take(np.arange(n)[columns]).toarray() for columns in pieces(n, m, min(m, _BLOCK)))


def _row_gram(A: Adjusted) -> Array:
    """AAᵀ."""
    if isinstance(A.X, np.ndarray):
        return sum((part @ part.T for part in _blocks(A)), np.zeros(()))
    scaled = A.X @ scipy.sparse.diags_array(A.factors)
    return A.whiten(A.whiten((scaled @ scaled.T).toarray()).T)
