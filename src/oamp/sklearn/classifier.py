"""Sparse Bayesian classification."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from oamp._types import Array
from oamp.priors import BernoulliGaussian
from oamp.sklearn.checks import warn
from oamp.sklearn.features import Features
from oamp.sklearn.probit import probit
from oamp.status import Status

# Labels that a plane separates would drive a learnt prior to infinity, so the priors are fixed.
# These are the variances of a typical score, beside the probit's noise of one.
_DENSE_POWER, _SPARSE_POWER = 4.0, 16.0
_RELEVANT = 30  # features that the sparse prior expects to matter
_DENSE_DAMPING, _SPARSE_DAMPING = 0.7, 0.4
_STEEPEST = 50.0  # log odds for each standard deviation of a score


class OAMPClassifier(ClassifierMixin, BaseEstimator):
    """A linear classifier with calibrated probabilities and nothing to tune.

    It averages two Bayesian probit fits to standardised features, one where all of them matter
    a little and one where few do. Their leave-one-out scores then set the probabilities' slope.

    Attributes
    ----------
    coef_, intercept_
        The log odds of a sample at the usual distance from the data's centre: one row for two
        classes, and else one for each. Further out, the same odds are tempered.
    classes_, n_iter_, status_
        The labels in order, the iterations of both fits, and the worse of their statuses.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        data, labels = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y has only one class, {self.classes_[0]}, and needs at least two")
        marks = numbers == np.arange(len(self.classes_))[:, None]
        self._features = features = Features(data)
        shown = marks[1:] if len(marks) == 2 else marks
        self.coef_ = np.zeros((len(shown), data.shape[1]))
        if not (n := len(features.columns)):
            odds = np.log(marks.mean(axis=1))
            self.intercept_ = odds if len(shown) > 1 else np.diff(odds)
            self._var, self.n_iter_, self.status_ = 0.0, 0, Status.CONVERGED
            return self

        samples, centre = features.samples(data)
        rho = min(_RELEVANT / n, 1)
        fits = [
            probit(samples, shown, BernoulliGaussian(1, _DENSE_POWER / n), _DENSE_DAMPING),
            probit(
                samples, shown, BernoulliGaussian(rho, _SPARSE_POWER / n / rho), _SPARSE_DAMPING
            ),
        ]
        if any(fit.status == Status.DIVERGED for fit in fits):
            raise ValueError("the fit gave NaN or infinity: check the features")
        x, intercept, left_out = (
            np.mean([getattr(fit, name) / (1 + fit.var) ** 0.5 for fit in fits], axis=0)
            for name in ("x", "intercept", "left_out")
        )
        self._var = float(np.mean([fit.var for fit in fits]))
        slope, shift = _calibration(_each_class(left_out * self._temper(samples.norms**2)), marks)
        self.coef_[:, features.columns] = slope * x / features.scales
        shift = shift if len(shown) > 1 else np.diff(shift)
        self.intercept_ = slope * (intercept[:, 0] - x @ centre) + shift
        self.n_iter_ = sum(fit.iterations for fit in fits)
        self.status_ = max((fit.status for fit in fits), key=list(Status).index)
        warn(self.status_, f" after {self.n_iter_} iterations")
        return self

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
        data = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return (data @ self.coef_.T + self.intercept_).T * self._temper(self._features.reach(data))

    def _temper(self, reach: Array) -> Array:
        """A score is less sure the further its sample lies from the centre."""
        return np.sqrt((1 + self._var) / (1 + self._var * reach))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _each_class(scores: Array) -> Array:
    return np.vstack([np.zeros_like(scores), scores]) if len(scores) == 1 else scores


def _calibration(scores: Array, marks: Array) -> tuple[float, Array]:
    """The slope, and each class's shift, that make left-out scores the best log odds."""
    classes, m = marks.shape
    doubt = 1 / (m + 2)  # of each label, by Laplace's rule: it keeps the slope finite
    targets = np.where(marks, 1 - doubt, doubt / (classes - 1))

    def loss(values: Array) -> tuple[float, Array]:
        logs = log_softmax(values[0] * scores + values[1:, None], axis=0)
        excess = np.exp(logs) - targets
        return -np.sum(targets * logs) / m, np.append(
            np.sum(excess * scores), excess.sum(axis=1)
        ) / m

    bounds = [(0, _STEEPEST)] + [(None, None)] * classes
    best = minimize(loss, np.append(1.0, np.zeros(classes)), jac=True, bounds=bounds).x
    return best[0], best[1:]
