"""Errors and warnings in the terms of a table of samples."""

import warnings
from collections.abc import Sequence

import numpy as np
import sklearn.exceptions

import oamp.status
from oamp.operators.adjusted import Table, pieces
from oamp.status import Status


class ConvergenceWarning(oamp.status.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Caught by a filter for either library's."""


def warn(status: Status, detail: str) -> None:
    """`Status.warn`, for an estimator's ``fit``."""
    if status is not Status.CONVERGED:
        message = f"{status.value}{detail}: {status.remedy}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def check_finite(X: Table, name: str, labels: Sequence[object] | None) -> None:
    """Name the first column that holds NaN or infinity, without making a copy of X."""
    if X.dtype.kind != "f":
        return
    if isinstance(X, np.ndarray):
        counts = np.zeros(X.shape[1], int)
        for rows in pieces(*X.shape):
            counts += (~np.isfinite(X[rows])).sum(axis=0)
    else:
        counts = np.bincount(X.indices[~np.isfinite(X.data)])
    if (bad := np.flatnonzero(counts)).size:
        column = int(bad[0]) if labels is None else labels[bad[0]]
        others = f", and in {len(bad) - 1} more columns" * (len(bad) > 1)
        raise ValueError(
            f"{name} contains NaN or infinity in column {column!r} "
            f"({counts[bad[0]]} of {X.shape[0]} rows){others}. Fill the gaps, for example with "
            "sklearn.impute.SimpleImputer, or drop those rows or columns"
        )
