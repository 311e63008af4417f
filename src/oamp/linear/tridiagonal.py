"""The resolvent of a dense matrix, without its singular vectors."""

import threading
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, get_blas_funcs, get_lapack_funcs
from scipy.linalg.lapack import dptsv

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import distance, energy
from oamp.linear.eigenvalues import Eigenvalues
from oamp.linear.resolvent import Resolvent
from oamp.linear.spectral import SVD
from oamp.operators import Dense
from oamp.operators.base import by_parts
from oamp.operators.matrix import InPlace

_RESOLVED = 1e-11  # eigenvalues of a Gram matrix below this share of the largest are mostly error
_ONE_AT_A_TIME = threading.Lock()  # ormqr writes to its reflectors, and puts them back


def gram(matrix: Array, columns: bool = False) -> Array:
    """The lower triangle of AᴴA if ``columns``, else of the smaller of it and AAᴴ, in double."""
    matrix = matrix.astype(np.result_type(matrix, float), copy=False)
    wide = matrix.shape[0] <= matrix.shape[1] and not columns
    update = get_blas_funcs("herk" if matrix.dtype.kind == "c" else "syrk", (matrix,))
    if matrix.flags.f_contiguous:
        return update(1.0, matrix, trans=0 if wide else 2, lower=1)
    return update(1.0, matrix.T, trans=2 if wide else 0, lower=1).conj()


class Tridiagonal(Resolvent):
    """The smaller Gram matrix as Q T Qᴴ, with T tridiagonal: any shift then costs O(M) more.

    The Gram matrix squares the condition number, so the SVD takes over if both the smallest
    eigenvalue and the shift fall to the level of its rounding error. A matrix in place has no
    SVD, so its shift stops at that level.
    """

    def __init__(self, A: Dense | InPlace) -> None:
        self.A, self.wide, size = A, A.shape[0] <= A.shape[1], min(A.shape)
        copies = 3 * A.matrix.nbytes if isinstance(A, Dense) else 0
        fits_in_memory(copies + 32 * size**2, f"factorising A, of shape {A.shape},")
        square = gram(A.matrix) if isinstance(A, Dense) else A.smaller_gram()
        real = square.dtype.kind != "c"
        names = ("sytrd", "sytrd_lwork") if real else ("hetrd", "hetrd_lwork")
        reduce, workspace = get_lapack_funcs(names, (square,))
        packed, self.diagonal, self.below, self._scales, _ = reduce(
            square, lower=1, lwork=int(workspace(size, lower=1)[0].real), overwrite_a=1
        )
        self._reflectors, self._dagger = np.asfortranarray(packed[1:, :-1]), "T" if real else "C"
        eigenvalues = eigvalsh_tridiagonal(self.diagonal, self.below, lapack_driver="sterf")
        kept = eigenvalues > _RESOLVED * eigenvalues[-1]
        self.spectrum = Eigenvalues._listed(np.sqrt(eigenvalues[kept]), A.shape)
        if not kept.all():
            self.least_shift = eigenvalues[-1] * max(100 * _RESOLVED, 100 * np.finfo(A.dtype).eps)

    @cached_property
    def _exact(self) -> SVD:
        return SVD(self.A.matrix)

    def reaching(self, shift: Array) -> Resolvent:
        return self._exact if shift.min() < self.least_shift and isinstance(self.A, Dense) else self

    def solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        u = self._rotate(z if self.wide else self.A.adjoint(z), self._dagger)
        u = self._rotate(_solve_shifted(self.diagonal, self.below, shift, u), "N")
        if self.wide:
            return self.A.adjoint(u.astype(z.dtype, copy=False)), energy(u * shift)
        d = u.astype(z.dtype, copy=False)
        return d, distance(z, self.A.forward(d))

    def _rotate(self, batch: Array, mode: str) -> Array:
        name = "ormqr" if self._dagger == "T" else "unmqr"
        multiply = get_lapack_funcs(name, (self._reflectors,))

        def apply(rows: Array) -> Array:
            out = rows.astype(self._reflectors.dtype, order="C")
            # With the least workspace LAPACK applies reflectors one by one, best for few rows.
            workspace = len(rows) if len(rows) < 8 else 64 * (len(rows) + 65)
            tail = out[:, 1:].T
            with _ONE_AT_A_TIME:
                tail[:] = multiply("L", mode, self._reflectors, self._scales, tail, workspace)[0]
            return out

        return by_parts(apply, batch, self._reflectors.dtype)


def _solve_shifted(diagonal: Array, below: Array, shift: Array, rows: Array) -> Array:
    """(T + its shift)⁻¹ b for each row b, as one long system that falls into blocks."""
    couplings = np.tile(np.append(below, 0), len(rows))[:-1]
    sides = rows.reshape(-1, 1).view(float)  # a complex row is two real right-hand sides
    *_, solved, failed = dptsv((diagonal + shift).ravel(), couplings, sides, 1, 1)
    return (
        np.ascontiguousarray(solved * np.nan if failed else solved)
        .view(rows.dtype)
        .reshape(rows.shape)
    )
