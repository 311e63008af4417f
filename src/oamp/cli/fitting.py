"""Fit the estimators for ``oamp fit``, and cross-validate them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.cli.dataset import Dataset
from oamp.sklearn import OAMPClassifier, OAMPRegressor
from oamp.status import Status

_MOST_CODES = 10  # whole numbers that count from 0 or 1 stand for classes if they are this few


def is_classification(data: Dataset, asked: bool | None) -> bool:
    """Unless asked otherwise: for words, any two values, or a few codes such as 0, 1 and 2."""
    values, name, words = np.unique(data.y).tolist(), data.target, data.y.dtype.kind == "U"
    count, most = len(values), max(2, len(data.y) // 2)
    if count < 2:
        raise ValueError(f"the target {name!r} is {values[0]!r} in every row")
    if words and asked is False:
        raise ValueError(f"the target {name!r} holds words, such as {values[0]!r}, not numbers")
    if (words or asked) and count > most:
        raise ValueError(f"the target {name!r} has {count} classes in only {len(data.y)} rows")
    if asked is not None or words or count == 2:
        return asked is not False
    codes = values in (list(range(count)), list(range(1, count + 1)))
    if codes := codes and count <= min(_MOST_CODES, most):
        warnings.warn(
            f"the {count} values of {name!r} are taken for classes; if they are counts or grades, "
            "add --task regression",
            stacklevel=2,
        )
    return codes


@dataclass(frozen=True)
class Fit:
    y: Array
    """The target, as the estimators take it."""
    predictor: Any
    regressions: dict[Any, Any]
    """Of the target, under None; or of being in each class, as 0 or 1. Two classes need one.

    A regression has the deviations, probabilities and credible sets that a classifier lacks.
    """
    predicted: Array
    """Each sample's mean, or its classes' probabilities."""
    held_out: bool
    """Whether each sample was predicted by a fit to the other folds."""

    @property
    def status(self) -> Status:
        models = self.predictor, *self.regressions.values()
        return Status._worst(model.status_ for model in models)

    def scores(self) -> dict[str, float]:
        from sklearn import metrics

        y, predicted = self.y, self.predicted
        if predicted.ndim == 1:
            rmse = metrics.root_mean_squared_error(y, predicted)
            return {"cv_r2": metrics.r2_score(y, predicted), "cv_rmse": rmse}
        right = self.predictor.classes_[predicted.argmax(axis=1)] == y
        return {"cv_accuracy": right.mean(), "cv_log_loss": metrics.log_loss(y, predicted)}


def fit(
    data: Dataset,
    classify: bool,
    options: dict[str, Any],
    cv: int | None,
    advance: Callable[[], None],
) -> Fit:
    """``options`` are the regressor's. ``advance`` is called after each fit."""
    X, y, covariates = data.X, data.y, data.covariates or None
    if classify:
        y = y.astype(int if y.dtype.kind == "f" and not (y % 1).any() else str)
    folds = _folds(cv, y, classify) if cv else []
    groups = None if options["effects"] == "few" else data.features.groups

    def fitted(target: Array, rows: Any = slice(None), as_classes: bool = classify) -> Any:
        model = (
            OAMPClassifier(covariates=covariates)
            if as_classes
            else OAMPRegressor(covariates=covariates, groups=groups, **options)
        )
        model.fit(X[rows], target[rows])
        advance()
        return model

    def predict(model: Any, rows: Any = slice(None)) -> Array:
        return model.predict_proba(X[rows]) if classify else model.predict(X[rows])

    predictor = fitted(y)
    regressions = {None: predictor}
    if classify:
        classes = predictor.classes_.tolist()
        classes = classes[1:] if len(classes) == 2 else classes
        regressions = {name: fitted(1.0 * (y == name), as_classes=False) for name in classes}
    predicted = predict(predictor)
    for seen, unseen in folds:
        predicted[unseen] = predict(fitted(y, seen), unseen)
    return Fit(y, predictor, regressions, predicted, bool(folds))


def _folds(count: int, y: Array, classify: bool) -> list[tuple[Array, Array]]:
    """Rows to fit and rows to predict, shuffled, with each class spread evenly."""
    from sklearn.model_selection import KFold, StratifiedKFold

    most, what = len(y), "the table"
    if classify:
        classes, sizes = np.unique(y, return_counts=True)
        most, what = sizes.min(), f"the class {classes[sizes.argmin()].item()!r}"
    if count > most:
        raise ValueError(f"--cv {count} needs {count} samples, but {what} has only {most}")
    splitter = (StratifiedKFold if classify else KFold)(count, shuffle=True, random_state=0)
    return list(splitter.split(y, y))
