"""Non-negative least squares, from products with A alone."""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp.linear.system import System

_MOST_PRODUCTS = 3000
_FLAT = 1e-7  # a step that takes less than this share off the misfit ends the search


@dataclass(frozen=True)
class NNLS:
    """The x ≥ 0 that fits y best, by L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995).

    It is the last resort for ``positive=True``, where A is too large to sample.
    """


def nnls(system: System, y: Array) -> tuple[Array, bool]:
    """x of shape (N,) for a real y of shape (M,), and whether the search ended by itself."""
    from scipy.optimize import Bounds, minimize

    A, unit = system.A, np.sqrt(np.mean(y * y, dtype=float)) or 1.0
    step = system.gain**-0.5  # the unknowns are in units that make the columns' mean norm one

    def log_misfit(x: Array) -> tuple[float, Array]:
        """The logarithm makes the tolerance relative, however small the noise."""
        residual = A.forward(x * step) - y / unit
        misfit = residual @ residual + 1e-20 * len(y)
        return np.log(misfit), A.adjoint(residual) * (2 * step / misfit)

    options = {"maxfun": _MOST_PRODUCTS, "maxiter": _MOST_PRODUCTS, "ftol": _FLAT, "gtol": 0}
    found = minimize(
        log_misfit,
        np.zeros(A.shape[1]),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0),
        options=options,
    )
    return found.x * (step * unit), found.status != 1
