"""The scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from oamp.linear.system import System
from oamp.methods.estimate import Estimate
from oamp.operators import Dense, Operator
from oamp.priors.evidence import inclusion
from oamp.result import Array, Status
from oamp.sklearn.design import Design
from oamp.solver import find

_FULL_COVARIANCE = 2e9  # the largest min(M, N)² max(M, N) for which it is worth its SVD


class OAMPRegressor(RegressorMixin, BaseEstimator):
    """Bayesian linear regression that learns how sparse the coefficients are, and the noise.

    Parameters
    ----------
    fit_intercept
        Whether to fit an intercept, which has a flat prior.
    standardize
        Whether the prior is on the coefficients of features scaled to unit variance. Either
        way ``coef_`` is in the original units.
    max_iter, tol
        As for `oamp.solve`.

    Attributes
    ----------
    coef_, coef_std_, intercept_
        The coefficients' posterior means and standard deviations, and the intercept.
    inclusion_probabilities_
        The posterior probability that each coefficient is not zero.
    noise_var_
        The noise variance of a sample of average weight.
    n_iter_, status_
        As ``iterations`` and ``status`` of `oamp.Result`.
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A sample's weight is the inverse of its relative noise variance."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("sample_weight is all zero, so there is nothing to fit")
        design = Design(X, y.astype(float), weights, self.fit_intercept, self.standardize)
        self.coef_, self.coef_std_, self.inclusion_probabilities_ = np.zeros((3, X.shape[1]))
        self._offset, self._widths = design.x_offset, np.zeros(X.shape[1])
        self._explained = np.zeros((X.shape[1], 0))
        self.noise_var_ = float(design.y @ design.y / max(len(design.y), 1))
        self.n_iter_, self.status_ = 0, Status.CONVERGED
        if design.A is not None and design.y.any():
            found = find(System(design.A), design.y, max_iter=self.max_iter, tol=self.tol)
            (best,), (sparse,), self.n_iter_ = found.outcomes, found.sparse, found.result.iterations
            kept, scale, estimate = design.kept, design.scale, best.estimate
            self.coef_[kept] = estimate.x[0] / scale
            self.coef_std_[kept] = np.sqrt(estimate.var[0]) / scale
            self.inclusion_probabilities_[kept] = inclusion(
                sparse.estimate.r,
                sparse.estimate.tau,
                sparse.prior,  # type: ignore[arg-type]
            )
            self.noise_var_, self.status_ = estimate.noise_var.item(), best.status
            widths, explained = _covariance(design.A, estimate)
            self._widths[kept] = widths / scale**2
            self._explained = np.zeros((X.shape[1], explained.shape[1]))
            self._explained[kept] = explained / scale[:, None]
        self.intercept_ = design.y_offset - float(design.x_offset @ self.coef_)
        self._level_var = self.noise_var_ * (1 + self.fit_intercept / design.samples)
        self.status_.warn(f" after {self.n_iter_} iterations")
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictive mean, and if asked its standard deviation, noise included."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        mean = X @ self.coef_ + self.intercept_
        if not return_std:
            return mean
        offset, widths = self._offset, self._widths
        if scipy.sparse.issparse(X):
            spread = X.power(2) @ widths - 2 * (X @ (offset * widths)) + offset**2 @ widths
        else:
            spread = (X - offset) ** 2 @ widths
        spread -= np.sum((X @ self._explained - offset @ self._explained) ** 2, axis=1)
        return mean, np.sqrt(np.maximum(spread, 0) + self._level_var)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _covariance(A: Operator, estimate: Estimate) -> tuple[Array, Array]:
    """d and B such that the posterior covariance of x is about diag(d) − BBᵀ."""
    var = estimate.var[0]
    if not isinstance(A, Dense) or min(A.shape) ** 2 * max(A.shape) > _FULL_COVARIANCE:
        return var, np.zeros((len(var), 0))
    # The Gaussian prior that would give each entry its variance, updated by the data.
    widths = var / np.maximum(1 - var / estimate.tau[0], 1e-6 if np.ptp(var) == 0 else 0.01)
    root = np.sqrt(widths)
    _, values, right = scipy.linalg.svd(A.matrix * root, full_matrices=False)
    return widths, root[:, None] * right.T * (values / np.sqrt(values**2 + estimate.noise_var[0]))
