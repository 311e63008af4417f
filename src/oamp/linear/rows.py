"""Even the rows of A, so that one variance can serve every entry of z = Ax."""

import numpy as np

from oamp._vectors import squared
from oamp.linear.system import System, uneven
from oamp.operators.convert import Linearity, gaussian
from oamp.result import Array

_SWEEPS = 4  # of Sinkhorn's balancing, so that one huge column does not decide every row's norm
_GLIMPSE, _PROBES = 8, 48  # products that show whether rows are uneven, and how, to within 10%


def row_norms(system: System) -> Array | None:
    """The norms to take out of A's rows, if they are uneven. A row of zeros has zero."""
    A, m = system.A, system.shape[0]
    if A.row_norms is not None:
        energies = np.broadcast_to(A.row_norms, m) ** 2.0
    elif system.linearity is not Linearity.FULL:
        return None
    elif (stored := A if system.stored else system.dense) is not None:
        energies = _balanced(abs(stored.matrix).astype(float, copy=False) ** 2)
    else:
        energies = _probed(system)
    norms = np.sqrt(energies / energies.mean())
    return norms if not norms.all() or uneven(norms) else None


def _balanced(squares: Array) -> Array:
    """The sums of the rows once the columns are even too."""
    energies = squares.sum(axis=1)
    for _ in range(_SWEEPS):
        energies = squares @ _inverse(_inverse(energies) @ squares)
    return energies


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _probed(system: System) -> Array:
    rng, A = np.random.default_rng(0), system.A

    def look(probes: int) -> Array:
        images = (A.forward(gaussian(rng, A.shape[1], A.dtype)) for _ in range(probes))
        return np.sum([squared(image) for image in images], axis=0, dtype=float)

    first, second = look(_GLIMPSE // 2), look(_GLIMPSE // 2)
    # Two looks agree only on what is really there: here, a spread of a fifth in the norms.
    if first.all() and np.cov(np.log(first), np.log(second + 1e-300))[0, 1] < 0.4**2:
        return np.ones(len(first))
    return first + second + sum(look(_GLIMPSE) for _ in range(_PROBES // _GLIMPSE))
