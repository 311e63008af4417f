"""Find columns that are nearly a sum of the few most like them, as under a smooth blur.

Many sparse x then fit y almost equally well, and message passing may be sure of a wrong one.
"""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.system import System

_CROWD, _ROWS_EACH = 8, 8  # the most columns in a crowd, and the rows that each one needs
_UNLIKE = 0.4  # a column with no larger cosine than this has no crowd


def crowded(system: System, columns: Array, share: float) -> bool:
    """Whether the crowd of one of these columns leaves less than this share of its energy.

    It needs only products with A. Columns are centred, since a mean that all share is one
    direction, and no trouble to LMMSE.
    """
    A, (m, n), energies = system.A, system.shape, system.column_energies

    def centred(chosen: Array) -> Array:
        units = np.zeros((len(chosen), n), A.dtype)
        units[np.arange(len(chosen)), chosen] = 1
        taken = A.forward(units)
        return taken - taken.mean(axis=1, keepdims=True)

    for j in columns if m >= _ROWS_EACH else ():
        (own,) = centred(np.array([j]))
        alike = np.abs(A.adjoint(own)) / (1 if energies is None else np.sqrt(energies) + 1e-300)
        itself, alike[j] = alike[j], 0
        if alike.max() > _UNLIKE * itself:
            crowd = centred(np.argsort(-alike)[: min(_CROWD, m // _ROWS_EACH, n - 1)]).T
            left = own - crowd @ np.linalg.lstsq(crowd, own)[0]
            if squared(left).sum() < share * squared(own).sum():
                return True
    return False
