"""The exact error of the entries of x that a run has found, with the rest held where they are."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.collinearity import COLLINEAR, vif
from oamp.linear.system import System
from oamp.linear.tridiagonal import gram
from oamp.operators.matrix import Dense

FOUND = 9.0  # an entry counts as found if its square is this many times the noise in r
MOST_WORK = 1e9  # multiplications spent on the covariance of the entries found
_MOST_FOUND = 1000  # entries. Beyond either limit, the largest stand for all
_POORLY_SEEN = 0.5  # an entry's measurements have less than this share of the usual precision


def inverse_root(lower: Array, ridge: Array | float) -> Array:
    """L⁻¹, where LLᴴ is a Gram matrix plus a ridge. It overwrites the ``lower`` triangle."""
    lower.flat[:: len(lower) + 1] = lower.diagonal() * (1 + 1e-13) + ridge
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), (lower,))
    return invert(factorise(lower, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]


def inverse_diagonal(lower: Array, ridge: Array | float) -> Array:
    """That of the inverse of the same matrix."""
    return squared(inverse_root(lower, ridge)).sum(axis=0)


class Refit:
    """Ridge regression on the ``chosen`` columns of A, whose ``rows`` of AᴴA it overwrites."""

    def __init__(self, A: Dense, chosen: Array, rows: Array, ridge: Array) -> None:
        self.A, self._chosen, self._root = A, chosen, inverse_root(rows[:, chosen], ridge)
        self._times = partial(get_blas_funcs("trmm", (rows,)), 1.0, side=1, lower=1)
        white = self._white = self._times(self._root, rows.T, trans_a=1, overwrite_b=1)
        self.explained = np.einsum("jk,jk->j", white.conj(), white).real
        """How much of each column's energy the chosen ones account for."""

    @cached_property
    def variances(self) -> Array:
        """Those of the chosen entries, in unit noise."""
        return squared(self._root).sum(axis=0)

    def fit(self, y: Array) -> tuple[Array, Array]:
        """All of x, and the residual."""
        seen = self.A.adjoint(y)
        x, half = np.zeros_like(seen), np.einsum("ij,j", self._root, seen[self._chosen])
        x[self._chosen] = np.einsum("ij,i", self._root.conj(), half)
        return x, y - self.A.forward(x)

    def stand_ins(self) -> Array:
        """A row for each column: the weights with which the chosen ones best make it up."""
        return self._times(self._root.conj(), self._white)


class WeightedSupport:
    """The large entries of one x, seen by measurements of these precisions.

    There are none if A's entries are not at hand.
    """

    def __init__(self, system: System, x: Array, tau: Array, precisions: Array) -> None:
        self._system, self._x, self._precisions = system, x, precisions
        stored, square, m = system.A if system.stored else system.dense, squared(x), len(precisions)
        most = 0 if stored is None else min(_MOST_FOUND, m - 1, int((MOST_WORK / m) ** 0.5))
        found = np.flatnonzero(square > FOUND * tau)
        self._found = found = found[np.argsort(-square[found])[:most]]
        columns = np.zeros((m, 0)) if stored is None else stored.matrix[:, found]
        self._columns = columns if isinstance(columns, np.ndarray) else columns.toarray()

    def has_unseen_entry(self) -> bool:
        """Whether one is seen mostly by rows that tell nothing, and others can stand in for it.

        A stretch that saturates under a blur is then explained as well by entries at its edges.
        """
        energies = squared(self._columns)
        seen = self._precisions @ energies / energies.sum(axis=0)
        unseen = self._found[seen < _POORLY_SEEN * self._precisions.mean()]
        return bool(np.any(vif(self._system, unseen) > COLLINEAR))

    def variances(self, up_to_scale: bool) -> Array:
        """Their joint posterior's variances, with zero for the other entries of x."""
        x, found, columns, precisions = self._x, self._found, self._columns, self._precisions
        square, var = squared(x).astype(float), np.zeros(len(x))
        if len(found) < 2:
            return var
        sizes = np.maximum(square[found], np.median(square[found]))
        B = columns * np.sqrt(precisions)[:, None] * np.sqrt(sizes)
        if up_to_scale:  # as if one more measurement told the scale
            along = x[found].conj() * np.sqrt(sizes)
            B = np.vstack([B, along * np.sqrt(squared(B).sum() / squared(along).sum())])
        var[found] = sizes * inverse_diagonal(gram(B), 1.0)
        return var
