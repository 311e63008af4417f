"""Make an A and a y that came from files agree."""

from typing import Any


def match_rows(A: Any, y: Any, rows: int | None) -> tuple[Any, Any]:
    """A as a matrix and y with as many rows. Files do not keep rows and columns apart well."""
    A, y = (array.squeeze() if array.ndim > 2 else array for array in (A, y))
    y = y.reshape(1) if y.ndim == 0 else y
    if A.ndim < 2:
        A = A.reshape((1, -1) if len(y) == 1 else (-1, 1))
    if A.ndim > 2 or y.ndim > 2:
        raise ValueError(
            f"A and y may have two dimensions, but have shapes {A.shape} and {y.shape}"
        )
    m, n = A.shape
    if y.ndim == 2 and (y.shape[1] == 1 or len(y) == 1 < m):
        y = y.ravel()
    shared = min(m, len(y))
    if rows is not None:
        if rows > shared:
            raise ValueError(f"--rows {rows} is too many: A has {m} rows and y has {len(y)}")
        return A[:rows], y[:rows]
    if m == len(y):
        return A, y
    remedy = f"only if the rows without a partner are the last ones, use --rows {shared}"
    if y.ndim == 2 and y.shape[1] == m:
        remedy = f"y has {m} columns, so save it transposed"
    elif len(y) == n:
        remedy = f"A has {n} columns, so save it transposed; or, {remedy}"
    elif A.shape[1] == 1 and y.ndim == 2:
        remedy = "A is a single column; give A first and y second"
    elif abs(m - len(y)) == 1:
        longer = "A" if m > len(y) else "y"
        remedy = f"if {longer}'s table starts with a numeric header, add :header=yes; {remedy}"
    raise ValueError(f"A has {m} rows but y has {len(y)}: {remedy}")
