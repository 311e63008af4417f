"""Exact Gaussian posteriors in time linear in N, for a sparse A whose AᴴA is a narrow band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from oamp._checks import fits_in_memory
from oamp._types import Array, Numbers

_LEAST_PIVOT = 16 * np.finfo(float).eps  # a smaller share of its diagonal entry is all error


@dataclass(frozen=True, eq=False)
class BandedGram:
    """AᴴA for an (M, N) matrix A, with the columns reordered so that its band is narrow."""

    band: Array
    """(N, width + 1), in double precision: ``band[j, d]`` is entry (j + d, j)."""
    order: Array
    """The column of A in each place, (N,)."""

    @property
    def width(self) -> int:
        """The number of diagonals below the main one."""
        return self.band.shape[1] - 1

    @staticmethod
    def of(A: sparse.sparray | sparse.spmatrix, widest: int) -> BandedGram | None:
        """The Gram matrix of A, or None if no order was found with a width of at most `widest`."""
        A = sparse.csr_array(A, dtype=np.result_type(A.dtype, float), copy=True)
        A.sum_duplicates()
        A.eliminate_zeros()
        least = np.diff(A.indptr).max(initial=1) - 1  # a row couples all of its columns
        if least > widest:
            return None
        gram = sparse.csr_array(A.conj().T @ A)
        order, width = _narrowest(gram, least)
        if width > widest:
            return None
        n = len(order)
        fits_in_memory(2 * n * (width + 1) * A.dtype.itemsize, f"a band of {n}×{width + 1}")
        rows, columns = _places(gram, order)
        band, lower = np.zeros((n, width + 1), A.dtype), rows >= columns
        band[columns[lower], (rows - columns)[lower]] = gram.data[lower]
        return BandedGram(band, order)

    def solve(self, noise_var: float, precision: Numbers, b: Array) -> tuple[Array, Array]:
        """x = Σb and the diagonal of Σ = (AᴴA / noise_var + diag(precision))⁻¹.

        With b = Aᴴy / noise_var + precision · s, these are the posterior mean and variances under
        a Gaussian prior of mean s. They come from a banded LDLᴴ factorisation and the recursion
        of Takahashi, Fagan and Chin (1973), in O(N · width²).

        Parameters
        ----------
        precision
            A number, or (N,).
        b
            (N,) or (K, N), real or complex. x has its shape, and the diagonal is (N,).

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular to double precision, or not finite.
        """
        from oamp.linear import _banded_kernel

        factor = self.band * (1 / noise_var)
        factor[:, 0] += np.broadcast_to(precision, self.order.shape)[self.order]
        if not _banded_kernel.factorise(factor, _LEAST_PIVOT * np.abs(factor[:, 0])):
            raise np.linalg.LinAlgError(
                "AᴴA / noise_var + diag(precision) is singular to double precision, or not finite"
            )
        solved = np.ascontiguousarray(b[..., self.order], np.result_type(b, factor))
        _banded_kernel.substitute(factor, solved.reshape(-1, len(factor)))
        _banded_kernel.invert(factor, np.empty_like(factor[0]))
        x, diagonal = np.empty_like(solved), np.empty(len(factor))
        x[..., self.order], diagonal[self.order] = solved, factor[:, 0].real
        return x, diagonal


def _narrowest(gram: sparse.csr_array, least: int) -> tuple[Array, int]:
    """The best of three orders, and its width. None can be narrower than `least`.

    They are the given one; first, last, second, last but one and so on, which brings in the corners
    of a circular convolution at twice its width; and reverse Cuthill–McKee, for any other pattern.
    """
    given = np.arange(gram.shape[0])
    if (width := _width(gram, given)) == least:
        return given, width
    folded = np.stack([given, given[::-1]], axis=1).ravel()[: len(given)]
    orders = given, folded, reverse_cuthill_mckee(gram, symmetric_mode=True)
    widths = [width, *(_width(gram, order) for order in orders[1:])]
    return orders[np.argmin(widths)], min(widths)


def _width(gram: sparse.csr_array, order: Array) -> int:
    return int(np.subtract(*_places(gram, order)).max(initial=0))


def _places(gram: sparse.csr_array, order: Array) -> tuple[Array, Array]:
    """The row and the column of each stored entry, once both are put in this order."""
    place = np.empty(len(order), np.intp)
    place[order] = np.arange(len(order))
    return place.repeat(np.diff(gram.indptr)), place[gram.indices]
