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
    """The ``columns`` of X that vary, and their ``scales``. X is an array or in CSR form."""

    def __init__(self, X: Array) -> None:
        sparse = scipy.sparse.issparse(X)
        top, bottom = (np.ravel(v.toarray() if sparse else v) for v in (X.max(0), X.min(0)))
        self.columns = np.flatnonzero(top > bottom)
        self.scales = np.maximum(top, -bottom)[self.columns]  # first, so that they can be squared
        mean = var = np.zeros(0)
        if len(self.columns):
            Z = self._scaled(X)
            mean, var = mean_variance_axis(Z, 0) if sparse else (Z.mean(axis=0), Z.var(axis=0))
        self.scales, self._mean = self.scales * np.sqrt(var), mean / np.sqrt(var)

    def _scaled(self, X: Array) -> Array:
        if scipy.sparse.issparse(X):
            return scipy.sparse.csr_array(X)[:, self.columns] @ scipy.sparse.diags_array(
                1 / self.scales
            )
        return X[:, self.columns] / self.scales

    def reach(self, X: Array) -> Array:
        """Each sample's squared distance from the centre, as a multiple of the usual."""
        Z, mean = self._scaled(X), self._mean
        if scipy.sparse.issparse(Z):
            square = np.maximum((Z * Z).sum(axis=1) - 2 * (Z @ mean) + mean @ mean, 0)
        else:
            square = np.sum((Z - mean) ** 2, axis=1)
        return _NEAREST + (1 - _NEAREST) * square / max(len(mean), 1)

    def samples(self, X: Array) -> tuple[Samples, Array]:
        """X with even rows, and the centre that has been taken from its scaled columns."""
        Z, norms = self._scaled(X), np.sqrt(self.reach(X))
        centre = norms**-2 @ Z / np.sum(norms**-2)
        size = Z.shape[0] * Z.shape[1]
        if size > _SMALL and (Z != 0).sum() <= _SPARSE * size:
            return Samples(_Centred(scipy.sparse.csr_array(Z), centre, norms), norms), centre
        dense = Z.toarray() if isinstance(Z, scipy.sparse.sparray) else Z
        return Samples((dense - centre) / norms[:, None], norms), centre


class _Centred(Operator):
    def __init__(self, Z: scipy.sparse.csr_array, centre: Array, norms: Array) -> None:
        super().__init__(np.dtype(float), Z.shape)
        self._Z, self._ZT, self._centre, self._norms = Z, Z.T, centre, norms

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray((self._Z @ x.T).T - (x @ self._centre)[..., None]) / self._norms

    def adjoint(self, y: Array) -> Array:
        y = y / self._norms
        return np.ascontiguousarray((self._ZT @ y.T).T - y.sum(-1, keepdims=True) * self._centre)
