"""Errors and warnings in the terms of a table of samples."""

import warnings
from collections.abc import Sequence

import numpy as np
import sklearn.exceptions
from numpy.typing import ArrayLike
from sklearn.utils.validation import _check_sample_weight

import oamp.status
from oamp._types import Array
from oamp.operators.adjusted import Table, pieces
from oamp.status import Status

_NO_CALL = -127  # what readers of genotypes put in a table of bytes for a missing call


class ConvergenceWarning(oamp.status.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Caught by a filter for either library's."""


def warn(status: Status, detail: str) -> None:
    """`Status.warn`, for an estimator's ``fit``."""
    if status is not Status.CONVERGED:
        message = f"{status.value}{detail}: {status.remedy}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def check_weights(sample_weight: ArrayLike | None, X: Table) -> Array:
    """A weight for each row: none negative, and not all zero."""
    weights = _check_sample_weight(sample_weight, X, dtype=float, ensure_non_negative=True)
    if not weights.any():
        raise ValueError("sample_weight is all zero, so there is nothing to fit")
    return weights


def check_features(X: Table, labels: Sequence[object] | None) -> None:
    """Refuse NaN, and warn of genotypes whose missing calls would be taken for numbers."""
    check_finite(X, "X", labels)
    if X.min() > _NO_CALL:
        return
    table = X if isinstance(X, np.ndarray) else X.tocsr()
    counts, genotype = np.zeros(X.shape[1], int), np.ones(X.shape[1], bool)
    for rows in pieces(X.shape[0], X.shape[1], 16):
        part = table[rows] if isinstance(table, np.ndarray) else table[rows].toarray()
        missing = part == _NO_CALL
        counts += missing.sum(axis=0)
        genotype &= (missing | (part == 0) | (part == 1) | (part == 2)).all(axis=0)
    if holed := np.count_nonzero(counts[genotype]):
        warnings.warn(
            f"X has {counts[genotype].sum()} entries of -127, in {holed} columns that are "
            "otherwise 0, 1 or 2. Genotype readers mark missing calls so, but they are taken for "
            "numbers here. Fill them, for example with SimpleImputer(missing_values=-127)",
            stacklevel=3,
        )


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
