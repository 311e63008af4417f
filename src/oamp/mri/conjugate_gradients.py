"""The linear solver of the calibration."""

from collections.abc import Callable

import numpy as np

from oamp._types import Array


def conjugate_gradients(
    operator: Callable[[Array], Array], target: Array, steps: int, tolerance: float = 1e-5
) -> Array:
    """Solve operator(x) = target from zero, until the residual is ``tolerance`` of the target.

    Unlike SciPy's, it keeps the arrays' shape, and the operator need only be linear over the real
    numbers, so that some of the unknowns may be real.
    """
    solution, residual, direction = np.zeros_like(target), target.copy(), target
    first = size = np.vdot(target, target).real
    for _ in range(steps):
        if size <= tolerance**2 * first:
            break
        moved = operator(direction)
        length = size / np.vdot(direction, moved).real
        solution += length * direction
        residual -= length * moved
        last, size = size, np.vdot(residual, residual).real
        direction = residual + size / last * direction
    return solution
