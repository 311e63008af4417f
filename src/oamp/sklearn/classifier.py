"""Linear classification with calibrated probabilities."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from oamp._types import Array
from oamp.sklearn.checks import check_features, check_weights, warn
from oamp.sklearn.columns import Columns, dense_columns, positions
from oamp.sklearn.design import Fixed, distinct_samples
from oamp.sklearn.features import Features
from oamp.sklearn.labels import Labels
from oamp.sklearn.members import fit_members
from oamp.sklearn.stacking import stack, temper

_AS_FLOATS = {"accept_sparse": "csr", "dtype": np.float64, "ensure_all_finite": False}


class OAMPClassifier(ClassifierMixin, BaseEstimator):
    """A linear classifier with calibrated probabilities and nothing to tune.

    It fits several models to standardised features, some where all of them matter a little and
    some where few do, and weighs these by their leave-one-out predictions.

    Parameters
    ----------
    covariates
        The names or positions of columns of X whose coefficients are not shrunk.
    class_weight
        A mapping from labels to weights, or ``"balanced"`` for the same total weight in each
        class. The probabilities are then those of a population with the classes so weighted.

    Attributes
    ----------
    coef_, intercept_
        The log odds of a sample at the usual distance from the data's centre: one row for two
        classes, and else one for each. Further out, the same odds are tempered.
    classes_, n_iter_, status_
        The labels in order, the iterations of all fits, and the status of those that were used.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> OAMPClassifier().fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.95
    True
    """

    def __init__(
        self,
        *,
        covariates: Columns = None,
        class_weight: Mapping[Hashable, float] | Literal["balanced"] | None = None,
    ) -> None:
        self.covariates = covariates
        self.class_weight = class_weight

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. Only the ratios of weights count, and ``class_weight`` multiplies them."""
        data, target = validate_data(self, X, y, **_AS_FLOATS)
        names, n = getattr(self, "feature_names_in_", None), data.shape[1]
        check_features(data, names)
        check_classification_targets(target)
        weights = self._weights(target, check_weights(sample_weight, data))
        self.classes_ = np.unique(target[weights > 0])
        if len(self.classes_) < 2:
            raise ValueError(
                f"y has only one class of any weight, {self.classes_}, and needs at least two"
            )

        inside = positions(self.covariates, names, n, "covariates")
        numbers, Z = np.searchsorted(self.classes_, target), dense_columns(data, inside)
        rows, weights = distinct_samples(data, numbers, weights, Z)
        data, Z, weights = data[rows], Z[rows], weights[rows] / weights[rows].mean()
        fixed, marks = (
            Fixed(Z, weights, True),
            numbers[rows] == np.arange(len(self.classes_))[:, None],
        )
        labels = Labels(marks, weights, fixed.coordinates(Z))
        if labels.fixed.shape[1] >= len(rows):
            raise ValueError(f"the covariates fit all {len(rows)} samples, and leave nothing for X")
        self._features = features = Features(data, inside)
        model, self._var = stack(fit_members(data, features, labels), labels, features.reach(data))

        coef, intercept = np.zeros((len(marks), n)), np.zeros(len(marks))
        coef[:, features.columns] = model.coef / features.scales
        for k, along in enumerate(model.fixed_coef):
            intercept[k], coef[k, inside] = fixed.in_units(along)
        if len(marks) == 2:
            coef, intercept = np.diff(coef, axis=0), np.diff(intercept)
        self.coef_, self.intercept_ = coef, intercept
        self.n_iter_, self.status_ = model.iterations, model.status
        warn(self.status_, f" after {self.n_iter_} iterations")
        return self

    def _weights(self, y: Array, weights: Array) -> Array:
        """Each sample's weight times its class's."""
        classes, numbers = np.unique(y, return_inverse=True)
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(numbers, weights)
            return weights / np.where(totals > 0, totals, 1)[numbers]
        of_class = compute_class_weight(self.class_weight, classes=classes, y=y)
        if not (np.isfinite(of_class) & (of_class >= 0)).all():
            raise ValueError(f"class_weight must be finite and not negative: {self.class_weight}")
        return weights * of_class[numbers]

    def decision_function(self, X: ArrayLike) -> Array:
        """The log odds of the second class, or for more, each one's up to a common term."""
        scores = self._scores(X)
        return scores[0] if len(scores) == 1 else scores.T

    def predict_log_proba(self, X: ArrayLike) -> Array:
        return log_softmax(_each_class(self._scores(X)), axis=0).T

    def predict_proba(self, X: ArrayLike) -> Array:
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> Array:
        best = _each_class(self._scores(X)).argmax(axis=0)
        return self.classes_[best]

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        data = validate_data(self, X, reset=False, **_AS_FLOATS)
        check_features(data, getattr(self, "feature_names_in_", None))
        linear = (data @ self.coef_.T + self.intercept_).T
        return linear * temper(self._var, self._features.reach(data))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a model pickled by an earlier release the parameters that it lacks."""
        super().__setstate__(OAMPClassifier().get_params() | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _each_class(scores: Array) -> Array:
    return np.vstack([np.zeros_like(scores), scores]) if len(scores) == 1 else scores
