"""A classifier's features, standardised without making sparse ones dense."""

import numpy as np
import scipy.sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from oamp._types import Array
from oamp.operators import Operator
from oamp.sklearn.probit import Samples

_SMALL = 1 << 17  # a matrix of no more entries is quickest dense
_SPARSE = 0.1  # a larger one is quickest sparse if no more than this share of it is non-zero
_NEAREST = 0.1  # the reach of a sample at the centre, whose score still has the intercept's error


class Features:
    """The ``columns`` of X that vary, but for those ``skipped``. X is an array or in CSR form.

    Their ``scales`` are their standard deviations.
    """

    def __init__(self, X: Array, skipped: Array) -> None:
        sparse = scipy.sparse.issparse(X)
        top, bottom = (np.ravel(v.toarray() if sparse else v) for v in (X.max(0), X.min(0)))
        self.columns = np.setdiff1d(np.flatnonzero(top > bottom), skipped)
        self.scales = np.maximum(top, -bottom)[self.columns]  # first, so that they can be squared
        mean = var = np.zeros(0)
        if len(self.columns):
            Z = self.scaled(X)
            mean, var = mean_variance_axis(Z, 0) if sparse else (Z.mean(axis=0), Z.var(axis=0))
        self.scales, self._mean = self.scales * np.sqrt(var), mean / np.sqrt(var)

    def scaled(self, X: Array) -> Array:
        if scipy.sparse.issparse(X):
            return scipy.sparse.csr_array(X)[:, self.columns] @ scipy.sparse.diags_array(
                1 / self.scales
            )
        return X[:, self.columns] / self.scales

    def reach(self, X: Array) -> Array:
        """Each sample's squared distance from the centre, as a multiple of the usual."""
        Z, mean = self.scaled(X), self._mean
        if scipy.sparse.issparse(Z):
            square = np.maximum((Z * Z).sum(axis=1) - 2 * (Z @ mean) + mean @ mean, 0)
        else:
            square = np.sum((Z - mean) ** 2, axis=1)
        return _NEAREST + (1 - _NEAREST) * square / max(len(mean), 1)

    def samples(self, X: Array, fixed: Array) -> Samples:
        """The scaled features with even rows, less their part along the ``fixed`` columns."""
        Z, norms = self.scaled(X), np.sqrt(self.reach(X))
        free = fixed / norms[:, None]
        loadings = np.linalg.pinv(free) / norms @ Z
        size = Z.shape[0] * Z.shape[1]
        if size > _SMALL and (Z != 0).sum() <= _SPARSE * size:
            A = _Centred(scipy.sparse.csr_array(Z), fixed, loadings, norms)
            return Samples(A, norms, free, loadings)
        dense = Z.toarray() if isinstance(Z, scipy.sparse.sparray) else Z
        return Samples((dense - fixed @ loadings) / norms[:, None], norms, free, loadings)


class _Centred(Operator):
    def __init__(
        self, Z: scipy.sparse.csr_array, fixed: Array, loadings: Array, norms: Array
    ) -> None:
        super().__init__(np.dtype(float), Z.shape)
        self._Z, self._ZT, self._norms = Z, Z.T, norms
        self._fixed, self._loadings = fixed, loadings

    def forward(self, x: Array) -> Array:
        centred = (self._Z @ x.T).T - x @ self._loadings.T @ self._fixed.T
        return np.ascontiguousarray(centred) / self._norms

    def adjoint(self, y: Array) -> Array:
        y = y / self._norms
        return np.ascontiguousarray((self._ZT @ y.T).T - y @ self._fixed @ self._loadings)
