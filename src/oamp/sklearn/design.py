"""Reduce a weighted regression with an intercept and covariates to y = Ax + white noise."""

import numpy as np

from oamp._types import Array
from oamp.linear.system import System
from oamp.operators import Dense
from oamp.operators.adjusted import Adjusted, Table, on_disk, pieces
from oamp.sklearn.components import MOST_COMPONENTS
from oamp.sklearn.covariance import Covariance

_SMALL = 1 << 20  # any X with no more entries than this is written out, which EP needs
_DEPENDENT = 1e-6  # what single precision leaves of a column that others add up to, by norm
_COPIES = 5  # more of each sample than this, on average, is no bootstrap


class _Implicit(System):
    """One that is never written out in double precision."""

    dense = None


class Fixed:
    """The columns that are always in the model: the intercept if ``centre``, and covariates.

    A sample has `coordinates` q, which are orthonormal over the weighted samples. From them,
    least squares predicts q · ``y_loadings`` for its y, and ``loadings`` @ q for its row of X.
    """

    loadings: Array
    y_loadings: Array

    def __init__(self, Z: Array, weights: Array, centre: bool) -> None:
        self._level = np.full(int(centre), weights.sum() ** -0.5)
        self._offset = weights @ Z / weights.sum() * centre
        weighted = (Z - self._offset) * np.sqrt(weights)[:, None]
        norms = np.linalg.norm(weighted, axis=0)
        norms[norms <= 1e-13 * np.sqrt(weights @ Z**2)] = np.inf  # a constant
        _, values, right = np.linalg.svd(weighted / norms, full_matrices=False)
        independent = values > _DEPENDENT
        self._turn = right[independent].T / values[independent] / norms[:, None]

    def coordinates(self, Z: Array) -> Array:
        return np.hstack([np.tile(self._level, (len(Z), 1)), (Z - self._offset) @ self._turn])

    def coefficients(self, coef: Array) -> tuple[float, Array]:
        """The intercept and the covariates' coefficients, given those of X."""
        return self.in_units(self.y_loadings - coef @ self.loadings)

    def in_units(self, along: Array) -> tuple[float, Array]:
        """The intercept and the covariates' coefficients, given those of the coordinates."""
        level, rest = np.split(along, [len(self._level)])
        slopes = self._turn @ rest
        return float(level @ self._level - self._offset @ slopes), slopes

    def slope_variances(self, covariance: Covariance, noise_var: float) -> Array:
        """Of the covariates' coefficients, given the ``covariance`` of X's."""
        if not len(self._turn):
            return np.zeros(0)
        through = self._turn @ self.loadings[:, len(self._level) :].T
        inherited = covariance.along(through, np.zeros((len(through), 0)), self.loadings[:, :0])
        return inherited + noise_var * np.sum(self._turn**2, axis=1)


class Design:
    """The ``system`` and ``y`` that are left once the ``fixed`` columns are fitted.

    The system's unknowns, times ``factors``, are the coefficients of X's columns ``kept``.
    ``A`` is the system with all of X's columns, and its samples have these fixed ``coordinates``.
    """

    def __init__(
        self, X: Table, y: Array, weights: Array, Z: Array, centre: bool, scale: bool
    ) -> None:
        small = X.shape[0] * X.shape[1] <= _SMALL
        if small and not isinstance(X, np.ndarray):
            X = X.toarray()
        rows, weights = distinct_samples(X, y, weights, Z)
        if small:
            X, y, weights, Z = np.asarray(X[rows], float), y[rows], weights[rows], Z[rows]
        samples = len(rows)
        weights = weights * (samples / weights.sum())
        self.fixed = fixed = Fixed(Z, weights, centre)
        self.coordinates = fixed.coordinates(Z)
        basis = self.coordinates * np.sqrt(weights)[:, None]
        if Z.size and basis.shape[1] >= samples:
            raise ValueError(f"the covariates fit all {samples} samples, and leave nothing for X")

        A = Adjusted(X, weights, basis)
        fixed.loadings, fixed.y_loadings = A.loadings, (y * np.sqrt(weights)) @ basis
        self.y = A.whiten(y)
        self.y *= self.y @ self.y > 1e-26 * (fixed.y_loadings @ fixed.y_loadings)
        left = A.column_energies()
        spread = left + np.sum(A.loadings[:, int(centre) :] ** 2, axis=1)
        live = left > _DEPENDENT**2 * spread
        self.kept, self.factors = np.arange(len(live)), live * 1.0
        if scale:
            self.factors[live] = np.sqrt(samples / spread[live])
        self.system: System | None = None
        if not live.any():
            return
        self.A = A = A.scale_columns(self.factors)
        if small or (isinstance(X, np.ndarray) and X.dtype == float and not on_disk(X)):
            self.kept, self.factors = self.kept[live], self.factors[live]
            self.system = System(Dense((A if live.all() else A.take(self.kept)).toarray()), False)
        else:
            self.system = _Implicit(A)

    @property
    def decomposable(self) -> bool:
        """Whether A's principal components are cheap, and would not dwarf a compact X."""
        X, (m, n) = self.A.X, self.A.shape
        if not isinstance(self.system, _Implicit):
            return min(m, n) <= MOST_COMPONENTS
        compact = on_disk(X) or X.dtype.itemsize == 1
        return not compact and m * min(m, n) <= MOST_COMPONENTS**2


def distinct_samples(X: Table, y: Array, weights: Array, Z: Array) -> tuple[Array, Array]:
    """The rows that count, in an order that does not depend on theirs, and all rows' weights.

    Equal rows are separate samples, with one exception. If the features are many enough to fit
    every distinct row, and equal rows always have equal y, they would prove that there is no
    noise. Such rows come of resampling, so each becomes one sample of their total weight.
    """
    rng, rows = np.random.default_rng(0), np.flatnonzero(weights)
    keys = _fingerprints(X, rng) + _fingerprints(Z, rng)
    rows = rows[np.lexsort((weights[rows], keys[rows], y[rows]))]
    first = np.r_[True, (np.diff(keys[rows]) != 0) | (np.diff(y[rows]) != 0)]
    distinct = first.sum()
    agree = len(np.unique(keys[rows])) == distinct
    if not (agree and distinct < 2 * X.shape[1] and len(rows) <= _COPIES * distinct):
        return rows, weights
    merged = np.zeros_like(weights)
    merged[rows[first]] = np.add.reduceat(weights[rows], np.flatnonzero(first))
    return rows[first], merged


def _fingerprints(X: Table, rng: np.random.Generator) -> Array:
    """A number for each row, to the last bit the same for equal rows, which BLAS does not give."""
    direction = rng.standard_normal(X.shape[1])
    if not isinstance(X, np.ndarray):
        return X.sorted_indices() @ direction
    parts = (np.multiply(X[rows], direction, order="C") for rows in pieces(*X.shape))
    return np.concatenate([part.sum(axis=1) for part in parts])
