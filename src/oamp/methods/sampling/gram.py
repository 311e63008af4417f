"""The part of AᴴA that the sampler keeps: all of it, its band, or that of some columns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from oamp._types import Array
from oamp.methods.sampling.draws import LARGE
from oamp.operators.adjusted import Adjusted, on_disk

_NEAR = 640  # columns, or as many as keep their Gram matrix to half a byte for each entry of A
_LEADS = 128  # the most entries whose rival columns are looked for
_CERTAIN = 30.0  # noise variances that an entry adds to y, beyond which its effect is not in doubt
_BAND_FILL = 16  # the most entries in the band of AᴴA for each non-zero of A
_GRAM_BLOCK = 128  # rows of the band that are worked out at a time


@dataclass(frozen=True, eq=False)
class Gram:
    """The products of n of A's columns, the *near* ones, with each other."""

    near: Array
    """Their indices in A, (n,), in the order in which they are kept."""
    band: Array
    """(n, W): ``band[j, i]`` is aᴴb for near columns a = ``first[j] + i`` and b = j."""
    first: Array

    @property
    def banded(self) -> bool:
        return self.band.shape[1] < len(self.near)


def whole_gram(A: Adjusted) -> Gram | None:
    """The Gram matrix of all the columns, if it is banded or small."""
    n = A.shape[1]
    if n > _NEAR and (banded := _banded_gram(A)):
        return banded
    roomy = A.X.dtype == A.dtype and not on_disk(A.X)  # so that AᴴA is not large beside it
    return dense_gram(A, np.arange(n)) if n <= max(_room(A), 2 * _NEAR * roomy) else None


def dense_gram(part: Adjusted, near: Array) -> Gram:
    """The Gram matrix of ``part``, which is the columns ``near`` of A."""
    return Gram(near, part.gram().conj(), np.zeros(len(near), np.int64))


def choose_near(A: Adjusted, x: Array, residual: Array) -> Array:
    """The columns that hold an effect or could take one over, and then those that fit y best.

    ``x`` (chains, N) and ``residual`` (chains, M) are in units of the noise's standard deviation.
    """
    energies = np.maximum(A.column_energies(), 1e-300)
    strength = energies * np.mean(np.abs(x) ** 2, axis=0)
    score = -1 / (1 + strength + np.abs(A.adjoint(residual.mean(axis=0))) ** 2 / energies)
    leads = np.argsort(-strength)[:_LEADS]
    for group, rows in A.overlaps(leads[strength[leads] > LARGE]):
        shared = np.minimum(np.abs(rows) ** 2 / energies / energies[group, None], 1)
        lead = strength[group, None]
        # Passing an effect to another column loses lead × (1 − shared) / 2 in log likelihood.
        rivalry = np.minimum(lead, _CERTAIN) / (1 + lead * (1 - shared) / 4)
        score = np.maximum(score, np.where(shared > 0.25, rivalry, -1).max(axis=0))
    score[strength > _CERTAIN] = np.inf
    return np.sort(np.argsort(-score)[: _room(A)])


def _room(A: Adjusted) -> int:
    return max(_NEAR, int((A.shape[0] * A.shape[1] / 16) ** 0.5))


def _banded_gram(A: Adjusted) -> Gram | None:
    """The band of AᴴA for a sparse A, whose columns are reordered if that is what it takes."""
    if isinstance(A.X, np.ndarray) or A.loadings.size:
        return None
    n, near = A.shape[1], np.arange(A.shape[1])
    widest = min(_BAND_FILL * A.X.nnz / n, n / 2)
    if (width := 2 * _reach(A.X) + 1) > widest:  # as in a circular convolution, or two side by side
        links = scipy.sparse.block_array([[None, A.X.T != 0], [A.X != 0, None]], format="csr")
        order = reverse_cuthill_mckee(links, symmetric_mode=True)
        near = order[order < n].astype(np.int64)
        if (width := 2 * _reach(A.X[:, near]) + 1) > widest:
            return None
    X = scipy.sparse.csc_array(A.X.multiply(np.sqrt(A.weights)[:, None]).multiply(A.factors))[
        :, near
    ]
    first, band = np.clip(np.arange(n) - width // 2, 0, n - width), np.empty((n, width), X.dtype)
    for start in range(0, n, _GRAM_BLOCK):
        own, left = X[:, start : start + _GRAM_BLOCK], first[start : start + _GRAM_BLOCK]
        rows = np.unique(own.indices)
        around = _dense_rows(X[:, left[0] : left[-1] + width], rows)
        products = _dense_rows(own, rows).T @ around.conj()
        places = (left - left[0])[:, None] + np.arange(width)
        band[start : start + _GRAM_BLOCK] = np.take_along_axis(products, places, axis=1)
    return Gram(near, band, first)


def _dense_rows(X: scipy.sparse.csc_array, rows: Array) -> Array:
    """``X[rows]`` as an array, for sorted rows, in a time that does not grow with X's height."""
    X = X.tocoo()
    kept, out = np.isin(X.row, rows), np.zeros((len(rows), X.shape[1]), X.dtype)
    out[np.searchsorted(rows, X.row[kept]), X.col[kept]] = X.data[kept]
    return out


def _reach(X: scipy.sparse.csc_array) -> int:
    """The greatest distance between two columns that have a row in common."""
    rows = X.tocsr()
    starts = rows.indptr[:-1][np.diff(rows.indptr) > 0]
    lowest, highest = (end.reduceat(rows.indices, starts) for end in (np.minimum, np.maximum))
    return int((highest - lowest).max())
