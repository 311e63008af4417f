"""The scikit-learn estimator."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self, TypeAlias, overload

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from oamp._types import Array
from oamp.methods.sampling.gibbs import Gibbs, columns_of
from oamp.methods.sampling.slabs import Slabs, default_slabs, few_slabs
from oamp.operators.adjusted import Table, times
from oamp.sklearn.checks import check_features, check_finite, check_weights, warn
from oamp.sklearn.columns import Columns, Groups, dense_columns, group_numbers, positions
from oamp.sklearn.covariance import Covariance
from oamp.sklearn.credible import LEVEL, MET, credible_sets
from oamp.sklearn.design import Design, Fixed
from oamp.sklearn.groups import group_inclusion, is_sparse, mostly_grouped, whole_groups
from oamp.sklearn.ridge import Ridges
from oamp.solver import Solution, find
from oamp.status import Status

TableLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix

_AS_IT_IS = {"accept_sparse": "csr", "dtype": "numeric", "ensure_all_finite": False}


@dataclass(frozen=True)
class _Sampler(Gibbs):
    """A sampler for ``few`` effects, or with slabs as wide as the table's ``ridges`` call for."""

    few: bool = False
    ridges: Ridges | None = None

    def _slabs(self, energies: Array, m: int, power: float) -> Slabs:
        if self.few:
            return few_slabs(energies, m, power)
        gross = 1.0 if self.ridges is None else max(self.ridges.plain.gross, 1.0)
        return default_slabs(energies, m, power, gross)


