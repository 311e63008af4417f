"""An operator together with all that has been computed about it."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import some, squared
from oamp.linear.banded import BandedGram
from oamp.linear.iterative import ConjugateGradients
from oamp.linear.lanczos import Lanczos
from oamp.linear.probes import uneven_energies
from oamp.linear.resolvent import Resolvent
from oamp.linear.spectral import SVD, OrthogonalRows
from oamp.linear.tridiagonal import Tridiagonal, gram
from oamp.linear.working_matrix import WorkingMatrix
from oamp.operators import Dense, as_operator
from oamp.operators.adjusted import Adjusted
from oamp.operators.convert import Foreign, Linearity, MatrixLike, examine
from oamp.operators.derived import real_parts, scaled_columns, weighted_rows
from oamp.operators.local import WIDEST, as_local
from oamp.operators.matrix import InPlace, Sparse

EP_COST = 1e9  # the M²N of one EP iteration, up to which the default tries EP at all
EMPTY = 1e-14  # a column so much shorter than the longest is rounding error
IID_SPREAD = 4.0  # standard errors by which a spectrum may differ from an IID matrix's
_WRITTEN_OUT = 1 << 22  # an operator with no more entries is cheaper to write out than to probe
_THIN = 0.05  # but a large sparse matrix with a smaller share of non-zero entries stays sparse
_LARGE_SIDE = 600  # a matrix with no side shorter than this is probed before it is factorised
_NARROWER = 0.25  # AMP loses under 0.1 dB on a spectrum this much narrower than an IID matrix's
_UNEVEN = 0.2  # the spread of the columns' log norms beyond which one variance cannot serve all
_FEW_STEPS, _MANY_STEPS = 12, 400  # of Lanczos: for a well-conditioned matrix, and at most
_COLUMN_PROBES = 2  # in each of the two looks at whether an operator's columns are uneven
_PAIRED = 192  # columns of a matrix in place that are compared with each other
_SKINNY = 128  # a matrix in place has its Gram matrix formed if it has so many bytes for each entry
_MEAN_SHARE = 4.0  # the columns' means count if they have this many times their chance energy
_CONSTANT = 1e-8  # centring leaves less than this share of a column that is constant


def ep_cost(shape: tuple[int, int]) -> int:
    """The multiplications in one iteration of EP on a dense matrix."""
    return min(shape) ** 2 * max(shape)


def uneven(norms: Array) -> Any:
    """Whether these norms are too unequal for one variance to serve; for a batch, in each row."""
    span = norms.max(axis=-1) / norms.min(axis=-1)
    if not some(span > 1 + 2 * _UNEVEN):  # too narrow to spread so far
        return span > np.inf
    return (span >= 3) | (np.std(np.log(norms), axis=-1) >= _UNEVEN)


class System:
    """Chooses and keeps the resolvent, so that A is factorised or probed at most once.

    If ``reused``, a factorisation is expected to pay for itself over many right-hand sides. An A
    that is linear over the reals only is refused, unless the caller will use `over_reals`.
    """

    def __init__(self, A: MatrixLike, reused: bool = True, any_field: bool = False) -> None:
        self.A, self.reused = as_operator(A), reused
        m, n = self.shape = self.A.shape
        fits_in_memory((8 * n + 4 * m) * self.A.dtype.itemsize, f"a problem of size {m:,}×{n:,}")
        self.stored = isinstance(self.A, Dense | Sparse)
        self.in_place = isinstance(self.A, InPlace)
        known = self.stored or self.in_place or self.A.row_norms is not None
        self.linearity = Linearity.FULL if known else examine(self.A)[1]
        self._over_reals: dict[bool, System] = {}
        self._weighted: tuple[Array, System] | None = None
        if self.linearity is not Linearity.FULL:
            if not any_field:
                raise ValueError("A is linear over the reals only, which needs real=True here")
        elif (self.stored or self.in_place or self.dense) and not 1e-120 < self.gain < 1e120:
            A = self.A if self.in_place else self.dense or self.A
            if not (A.matrix.data if isinstance(A, Sparse) else A.matrix).any():
                raise ValueError("A is all zeros, so y says nothing about x")
            raise ValueError("A is too large or small to square; scale it to within 1e±60")

    @cached_property
    def dense(self) -> Dense | None:
        """A as an array, if it is one or is small.

        One that should stay in place is fetched only where EP alone would solve it well.
        """
        if isinstance(self.A, Dense):
            return self.A
        m, n = self.shape
        small = m * n <= _WRITTEN_OUT and self.A.row_norms is None
        if isinstance(self.A, Sparse) and self.A.matrix.nnz < _THIN * m * n:
            small &= (
                ep_cost(self.shape) <= EP_COST
            )  # or else its own products are the quicker route
        if small and self.in_place:
            small = (
                m < n and ep_cost(self.shape) <= EP_COST and not self.looks_iid and self.coherent
            )
        return Dense(self.A.toarray()) if small else None

    @cached_property
    def in_double(self) -> "System":
        """A single-precision A in double. A stored one is widened once, not in every product."""
        wide = np.result_type(self.A.dtype, float)
        if self.stored:
            return System(self.A.matrix.astype(wide), self.reused)
        operator = Foreign(self.A)
        operator.dtype, operator.row_norms = wide, self.A.row_norms
        return System(operator, self.reused)

    @cached_property
    def local(self) -> "System | None":
        """A large array or operator as a sparse matrix, if it is like a convolution."""
        if isinstance(self.A, Sparse | InPlace | Adjusted) or self.A.row_norms is not None:
            return None
        if ep_cost(self.shape) <= EP_COST or (matrix := as_local(self.A)) is None:
            return None
        return System(matrix, self.reused)

    @cached_property
    def band(self) -> BandedGram | None:
        """AᴴA, if A is sparse and large and that is a narrow band."""
        if not isinstance(self.A, Sparse) or ep_cost(self.shape) <= EP_COST:
            return None
        return BandedGram.of(self.A.matrix, WIDEST)

    def over_reals(self, both: bool) -> "System":
        """A complex A as a real one, for real x, or for ``both`` parts of a complex x."""
        if both not in self._over_reals:
            self._over_reals[both] = System(real_parts(self.A, both), self.reused)
        return self._over_reals[both]

    def weighted(self, weights: Array) -> "System":
        """diag(weights) A without its rows of zero weight. The latest is kept."""
        kept = self._weighted
        if kept is None or not np.array_equal(kept[0], weights):
            kept = self._weighted = weights, System(weighted_rows(self.A, weights), self.reused)
        return kept[1]

    @cached_property
    def column_energies(self) -> Array | None:
        stored = self.A if isinstance(self.A, Sparse | InPlace) else self.dense
        return None if stored is None else stored.column_energies()

    @cached_property
    def centred_norms(self) -> Array | float:
        """The norms of the columns less their means, or one for all if they are not at hand."""
        energies, m = self.column_energies, self.shape[0]
        if energies is None and isinstance(self.A, Adjusted):
            energies = self.A.column_energies()
        if energies is None:
            return 1.0
        along = squared(self.A.adjoint(np.ones(m, self.A.dtype))) / m
        return np.sqrt(np.maximum(energies - along, 1e-6 * energies)) + 1e-300

    def columns(self, chosen: Array) -> Array:
        """These columns of A, one to a row."""
        if self.dense is not None:
            return self.dense.matrix[:, chosen].T
        if isinstance(self.A, Adjusted):
            return self.A.take(chosen).toarray().T
        if isinstance(self.A, Sparse):
            return self.A.matrix[:, chosen].T.toarray()
        units = np.zeros((len(chosen), self.shape[1]), self.A.dtype)
        units[np.arange(len(chosen)), chosen] = 1
        return self.A.forward(units)

    def gram_of(self, columns: Array) -> Array:
        """The lower triangle of AᴴA for these columns, if A is `dense` or stays in place."""
        if self.dense is None:
            return self.A.gram_of(columns)
        return gram(self.dense.matrix[:, columns], columns=True)

    @cached_property
    def gain(self) -> float:
        """tr(AᴴA) / N."""
        if self.A.row_norms is not None:
            return self._direct.spectrum.gain
        if self.column_energies is None:
            return self._lanczos.spectrum().gain
        return float(self.column_energies.sum()) / self.shape[1]

    @cached_property
    def looks_iid(self) -> bool:
        """Whether A has the spectrum of a matrix with IID entries.

        Where A is small, AMP is quickly tried and found wanting, so one step is look enough.
        """
        steps = 4 if min(self.shape) >= _LARGE_SIDE else 1
        return self.A.row_norms is None and self._one_probe.looks_iid(steps)

    @cached_property
    def as_iid(self) -> WorkingMatrix | None:
        """A laid out for AMP, if it is `dense` and like an IID one, as it is or once centred.

        Centring the columns makes a matrix of zeros and ones so, and costs one measurement.
        """
        if self.in_place or self.dense is None or self.column_energies is None:
            return None
        (m, n), matrix, energies, means = self.shape, self.dense.matrix, self.column_energies, None
        narrower = _NARROWER * max(m, n) ** 0.5 * (min(m, n) >= _LARGE_SIDE)
        for centred in False, True:
            if centred:
                means = self.dense.adjoint(np.full(m, 1 / m, matrix.dtype)).conj()
                if squared(means).sum() * m < _MEAN_SHARE / m * energies.sum():
                    return None
                energies = energies - m * squared(means)
            if energies.min() <= _CONSTANT * self.gain or uneven(np.sqrt(energies)):
                continue
            working = WorkingMatrix.of(matrix, float(n / energies.sum()) ** 0.5, means)
            if -max(IID_SPREAD, narrower) < working.spread() < IID_SPREAD:
                return working
        return None

    @cached_property
    def nearly_iid(self) -> bool:
        """Whether A looks IID, or is large and has a somewhat narrower spectrum."""
        large = self.A.row_norms is None and min(self.shape) >= _LARGE_SIDE
        return bool(self.looks_iid or (large and self._one_probe.looks_iid(4, _NARROWER)))

    @cached_property
    def coherent(self) -> bool:
        """Whether some columns are far more alike than the rest, as no rotation would leave them.

        The cosines between columns of a unitarily invariant matrix are Gaussian. This tests
        their kurtosis.
        """
        if not (self.in_place or self.dense) or self.column_energies is None or self.shape[1] < 3:
            return False
        norms = np.sqrt(self.column_energies)
        live = np.flatnonzero(norms)
        chosen = np.random.default_rng(0).permutation(live)[: _PAIRED if self.in_place else 64]
        if self.in_place:
            live = chosen = np.sort(chosen)
            products = self.A.gram_of(chosen)
        else:
            assert self.dense is not None
            products = self.dense.adjoint(self.dense.matrix[:, chosen].T)[:, live]
        cosines = (products.real / norms[live] / norms[chosen, None])[chosen[:, None] != live]
        squares = (cosines - cosines.mean()) ** 2 if cosines.size else np.zeros(1)
        return bool(np.mean(squares**2) > 3.5 * squares.mean() ** 2 + 1e-20)

    @cached_property
    def balanced(self) -> "tuple[System, Array] | None":
        """If the columns' norms are uneven: A with unit columns, and the norms taken out."""
        energies = self.column_energies
        if energies is None and (energies := self._probed_energies()) is None:
            return None
        norms = np.sqrt(energies)
        norms = np.maximum(norms, EMPTY * norms.max())
        if not uneven(norms):
            return None
        return System(scaled_columns(self.dense or self.A, 1 / norms), self.reused), norms

    def _probed_energies(self) -> Array | None:
        """The columns' squared norms to within a fifth, if a first look finds them uneven."""
        if self.A.row_norms is not None:
            return None
        return uneven_energies(self.A.adjoint, self.shape[0], self.A.dtype, _COLUMN_PROBES)

    @cached_property
    def row_basis(self) -> tuple[Array, Array]:
        """For a small wide A: the eigenvalues and eigenvectors of AAᴴ."""
        assert self.dense is not None
        values, basis = scipy.linalg.eigh(gram(self.dense.matrix), check_finite=False)
        return np.maximum(values, 0), basis

    def resolvent(self, linear: str) -> Resolvent:
        """The cheapest resolvent that serves the named linear step."""
        if self.A.row_norms is not None:
            return self._direct
        skinny = self.in_place and _SKINNY * min(self.shape) ** 2 <= self.A.matrix.nbytes
        if linear in ("cg", "memory") or not (self.dense or skinny):
            return self._iterative
        if linear == "auto" and not self.reused and self._well_conditioned:
            return self._iterative
        return self._direct.reaching(np.zeros(1)) if linear == "pinv" else self._direct

    @cached_property
    def _well_conditioned(self) -> bool:
        return min(self.shape) >= _LARGE_SIDE and self._one_probe.resolves(_FEW_STEPS)

    @cached_property
    def _direct(self) -> Resolvent:
        if self.A.row_norms is not None:
            return OrthogonalRows(self.A)
        if self.dense is None:
            return Tridiagonal(self.A)
        return SVD(self.dense.matrix) if min(self.shape) <= 32 else Tridiagonal(self.dense)

    @cached_property
    def _one_probe(self) -> Lanczos:
        """One probe: enough to choose a route, though not to estimate traces."""
        return Lanczos(self.A, entries=1)

    @cached_property
    def _lanczos(self) -> Lanczos:
        return Lanczos(self.A, entries=1 << 13)

    @cached_property
    def _iterative(self) -> Resolvent:
        self._lanczos.resolves(_MANY_STEPS)
        return ConjugateGradients(self.A, self._lanczos)
