"""Single-site Gibbs sweeps: each entry of x is redrawn in turn, given all the others.

``sums`` is (N, 3), and gathers each entry's moments as `redraw` describes.
"""

from oamp._types import Array
from oamp.methods.sampling.compiled import helper, lean_kernel
from oamp.methods.sampling.conditional import Model, redraw


@helper
def subtract(out: Array, factor: complex, row: Array) -> None:
    for j in range(len(row)):
        out[j] -= factor * row[j]


@helper
def assign(band: Array, first: Array, z: Array, x: Array, j: int, value: complex) -> float:
    """Set x[j] and keep z = Aᴴ(y − Ax) current. Returns the change in ‖y − Ax‖²."""
    step, x[j] = value - x[j], value
    change = (step.conjugate() * (step * band[j, j - first[j]] - 2 * z[j])).real
    subtract(z[first[j] :], step, band[j])
    return change


@lean_kernel
def sweep_gram(
    band: Array,
    first: Array,
    energies: Array,
    z: Array,
    x: Array,
    labels: Array,
    sums: Array,
    model: Model,
    positive: bool | None,
) -> float:
    """A sweep that reads a `Gram` matrix, not A. Returns the change in ‖y − Ax‖²."""
    change = 0.0
    for j in range(len(x)):
        t = z[j] + energies[j] * x[j]
        labels[j], value = redraw(t, energies[j], labels[j], 0.0, model, positive, sums[j])
        if value != x[j]:
            change += assign(band, first, z, x, j, value)
    return change


@lean_kernel
def sweep_stored(
    entries: Array,
    rows: Array | None,
    bounds: Array,
    loadings: Array,
    factors: Array,
    energies: Array,
    skip: Array,
    row_weights: Array,
    residual: Array,
    along: Array,
    x: Array,
    labels: Array,
    sums: Array,
    model: Model,
    positive: bool | None,
) -> None:
    """A sweep that reads the `stored_columns` of an `Adjusted` operator.

    ``residual`` is weighted but not cleared of the operator's basis, and ``along`` is its part in
    that basis. Both are kept current.
    """
    for j in range(len(x)):
        if skip[j]:
            continue
        column, dot = entries[bounds[j] : bounds[j + 1]], 0 * x[j]
        for i in range(len(column)):
            dot += column[i] * residual[i if rows is None else rows[bounds[j] + i]].conjugate()
        dot = dot.conjugate()  # rather than the column, whose entries may be booleans
        for i in range(len(along)):
            dot -= loadings[j, i] * along[i]
        t = dot * factors[j] + energies[j] * x[j]
        labels[j], value = redraw(t, energies[j], labels[j], 0.0, model, positive, sums[j])
        step, x[j] = (value - x[j]) * factors[j], value
        if step != 0:
            for i in range(len(column)):
                row = i if rows is None else rows[bounds[j] + i]
                residual[row] -= step * row_weights[row] * column[i]
            for i in range(len(along)):
                along[i] -= step * loadings[j, i]
