"""The norms of an operator's rows or columns, from its products with random vectors."""

from collections.abc import Callable

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.operators.convert import gaussian

_PROBES = 64  # in all, which give each norm to within a tenth
_UNEVEN_LOGS = 0.4  # of the logarithms of the squared norms, from which they count as uneven


def uneven_energies(
    product: Callable[[Array], Array], size: int, dtype: np.dtype, probes_each: int
) -> Array | None:
    """Each entry's mean square in a product, or None if two small samples find them even."""
    rng = np.random.default_rng(0)

    def look(probes: int) -> Array:
        return sum(
            (squared(product(gaussian(rng, size, dtype))) for _ in range(probes)), np.zeros(1)
        )

    first, second = look(probes_each), look(probes_each)
    # The samples are independent, so their covariance is the variance of the true values.
    if first.all() and np.cov(np.log(first), np.log(second + 1e-300))[0, 1] < _UNEVEN_LOGS**2:
        return None
    return (first + second + look(_PROBES - 2 * probes_each)) / _PROBES
