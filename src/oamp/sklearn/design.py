"""Reduce a weighted regression with an intercept to y = Ax + white noise."""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from oamp.operators import Dense, Operator
from oamp.operators.matrix import Sparse
from oamp.result import Array

_SMALL = 1 << 22  # sparse data with no more entries than this are made dense


class Design:
    """The columns of X that vary, centred, scaled and weighted, as ``A``; and ``y`` to match.

    Centring would leave one direction with neither signal nor noise, which reads as proof that
    there is no noise. So that direction is reflected onto the first row, which is dropped.
    """

    def __init__(self, X: Any, y: Array, weights: Array, centre: bool, scale: bool) -> None:
        if scipy.sparse.issparse(X) and X.shape[0] * X.shape[1] <= _SMALL:
            X = X.toarray()
        X, y, weights = _merge_repeats(X[weights > 0], y[weights > 0], weights[weights > 0])
        self.samples, self._centre = len(y), centre
        self._root = np.sqrt(weights / weights.mean())
        if scipy.sparse.issparse(X):
            mean, spread = mean_variance_axis(X, axis=0, weights=weights)
        else:
            mean = np.average(X, axis=0, weights=weights)
            spread = np.average((X - mean) ** 2, axis=0, weights=weights)
        spread = spread if centre else spread + mean**2
        self.x_offset = mean * centre
        self.y_offset = float(np.average(y, weights=weights)) * centre
        self.kept = np.flatnonzero(spread > (1e-14 * mean) ** 2)
        self.scale = np.sqrt(spread[self.kept]) if scale else np.ones(len(self.kept))
        self.y = self.whiten(y - self.y_offset) * (np.ptp(y) > 0 or not centre)
        self.A: Operator | None = None
        if self.kept.size and scipy.sparse.issparse(X):
            self.A = _Whitened(Sparse(X[:, self.kept]).scale_columns(1 / self.scale), self)
        elif self.kept.size:
            self.A = Dense(self.whiten(((X - self.x_offset)[:, self.kept] / self.scale).T).T)

    def whiten(self, values: Array) -> Array:
        """Weight the samples along the last axis, and take out the intercept's direction."""
        values = values * self._root
        return self._reflect(values)[..., 1:] if self._centre else values

    def whiten_adjoint(self, values: Array) -> Array:
        if self._centre:
            values = self._reflect(np.insert(values, 0, 0, axis=-1))
        return values * self._root

    def _reflect(self, values: Array) -> Array:
        normal = self._root / np.linalg.norm(self._root)
        normal[0] += 1
        return values - (values @ normal / normal[0])[..., None] * normal


class _Whitened(Operator):
    """A large sparse X, whitened without being filled in."""

    def __init__(self, X: Sparse, design: Design) -> None:
        self._X, self._design = X, design
        super().__init__(np.float64, (len(design.y), X.shape[1]))

    def forward(self, x: Array) -> Array:
        return self._design.whiten(self._X.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self._X.adjoint(self._design.whiten_adjoint(y))


def _merge_repeats(X: Any, y: Array, weights: Array) -> tuple[Any, Array, Array]:
    """Make exact copies of a sample, as in a bootstrap, one sample of their total weight."""
    keys = X
    if scipy.sparse.issparse(X):
        keys = X.sorted_indices() @ np.random.default_rng(0).standard_normal((X.shape[1], 2))
    _, first, group = np.unique(np.column_stack([y, keys]), True, True, axis=0)
    return X[first], y[first], np.bincount(group.ravel(), weights)
