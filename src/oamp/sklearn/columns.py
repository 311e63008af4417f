"""Parameters that refer to a table's columns, by name or by position."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.operators.adjusted import Table

Columns: TypeAlias = str | int | Iterable[str] | Iterable[int] | None
Groups: TypeAlias = ArrayLike | Mapping[str, Hashable] | None


def positions(columns: Columns, names: Array | None, n: int, parameter: str) -> Array:
    """Where these columns, given by name, position or mask, are among n of these ``names``."""
    if columns is None:
        return np.zeros(0, int)
    given = np.atleast_1d(np.array(columns, object))
    if given.ndim > 1:
        raise ValueError(
            f"{parameter} must list columns of X, but is a table of shape {given.shape}. "
            "Join it to X, and give its columns' names or positions"
        )
    if len(given) == n and all(isinstance(column, bool | np.bool_) for column in given):
        return np.flatnonzero(given)
    known = {} if names is None else {name: k for k, name in enumerate(names)}
    found = []
    for column in given:
        if isinstance(column, str):
            if names is None:
                raise ValueError(
                    f"{parameter} names the column {column!r}, but X has no column names. Give "
                    'positions, or a DataFrame; a pipeline needs set_output(transform="pandas")'
                )
            if column not in known:
                raise ValueError(f"{parameter} names {column!r}, which is not a column of X")
            found.append(known[column])
        elif isinstance(column, int | np.integer) and type(column) is not bool and -n <= column < n:
            found.append(int(column) % n)
        else:
            raise ValueError(
                f"{parameter} must hold names or positions of X's {n} columns, not {column!r}"
            )
    if len(set(found)) < len(found):
        raise ValueError(f"{parameter} lists a column twice: {given.tolist()}")
    return np.array(found, int)


def dense_columns(X: Table, columns: Array) -> Array:
    """A copy of these columns, as an array in double precision."""
    part = X[:, columns]
    return np.asarray(part if isinstance(part, np.ndarray) else part.toarray(), float)


def group_numbers(groups: Groups, names: Array | None, n: int) -> Array | None:
    """A number for each of n columns, equal within a group. None if each is alone.

    A mapping, or a Series with names for an index, is matched by name, and may leave columns out.
    """
    if groups is None:
        return None
    by_name = dict(groups.items()) if hasattr(groups, "items") else {}
    named = names is not None and any(isinstance(key, str) for key in by_name)
    if isinstance(groups, Mapping) or named:
        columns, labels = positions(list(by_name), names, n, "groups"), list(by_name.values())
    elif np.shape(groups) == (n,):
        columns, labels = np.arange(n), list(np.array(groups, object))
    else:
        raise ValueError(
            f"groups must hold one label for each of X's {n} columns, or map their names to "
            f"labels, but has shape {np.shape(groups)}"
        )
    numbers, first = np.arange(n), dict[Hashable, int]()
    for column, label in zip(columns, labels, strict=True):
        if label is None or (isinstance(label, float) and np.isnan(label)):
            raise ValueError(f"groups has no label for column {column}")
        numbers[column] = first.setdefault(label, column)
    return None if len(first) == len(columns) else numbers