class OAMPRegressor(RegressorMixin, BaseEstimator):
    """Bayesian linear regression that learns how sparse the coefficients are, and the noise.

    Where the effects are in doubt, it is averaged with ridge regressions as far as those predict
    left-out samples better.

    Parameters
    ----------
    covariates
        The names or positions of columns of X that are always in the model, under a flat prior.
    groups
        A label for each column of X, or a mapping from some columns' names to labels. Columns
        with one label are included together, and share a probability and a credible set.
    positive
        Whether no coefficient may be negative, but for the intercept and the covariates'.
    effects
        ``"any"`` learns how many effects there are and how large. ``"few"`` expects a handful
        and nothing else, as fine-mapping does, and then finds more of them.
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
        A coefficient and its standard deviation for each column of X, named covariates among
        them; the intercept; and the covariates' coefficients alone.
    inclusion_probabilities_
        The posterior probability that each feature has an effect large enough to tell from none.
    credible_sets_
        Arrays of similar columns, each of which holds an effect with probability 0.95 or more.
    noise_var_
        The noise variance of a sample of average weight.
    n_iter_, status_, method_
        As ``iterations``, ``status`` and ``method`` of `oamp.Result`.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> X, y = make_regression(150, 300, n_informative=3, noise=1, shuffle=False, random_state=0)
    >>> model = OAMPRegressor().fit(X, y)
    >>> (model.inclusion_probabilities_ > 0.5).nonzero()[0].tolist()
    [0, 1, 2]
    """

    def __init__(
        self,
        *,
        covariates: Columns = None,
        groups: Groups = None,
        positive: bool = False,
        effects: Literal["any", "few"] = "any",
        fit_intercept: bool = True,
        standardize: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.covariates = covariates
        self.groups = groups
        self.positive = positive
        self.effects = effects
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

        ``covariates`` here is a table of further ones that are not in X. `predict` and `score`
        then need it too, so in a pipeline or a search use the parameter of that name.
        """
        self._check_parameters()
        table, target = validate_data(self, X, y, y_numeric=True, **_AS_IT_IS)
        names, n = getattr(self, "feature_names_in_", None), table.shape[1]
        check_features(table, names)
        self._inside = positions(self.covariates, names, n, "covariates")
        self._outside_names = _column_names(covariates)
        groups, weights = group_numbers(self.groups, names, n), check_weights(sample_weight, table)
        Z, centre = self._covariates(table, covariates), bool(self.fit_intercept)
        design = Design(table, target.astype(float), weights, Z, centre, self.standardize)

        self.coef_, self.coef_std_, self.inclusion_probabilities_ = np.zeros((3, n))
        self.credible_sets_: list[Array] = []
        self.noise_var_ = float(design.y @ design.y / max(len(design.y), 1))
        self.n_iter_, self.status_, detail = 0, Status.CONVERGED, ""
        self.method_: object = None
        self._covariance = Covariance(np.zeros(n), np.zeros((n, 0)))
        if design.system is not None and design.y.any():
            detail = self._solve(design, None if groups is None else groups[design.kept])

        self._fixed, inside = design.fixed, self._inside
        self.intercept_, self.covariate_coef_ = design.fixed.coefficients(self.coef_)
        variances = design.fixed.slope_variances(self._covariance, self.noise_var_)
        self.coef_[inside] = self.covariate_coef_[: len(inside)]
        self.coef_std_[inside] = np.sqrt(variances[: len(inside)])
        self.inclusion_probabilities_[inside] = 1
        warn(self.status_, detail)
        return self

    def _check_parameters(self) -> None:
        if self.effects not in ("any", "few"):
            raise ValueError(f'effects must be "any" or "few", not {self.effects!r}')
        if not isinstance(self.positive, bool | np.bool_):
            raise TypeError(f"positive must be True or False, not {self.positive!r}")
        if self.effects == "few" and (self.positive or self.groups is not None):
            raise ValueError('effects="few" cannot be combined with groups or positive')

    def _covariates(self, X: Table, given: ArrayLike | None) -> Array:
        """Those among X's columns, and then those given apart, in the order that `fit` saw."""
        inside = dense_columns(X, self._inside)
        if given is None:
            return inside
        Z = check_array(
            given, dtype=float, ensure_2d=False, ensure_all_finite=False, input_name="covariates"
        )
        if len(Z) != X.shape[0]:
            raise ValueError(
                f"X has {X.shape[0]} rows but covariates has {len(Z)}: they must match"
            )
        Z, names, fitted = Z.reshape(len(Z), -1), _column_names(given), self._outside_names
        check_finite(Z, "covariates", names)
        if names and fitted and names != fitted:
            if sorted(names) != sorted(set(fitted)):
                raise ValueError(f"the model was fitted with covariates {fitted}, not {names}")
            Z = Z[:, [names.index(name) for name in fitted]]
        return np.hstack([inside, Z])

    def _solve(self, design: Design, groups: Array | None) -> str:
        """Fit X's columns. Returns what a warning would add to the status."""
        assert design.system is not None
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        few = self.effects == "few"
        ridges = Ridges(design, self.standardize) if design.decomposable else None
        sampler = _Sampler(seed, few=few, ridges=ridges)
        solve = partial(
            find,
            design.system,
            design.y,
            method=sampler if few else None,
            max_iter=self.max_iter,
            tol=self.tol,
            positive=self.positive,
            any_units=False,
            sampler=sampler,
        )
        # The sampler knows no groups, and message passing learns their prior only from many.
        grouped = None
        if groups is not None and (mostly_grouped(groups) or not design.decomposable):
            grouped = solve(groups=groups)
        found = grouped if grouped and is_sparse(grouped.result) else solve()
        result, candidate = found.result, found.candidates[0]
        self.n_iter_, self.status_ = result.iterations, result.status
        self.method_ = Gibbs(seed) if isinstance(result.method, Gibbs) else result.method
        self.noise_var_ = float(result.noise_var)
        self._read(found, design, groups, pooled=found is grouped)
        # Without groups, message passing is kept only where the effects are beyond doubt.
        doubtful = candidate.draws is not None or groups is not None or not result.converged
        if ridges and doubtful and not (few or self.positive):
            coef, risk = ridges.stacked(
                self.coef_, self._covariance, self.noise_var_, candidate.dof
            )
            self.coef_, self.coef_std_ = coef, np.hypot(self.coef_std_, coef - self.coef_)
            self._covariance = replace(self._covariance, scales=self._covariance.scales * risk**0.5)
            self.noise_var_ *= risk
        return found.detail

    def _read(self, found: Solution, design: Design, groups: Array | None, pooled: bool) -> None:
        """Set the attributes of X's columns, from a fit that ``pooled`` the groups or did not."""
        assert design.system is not None
        result, candidate = found.result, found.candidates[0]
        kept, factors = design.kept, design.factors
        self.coef_[kept], self.coef_std_[kept] = result.x * factors, np.sqrt(result.var) * factors
        included = (1.0 if result.inclusion is None else result.inclusion) * (factors > 0)
        sets, A = list(np.argwhere(included >= LEVEL)), columns_of(design.system)
        if candidate.draws is not None and A is not None:
            sets = credible_sets(A, candidate.draws.supports, MET[self.effects])
        if groups is not None:
            if not pooled and design.decomposable and A is not None:
                included = group_inclusion(A, design.y, result, included, groups)
            included, sets = whole_groups(groups, included, sets)
            included *= factors > 0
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
        check_features(table, getattr(self, "feature_names_in_", None))
        Z, k = self._covariates(table, covariates), len(self._inside)
        if Z.shape[1] != len(self.covariate_coef_):
            raise ValueError(
                f"the model was fitted with {len(self.covariate_coef_) - k} covariates apart from "
                f"X but is given {Z.shape[1] - k}. Pass the same columns to fit and to predict, or "
                "join them to X and name them in OAMPRegressor(covariates=...), as scorers need"
            )
        mean = times(table, self.coef_) + Z[:, k:] @ self.covariate_coef_[k:] + self.intercept_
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
        """Bring a model pickled by an earlier release up to date."""
        state = OAMPRegressor().get_params() | state
        if "coef_" in state:
            state = {"_inside": np.zeros(0, int), "_outside_names": None} | state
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


def _column_names(table: object) -> list[str] | None:
    names = list(getattr(table, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None
