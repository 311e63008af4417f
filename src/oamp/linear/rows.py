"""Even the rows of A, so that one variance can serve every entry of z = Ax."""

import numpy as np

from oamp._types import Array
from oamp.linear.probes import uneven_energies
from oamp.linear.system import System, uneven
from oamp.operators.convert import Linearity

_SINKHORN_SWEEPS = 4  # of balancing, so that one huge column does not decide every row's norm
_ROW_PROBES = 4  # products in each of the two looks at whether an operator's rows are uneven


def row_norms(system: System) -> Array | None:
    """The norms to take out of A's rows, if they are uneven. A row of zeros has zero."""
    A, m = system.A, system.shape[0]
    if A.row_norms is not None:
        energies = np.broadcast_to(A.row_norms, m) ** 2.0
    elif system.linearity is not Linearity.FULL:
        return None
    elif (stored := A if system.stored else system.dense) is not None:
        if system.dense is not None and _plainly_even(system):
            return None
        energies = _balanced(abs(stored.matrix).astype(float, copy=False) ** 2)
    elif (probed := uneven_energies(A.forward, A.shape[1], A.dtype, _ROW_PROBES)) is None:
        return None
    else:
        energies = probed
    norms = np.sqrt(energies / energies.mean())
    return norms if not norms.all() or uneven(norms) else None


def _plainly_even(system: System) -> bool:
    """Whether an array's rows and columns are both even as they stand."""
    assert system.dense is not None and system.column_energies is not None
    matrix = system.dense.matrix
    sides = np.vecdot(matrix, matrix).real, system.column_energies
    return all(energies.all() and not uneven(np.sqrt(energies)) for energies in sides)


def _balanced(squares: Array) -> Array:
    """The sums of the rows once the columns are even too."""
    energies = squares.sum(axis=1)
    for _ in range(_SINKHORN_SWEEPS):
        energies = squares @ _inverse(_inverse(energies) @ squares)
    return energies


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
