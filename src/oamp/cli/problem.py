"""Read the files of ``oamp solve``, and heed the names that tables give their rows and columns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from oamp.cli.inputs import match_rows
from oamp.cli.names import order_of
from oamp.io.read import read_named
from oamp.io.source import Source, quoted

_POLLED = 32  # rows, which rule out nearly every column as a copy of y


@dataclass(frozen=True)
class Inputs:
    A: Any
    y: Any
    noise_var: Any
    """From a file, or None."""
    columns: Sequence[str]
    """The names of A's columns, if it has any."""


def read_inputs(matrix: str, measurements: str, noise: str | None, rows: int | None) -> Inputs:
    """Read A, y and a file of variances, with their rows in A's order."""
    source, measured = Source.parse(matrix, "A"), Source.parse(measurements, "y")
    named = read_named(source, mapped=True)

    def in_order(other: Source) -> Any:
        found = read_named(other, dense=True)
        if found.values.ndim == 1 and len(found.columns) > 1:  # a row, named by its header
            labels = [list(found.columns)]
        elif not (labels := found.row_labels()):
            return found.values
        return found.values[order_of(named.row_labels(), labels, "A's rows", other.path)]

    A, y = match_rows(named.values, in_order(measured), rows)
    columns = list(named.columns)
    if copies := _copies(A, y):
        name = quoted(columns[copies[0]]) if columns else copies[0] + 1
        if columns and source.path.samefile(measured.path) and len(copies) < A.shape[1]:
            A, columns = np.delete(A, copies, axis=1), np.delete(columns, copies).tolist()
            warnings.warn(f"y is A's column {name}, which is left out of A and x", stacklevel=2)
        else:
            warnings.warn(f"y equals A's column {name}, which alone explains it", stacklevel=2)
    variances = None if noise is None else in_order(Source.parse(noise, "noise_var"))
    if variances is not None and variances.size > 1:
        variances = variances.squeeze()[:rows]
    return Inputs(A, y, variances, columns)


def _copies(A: Any, y: Any) -> list[int]:
    """The columns of A that equal a column of y, other than one of zeros."""

    def dense(part: Any) -> Any:
        return part.toarray() if scipy.sparse.issparse(part) else part

    found = set()
    for side in y.reshape(len(y), -1).T:
        polled = np.argsort(side == 0, kind="stable")[:_POLLED]
        alike = np.flatnonzero((dense(A[polled]) == side[polled, None]).all(axis=0))
        if side.any() and alike.size:
            found.update(alike[(dense(A[:, alike]) == side[:, None]).all(axis=0)].tolist())
    return sorted(found)
