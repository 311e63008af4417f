"""Resolvents for which the singular vectors are at hand."""

import numpy as np
import scipy.linalg

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import as_column, energy, plain
from oamp.linear.eigenvalues import Eigenvalues
from oamp.linear.resolvent import Resolvent
from oamp.operators import Dense, Operator


class OrthogonalRows(Resolvent):
    """AAᴴ is diagonal, so there is nothing to invert."""

    def __init__(self, A: Operator) -> None:
        m, n = A.shape
        norms = np.asarray(A.row_norms, float)
        self.A, self.eigenvalues = A, norms**2
        self.spectrum = (
            Eigenvalues._listed(norms, A.shape)
            if norms.ndim
            else Eigenvalues._from_law([self.eigenvalues], [m / n], m / n)
        )

    def solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        shift = plain(shift)
        u = z * (1 / (self.eigenvalues + shift)).astype(z.real.dtype)
        misfit = plain(energy(u)) * shift * shift  # while u is in the cache
        return self.A.adjoint(u), as_column(misfit)


class SVD(Resolvent):
    """The thin SVD: slow to compute, but right at any condition number and rank."""

    def __init__(self, matrix: Array) -> None:
        wide = np.result_type(matrix, float)
        fits_in_memory(6 * matrix.size * wide.itemsize, f"the SVD of A, of shape {matrix.shape},")
        try:
            left, values, right = scipy.linalg.svd(matrix.astype(wide), full_matrices=False)
        except np.linalg.LinAlgError:
            left, values, right = scipy.linalg.svd(
                matrix.astype(wide), False, lapack_driver="gesvd"
            )
        rounding = max(np.finfo(matrix.dtype).eps, np.finfo(wide).eps * max(matrix.shape))
        kept = values > rounding * values[0]
        self.left, self.values, self.right = Dense(left[:, kept]), values[kept], Dense(right[kept])
        self.spectrum = Eigenvalues._listed(self.values, matrix.shape)

    def solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        inside = self.left.adjoint(z)
        u = inside / (self.values**2 + shift)
        misfit = energy(u * shift)
        if len(self.values) < z.shape[1]:
            misfit += energy(z - self.left.forward(inside))
        return self.right.adjoint(u * self.values), misfit
