"""The variance inflation factor (VIF): how nearly a column of A is a sum of a few others.

Where it is large, as for near-duplicate columns or under a smooth blur, many sparse x fit y almost
equally well, and message passing may be sure of a wrong one.
"""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.system import System
from oamp.operators.adjusted import pieces
from oamp.operators.matrix import product

COLLINEAR = 4.0
"""The VIF from which other columns can stand in for one. Chance gives up to about 3."""

_REGRESSORS, _ROWS_EACH = 8, 8  # the most columns regressed on, and the rows that each one needs
_UNLIKE = 0.4  # a column with no larger cosine than this to any other has a VIF of about one
_SCREEN_ROWS, SCREEN_COSINE = 32, 0.85  # in so many rows, one IID pair in 10⁹ has that cosine
_MOST_VIF = 1e12  # beyond which what is left of a column is rounding error


def vif(system: System, columns: Array) -> Array:
    """1 / (1 − R²) for each of these columns, regressed on the eight columns most like it.

    Columns are centred, since a mean that all share is one direction, and no trouble to a linear
    estimator. Only products with A are needed.
    """
    (m, n), factors = system.shape, np.ones(len(columns))
    count = min(_REGRESSORS, m // _ROWS_EACH, n - 1)
    if not (count and len(columns)):
        return factors
    suspects = (
        np.flatnonzero(may_be_collinear(_some_rows(system), columns))
        if system.looks_iid
        else np.arange(len(columns))
    )
    for part in pieces(len(suspects), max(m * count, n) // 16):
        chosen = columns[suspects[part]]
        own, index = _centred(system, chosen), np.arange(len(chosen))
        cosines = np.abs(system.A.adjoint(own)) / system.centred_norms
        itself, cosines[index, chosen] = cosines[index, chosen], 0
        (alike,) = (cosines.max(axis=1) > _UNLIKE * itself).nonzero()
        if len(alike):
            nearest = np.argpartition(-cosines[alike], count - 1, axis=1)[:, :count]
            others = _centred(system, nearest.ravel()).reshape(len(alike), count, m)
            factors[suspects[part][alike]] = _inflation(own[alike], others)
    return factors


def _centred(system: System, columns: Array) -> Array:
    taken = system.columns(columns)
    return taken - taken.mean(axis=1, keepdims=True)


def _inflation(own: Array, others: Array) -> Array:
    """For columns of shape (k, M), each regressed on its own of shape (k, count, M)."""
    both = np.concatenate([others, own[:, None]], axis=1).astype(np.result_type(own, float))
    both /= np.sqrt(squared(both).sum(axis=2, keepdims=True)) + 1e-300
    gram = both @ both.conj().mT + np.eye(both.shape[1]) / _MOST_VIF
    return np.linalg.inv(gram)[:, -1, -1].real


def _some_rows(system: System) -> Array:
    if system.dense is not None:
        return system.dense.matrix
    m = system.shape[0]  # a few at a time, since a product with a file takes copies of its result
    parts = np.array_split(np.arange(0, m, max(m // _SCREEN_ROWS, 1))[:_SCREEN_ROWS], 2)
    return np.vstack([system.A.adjoint(1.0 * (part[:, None] == np.arange(m))) for part in parts])


def may_be_collinear(matrix: Array, columns: Array) -> Array:
    """A quick screen for a matrix that looks IID: whether each is like another in a few rows."""
    few = matrix[:: max(len(matrix) // _SCREEN_ROWS, 1)][:_SCREEN_ROWS]
    few = few / np.sqrt(np.vecdot(few.T, few.T).real + np.finfo(few.dtype).tiny)
    few, nearest = (
        few.astype("F" if few.dtype.kind == "c" else "f", copy=False),
        np.empty(len(columns)),
    )
    for part in pieces(len(columns), few.shape[1], _SCREEN_ROWS):
        cosines = np.abs(product(few[:, columns[part]].conj().T, few))
        cosines[np.arange(len(cosines)), columns[part]] = 0
        nearest[part] = cosines.max(axis=1)
    return nearest > SCREEN_COSINE
