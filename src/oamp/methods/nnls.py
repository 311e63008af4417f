"""Non-negative least squares, from products with A alone."""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp.linear.system import System

_MOST_PRODUCTS = 3000
_LEAST_MISFIT = 1e-12
_MISFIT_TOLERANCE = 1e-8  # a step that takes less than this share off the misfit ends the search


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

    def misfit(x: Array) -> tuple[float, Array]:
        """It is magnified, because the optimiser's tolerance is relative only above one."""
        residual = A.forward(x * step) - y / unit
        return float(residual @ residual) / _LEAST_MISFIT, A.adjoint(residual) * (
            2 * step / _LEAST_MISFIT
        )

    options = {
        "maxfun": _MOST_PRODUCTS,
        "maxiter": _MOST_PRODUCTS,
        "ftol": _MISFIT_TOLERANCE,
        "gtol": 0,
    }
    found = minimize(
        misfit,
        np.zeros(A.shape[1]),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0),
        options=options,
    )
    return found.x * (step * unit), found.status != 1
