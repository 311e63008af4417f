"""The scikit-learn estimator."""

from typing import Any, Literal, Self, TypeAlias, overload

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from oamp._types import Array
from oamp.auto.candidate import Candidate
from oamp.methods.sampling.gibbs import Gibbs, columns_of
from oamp.operators.adjusted import Table, times
from oamp.priors.evidence import inclusion
from oamp.priors.mixture import Mixture
from oamp.sklearn.checks import check_finite, warn
from oamp.sklearn.covariance import Covariance
from oamp.sklearn.credible import LEVEL, credible_sets
from oamp.sklearn.design import Design, Fixed
from oamp.solver import find
from oamp.status import Status

TableLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix

_AS_IT_IS = {"accept_sparse": "csr", "dtype": "numeric", "ensure_all_finite": False}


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
    random_state
        Seeds the sampler, which takes over where message passing is not to be trusted.

    Attributes
    ----------
    coef_, coef_std_, intercept_, covariate_coef_
        The coefficients' posterior means and standard deviations, and the means of the rest.
    inclusion_probabilities_
        The posterior probability that each feature has an effect large enough to tell from none.
    credible_sets_
        Arrays of similar columns, each of which holds an effect with probability 0.95 or more.
    noise_var_
        The noise variance of a sample of average weight.
    n_iter_, status_, method_
        As ``iterations``, ``status`` and ``method`` of `oamp.Result`.
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. A sample's weight is the inverse of its relative noise variance.

        ``covariates`` are further columns that are always in the model, under a flat prior.
        """
        table, target = validate_data(self, X, y, y_numeric=True, **_AS_IT_IS)
        check_finite(table, "X", getattr(self, "feature_names_in_", None))
        weights = _check_sample_weight(sample_weight, table, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("sample_weight is all zero, so there is nothing to fit")
        Z, n = _covariates(covariates, table), table.shape[1]
        sampler = Gibbs(int(check_random_state(self.random_state).randint(2**31 - 1)))
        centre = bool(self.fit_intercept)
        design = Design(table, target.astype(float), weights, Z, centre, self.standardize)

        self.coef_, self.coef_std_, self.inclusion_probabilities_ = np.zeros((3, n))
        self.credible_sets_: list[Array] = []
        self.noise_var_ = float(design.y @ design.y / max(len(design.y), 1))
        self.n_iter_, self.status_, self.method_, detail = 0, Status.CONVERGED, None, ""
        self._covariance = Covariance(np.zeros(n), np.zeros((n, 0)))
        if design.system is not None and design.y.any():
            found = find(
                design.system,
                design.y,
                max_iter=self.max_iter,
                tol=self.tol,
                any_units=False,
                sampler=sampler,
            )
            result, detail = found.result, found.detail
            self.n_iter_, self.status_ = result.iterations, result.status
            self.noise_var_, self.method_ = float(result.noise_var), result.method
            self._read(found.candidates[0], design)

        self._fixed = design.fixed
        self.intercept_, self.covariate_coef_ = design.fixed.coefficients(self.coef_)
        warn(self.status_, detail)
        return self

    def _read(self, candidate: Candidate, design: Design) -> None:
        """Set the attributes that describe X's columns."""
        assert design.system is not None and isinstance(candidate.prior, Mixture)
        kept, factors, estimate = design.kept, design.factors, candidate.estimate
        self.coef_[kept] = estimate.x[0] * factors
        self.coef_std_[kept] = np.sqrt(estimate.var[0]) * factors
        if candidate.draws is not None and (A := columns_of(design.system)) is not None:
            included, sets = candidate.draws.inclusion, credible_sets(A, candidate.draws.supports)
        else:
            included = inclusion(estimate.r, estimate.tau, candidate.prior) * (factors > 0)
            sets = list(np.argwhere(included >= LEVEL))
        self.inclusion_probabilities_[kept] = included
        self.credible_sets_ = [kept[members] for members in sets]
        self._covariance = Covariance.of(candidate, design.system.A).placed(
            kept, factors, len(self.coef_)
        )

    @overload
    def predict(
        self, X: TableLike, return_std: Literal[False] = False, covariates: ArrayLike | None = None
    ) -> Array: ...
    @overload
    def predict(
        self, X: TableLike, return_std: Literal[True], covariates: ArrayLike | None = None
    ) -> tuple[Array, Array]: ...
    def predict(
        self, X: TableLike, return_std: bool = False, covariates: ArrayLike | None = None
    ) -> Array | tuple[Array, Array]:
        """The predictive mean, and if asked its standard deviation, noise included."""
        check_is_fitted(self)
        table = validate_data(self, X, reset=False, **_AS_IT_IS)
        check_finite(table, "X", getattr(self, "feature_names_in_", None))
        Z = _covariates(covariates, table)
        if Z.shape[1] != len(self.covariate_coef_):
            raise ValueError(
                f"the model was fitted with {len(self.covariate_coef_)} covariates but is given "
                f"{Z.shape[1]}; pass the same columns as covariates= to fit and to predict"
            )
        mean = times(table, self.coef_) + Z @ self.covariate_coef_ + self.intercept_
        if not return_std:
            return mean
        q = self._fixed.coordinates(Z)
        spread = self._covariance.along(table, q, self._fixed.loadings)
        return mean, np.sqrt(spread + self.noise_var_ * (1 + np.sum(q**2, axis=1)))

    def score(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """R² of the predictions."""
        return r2_score(y, self.predict(X, covariates=covariates), sample_weight=sample_weight)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Bring a model pickled before it took covariates or a random_state up to date."""
        state = {"random_state": 0} | state
        if "_level_var" in state:
            # What that variance had beyond the noise was the intercept's.
            share = state.pop("_level_var") / (state["noise_var_"] or np.inf) - 1
            fixed = Fixed(np.zeros((1, 0)), np.array([1 / max(share, 1e-30)]), True)
            fixed.loadings = state.pop("_offset")[:, None] / fixed.coordinates(np.zeros((1, 0)))
            covariance = Covariance(state.pop("_widths"), state.pop("_explained"), -1)
            state |= {"_fixed": fixed, "_covariance": covariance, "covariate_coef_": np.zeros(0)}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _covariates(covariates: ArrayLike | None, X: Table) -> Array:
    if covariates is None:
        return np.zeros((X.shape[0], 0))
    Z = check_array(
        covariates, dtype=float, ensure_2d=False, ensure_all_finite=False, input_name="covariates"
    )
    if len(Z) != X.shape[0]:
        raise ValueError(f"X has {X.shape[0]} rows but covariates has {len(Z)}: they must match")
    Z = Z.reshape(len(Z), -1)
    check_finite(Z, "covariates", getattr(covariates, "columns", None))
    return Z
