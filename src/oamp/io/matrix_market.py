"""Matrix Market files.

SciPy's reader takes the longest prefix of a value that it understands, so that 1,5 and 1.0D+03
both become 1. NumPy's text parser refuses what it cannot read whole, and is used here.
"""

import re
from typing import Any

import numpy as np

from oamp.io import numbers
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, quoted
from oamp.result import Array

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.I,
)


def read(source: Source, lines: list[str]) -> Any:
    source.allow("encoding")
    used = [i for i, line in enumerate(lines) if line.strip() and not line.startswith("```")]
    banner = _BANNER.fullmatch(lines[used[0]]) if used else None
    if not banner:
        raise ReadError(
            "it does not start with a Matrix Market banner, such as "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    sparse = layout == "coordinate"
    used = [i for i in used if not lines[i].lstrip().startswith("%")]
    if not used:
        raise ReadError("it is truncated: it ends before the line that gives its size")
    size = lines[used[0]].split()
    if len(size) != 2 + sparse or not all(word.isdecimal() for word in size):
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise ReadError(f"line {used[0] + 1}: expected the {wanted}, not {quoted(lines[used[0]])}")
    m, n = int(size[0]), int(size[1])
    if symmetry != "general" and m != n:
        raise ReadError(f"it is marked {symmetry}, but is {m}x{n}")
    if field == "pattern" and not sparse:
        raise ReadError("a pattern must be in coordinate format")
    skew = symmetry == "skew-symmetric"
    triangle = n * (n + 1) // 2 - skew * n
    promised = int(size[2]) if sparse else m * n if symmetry == "general" else triangle
    used = used[1:]
    if len(used) != promised:
        raise ReadError(f"it is truncated or damaged: it has {len(used):,} of {promised:,} entries")

    parts = {"pattern": 0, "complex": 2}.get(field, 1)
    table = _entries(lines, used, 2 * sparse + parts)
    values = np.ones(promised) if field == "pattern" else table[:, 2 * sparse]
    if field == "complex":
        values = np.ascontiguousarray(table[:, -2:]).view(complex)[:, 0]
    if not sparse and symmetry == "general":
        return np.ascontiguousarray(values.reshape(n, m).T)
    if sparse:
        check_size((max(m, n),), 8)
        at = table[:, :2]
        outside = ~((at >= 1) & (at <= (m, n)) & (at == np.floor(at))).all(axis=1)
        if outside.any():
            line = used[outside.argmax()]
            raise ReadError(
                f"line {line + 1}: {quoted(lines[line])} is not a position in a {m}x{n} matrix, "
                "counting from 1"
            )
        rows, columns = at.T.astype(np.int64) - 1
    else:
        columns, rows = np.triu_indices(n, skew)
    matrix = _assemble(values, rows, columns, (m, n), symmetry)
    return matrix if sparse else matrix.toarray()


def _entries(lines: list[str], used: list[int], width: int) -> Array:
    try:
        table = np.loadtxt([lines[i] for i in used], comments="%", ndmin=2) if used else None
        if table is not None and table.shape[1] == width:
            return table
    except ValueError:
        pass  # an unusual spelling, or a fault whose line is wanted
    table = np.empty((len(used), width))
    for row, i in enumerate(used):
        words = lines[i].partition("%")[0].split()
        values = [None if "," in word else numbers.parse(word) for word in words]
        if len(values) != width or not all(isinstance(value, float) for value in values):
            raise ReadError(
                f"line {i + 1}: expected {width} number{'s' * (width > 1)}, with decimal points, "
                f"not {quoted(lines[i])}"
            )
        table[row] = np.array(values)
    return table


def _assemble(values: Array, rows: Array, columns: Array, shape: Any, symmetry: str) -> Any:
    from scipy.sparse import coo_array

    matrix = coo_array((values, (rows, columns)), shape=shape)
    if symmetry == "general":
        return matrix
    off = rows != columns
    mirrored = values[off].conj() if symmetry == "hermitian" else values[off]
    sign = -1 if symmetry == "skew-symmetric" else 1
    mirror = coo_array((sign * mirrored, (columns[off], rows[off])), shape=shape)
    if matrix.multiply(mirror).count_nonzero():
        raise ReadError(f"it is marked {symmetry} but lists both triangles; mark it 'general'")
    return matrix + mirror
