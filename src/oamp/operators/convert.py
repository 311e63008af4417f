"""Turn whatever a user calls A into an operator."""

import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from oamp._checks import fits_in_memory, working_dtype
from oamp._types import Array
from oamp.operators.adjusted import on_disk
from oamp.operators.base import Operator, by_parts
from oamp.operators.mapped import Mapped
from oamp.operators.matrix import Dense, Sparse

_PROBES = 2
_MISMATCH = 1e-3  # above single precision's rounding error, and far below any mistake
_READ_WHOLE = 1 << 18  # so few entries, 2 MB in double, are fetched: then every method is open


class HasProducts(Protocol):
    """What SciPy's and PyLops' operators have in common."""

    shape: tuple[int, int]

    def matvec(self, x: Array, /) -> Array: ...

    def rmatvec(self, y: Array, /) -> Array: ...


MatrixLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | HasProducts


class Foreign(Operator):
    """A SciPy or PyLops operator, or anything else with shape, matvec and rmatvec."""

    def __init__(self, source: Any) -> None:
        if not hasattr(source, "rmatvec"):
            raise TypeError("A has no adjoint: give it an rmatvec")
        self.source = source
        super().__init__(working_dtype(getattr(source, "dtype", float), "A"), source.shape)

    @property
    def dims(self) -> tuple[int, ...] | None:
        """The shape of x, if the source is a PyLops operator."""
        dims = getattr(self.source, "dims", None)
        return dims if isinstance(dims, tuple) and np.prod(dims) == self.shape[1] else None

    @cached_property
    def _fields(self) -> tuple[np.dtype, np.dtype]:
        """The types of x and of Ax. Where a complex A gives real values, it may refuse others.

        The adjoint of a real FFT is one such operator.
        """
        real, (m, n) = np.finfo(self.dtype).dtype, self.shape
        with suppress(TypeError, NotImplementedError):  # without an adjoint, A may still be applied
            if self.dtype.kind == "c" and np.isrealobj(self.source.rmatvec(np.ones(m, real))):
                if np.iscomplexobj(self.source.matvec(np.ones(n, real))):
                    return real, self.dtype
            elif self.dtype.kind == "c" and np.isrealobj(
                self.source.matvec(np.ones(n, self.dtype))
            ):
                return self.dtype, real
        return self.dtype, self.dtype

    def forward(self, x: Array) -> Array:
        return self._apply(self.source.matvec, x, self._fields[0])

    def adjoint(self, y: Array) -> Array:
        field = self._fields[1]
        try:
            return self._apply(self.source.rmatvec, y.real if field != self.dtype else y, field)
        except NotImplementedError as error:
            raise TypeError("A has no adjoint: give it an rmatvec") from error

    def _apply(self, product: Callable[[Array], Array], x: Array, least: np.dtype) -> Array:
        def each(rows: Array) -> Array:
            rows = rows.astype(np.result_type(rows, least))  # a copy: it may be overwritten
            out = np.array([np.ravel(product(row)) for row in rows])
            if out.dtype.kind == "c" and self.dtype.kind != "c":
                raise TypeError(f"A returns complex values, but its dtype is {self.dtype}")
            return out

        return by_parts(each, x, self.dtype)


def as_operator(A: MatrixLike) -> Operator:
    """Wrap an array of NumPy or Dask, a sparse matrix, or a SciPy or PyLops operator."""
    if isinstance(A, Operator):
        operator = A
    elif type(A) is np.ndarray and A.flags.owndata:  # the usual case, for which time matters most
        operator = Dense(A)
    elif scipy.sparse.issparse(A):
        operator = Sparse(A)
    elif hasattr(A, "matvec") and hasattr(A, "shape"):
        operator = Foreign(A)
    elif callable(A):
        raise TypeError(
            "A is a function, which has no shape or adjoint; wrap it as "
            "scipy.sparse.linalg.LinearOperator((M, N), matvec=..., rmatvec=...)"
        )
    else:
        operator = _array(A)
    if 0 in operator.shape:
        raise ValueError(f"A is empty: its shape is {operator.shape}")
    return operator


def _array(A: Any) -> Operator:
    """A large matrix is left where it is if that is a cluster, or a file of real numbers."""
    if "xarray" in sys.modules and isinstance(A, sys.modules["xarray"].DataArray):
        return as_operator(A.data)
    if "dask.array" in sys.modules and isinstance(A, sys.modules["dask.array"].Array):
        from oamp.operators.chunked import from_dask

        return from_dask(A, _READ_WHOLE)
    large = on_disk(A) and np.ndim(A) == 2 and np.size(A) > _READ_WHOLE and not np.ma.is_masked(A)
    return Mapped(A) if large and np.can_cast(np.asarray(A).dtype, float) else Dense(A)


class Linearity(Enum):
    FULL = auto()
    """Over the complex numbers, if A is complex."""
    REAL_INPUT = auto()
    """From real x to complex y, as a real FFT is."""
    REAL = auto()
    """From complex x to complex y, but over the reals only, as conjugation is."""


def check_adjoint(A: MatrixLike, *, seed: int = 0) -> float:
    """Test that A's adjoint matches its forward map; raise ``ValueError`` if it does not.

    Returns the mismatch, which is about the rounding error for a sound operator. One that is
    linear over the reals only is sound if the real parts of the products match.

    Notes
    -----
    For random x and y, |⟨y, Ax⟩ − ⟨Aᴴy, x⟩| is taken relative to the usual size of those
    products, so that a wrong adjoint scores about one whatever the size of A.
    """
    return examine(as_operator(A), seed)[0]


def examine(A: Operator, seed: int = 0) -> tuple[float, Linearity]:
    """`check_adjoint`, with the field over which A passes it."""
    fits_in_memory(6 * sum(A.shape) * A.dtype.itemsize, f"A, of shape {A.shape},")
    rng, wide = np.random.default_rng(seed), np.result_type(A.dtype, float)
    y, x = (gaussian(rng, (_PROBES, size), A.dtype) for size in A.shape)
    back = A.adjoint(y).astype(wide, copy=False)
    real_input = wide.kind == "c" and back.any() and not back.imag.any()
    x = np.ascontiguousarray(x.real) if real_input else x
    image = A.forward(x).astype(wide, copy=False)
    if not (np.isfinite(image).all() and np.isfinite(back).all()):
        raise ValueError("A returns NaN or infinity for finite input")
    size = (np.linalg.norm(image) + np.linalg.norm(back)) or 1.0
    gap = np.einsum("im,jm->ij", y.conj(), image) - np.einsum("in,jn->ij", back.conj(), x)
    mismatch, over_reals = (float(np.linalg.norm(part) / size) for part in (gap, gap.real))
    if mismatch <= _MISMATCH:
        return mismatch, Linearity.FULL
    if over_reals <= _MISMATCH:
        return over_reals, Linearity.REAL_INPUT if real_input else Linearity.REAL
    raise ValueError(
        f"A's adjoint does not match its forward map (relative mismatch {mismatch:.2g}); "
        "rmatvec must apply the conjugate transpose of matvec"
    )


def gaussian(rng: np.random.Generator, shape: Any, dtype: Any) -> Array:
    """Gaussian entries of unit power, circular if the dtype is complex."""
    draw = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        draw = (draw + 1j * rng.standard_normal(shape)) * 0.5**0.5
    return draw.astype(dtype, copy=False)
