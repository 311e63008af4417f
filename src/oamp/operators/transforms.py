"""Chosen rows of a fast orthogonal transform."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from oamp._checks import count, fits_in_memory, numeric, working_dtype
from oamp._threads import thread_count
from oamp._types import Array, Seed
from oamp.operators.base import Operator, by_parts

_LONG = 1 << 16  # a shorter DCT is not worth compiling a kernel for


class _PartialTransform(Operator):
    """A = diag(row_norms) · (rows of an orthonormal transform) · diag(signs)."""

    _field: ClassVar[type] = np.float64
    _radix_two: ClassVar[bool] = False
    row_norms: float | Array

    def __init__(
        self,
        n: int | tuple[int, ...],
        rows: ArrayLike,
        *,
        scramble: bool = False,
        seed: Seed = 0,
        row_norms: ArrayLike | None = None,
    ) -> None:
        self._grid = tuple(count(side, "n") for side in (n if isinstance(n, tuple | list) else [n]))
        self._axes = tuple(range(-len(self._grid), 0))
        size = math.prod(self._grid)
        fits_in_memory(24 * size, f"a transform of size {size:,}")
        if self._radix_two and size.bit_count() != 1:
            raise ValueError(f"a Hadamard transform's size must be a power of two, not {n}")
        rng = np.random.default_rng(seed)
        self.rows = _choose_rows(rows, size, rng)
        self.signs = 1 - 2 * rng.integers(0, 2, size, dtype=np.int8) if scramble else None
        m = len(self.rows)
        norms = numeric(math.sqrt(size / m) if row_norms is None else row_norms, "row_norms")
        if norms.shape not in ((), (m,)) or norms.dtype.kind == "c" or norms.min() <= 0:
            raise ValueError(f"row_norms must be one positive number, or {m} of them")
        self.row_norms = norms.astype(float) if norms.ndim else float(norms)
        super().__init__(self._field, (m, size))

    def forward(self, x: Array) -> Array:
        x = _of_length(x, self.shape[1])
        if self.signs is not None:
            x = x * self.signs
        full = self._transform(x.reshape(x.shape[:-1] + self._grid))
        y = np.take(full.reshape(x.shape), self.rows, axis=-1, mode="clip")
        y *= self.row_norms
        return y

    def adjoint(self, y: Array) -> Array:
        y = _of_length(y, self.shape[0])
        full = np.zeros((*y.shape[:-1], self.shape[1]), y.dtype)
        for target, source in zip(np.atleast_2d(full), np.atleast_2d(y), strict=True):
            target[self.rows] = source * self.row_norms
        x = self._inverse(full.reshape(y.shape[:-1] + self._grid)).reshape(full.shape)
        if self.signs is not None:
            x *= self.signs
        return x

    def _transform(self, x: Array) -> Array:
        raise NotImplementedError

    def _inverse(self, x: Array) -> Array:
        """The inverse transform, which may overwrite x."""
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        return {"axes": self._axes, "norm": "ortho", "workers": thread_count()}


def _of_length(values: Array, length: int) -> Array:
    values = np.ascontiguousarray(values, working_dtype(np.asarray(values).dtype, "the input"))
    if values.ndim > 2 or values.shape[-1] != length:
        raise ValueError(f"expected shape ({length},) or (K, {length}), not {values.shape}")
    return values


def _choose_rows(rows: Any, size: int, rng: np.random.Generator) -> Array:
    if np.ndim(rows) == 0:
        if count(rows, "rows") > size:
            raise ValueError(f"cannot take {rows} rows of a transform of size {size}")
        return np.sort(rng.choice(size, rows, replace=False, shuffle=False))
    rows = np.array(rows)
    if rows.dtype == bool and rows.size == size:
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError(f"rows must be a count, a list of indices, or a mask of {size} booleans")
    if rows.min() < 0 or rows.max() >= size or np.bincount(rows.astype(np.intp)).max() > 1:
        raise ValueError(f"rows must be distinct indices from 0 to {size - 1}")
    return rows.astype(np.intp)


class PartialDCT(_PartialTransform):
    """Chosen rows of the orthonormal discrete cosine transform (DCT-II), as a fast operator.

    Parameters
    ----------
    n
        The length of x, or the shape of the image that x flattens.
    rows
        How many rows to draw at random, or their distinct indices in the flattened transform.
    scramble
        Flip the signs of x at random first, which spreads any signal over all the rows.
    seed
        Seeds the rows and the signs.
    row_norms
        One norm or one for each row. The default, √(N/M), gives columns of about unit norm.

    Examples
    --------
    >>> A = PartialDCT(8, [0, 3], row_norms=1)
    >>> bool(np.allclose(A @ np.ones(8), [8**0.5, 0]))  # a constant has only frequency zero
    True
    """

    @cached_property
    def _long(self) -> Any:
        """A faster route, if this is one long transform whose length has suitable factors."""
        n = self.shape[1]
        if len(self._grid) > 1 or n < _LONG:
            return None
        from oamp.operators.long_dct import LongDCT, height_for

        height = height_for(n)
        return LongDCT(n, height, self.rows, self.signs) if height else None

    def forward(self, x: Array) -> Array:
        if self._long is None:
            return super().forward(x)
        return self._by_long(self._long.forward, _of_length(x, self.shape[1]))

    def adjoint(self, y: Array) -> Array:
        if self._long is None:
            return super().adjoint(y)
        return self._by_long(self._long.adjoint, _of_length(y, self.shape[0]))

    def _by_long(self, product: Callable[[Array, Array], Array], values: Array) -> Array:
        norms = np.atleast_1d(np.asarray(self.row_norms, float))
        return by_parts(lambda rows: product(rows, norms), values, self.dtype)

    def _transform(self, x: Array) -> Array:
        return scipy.fft.dctn(x, **self._options())

    def _inverse(self, x: Array) -> Array:
        return scipy.fft.idctn(x, overwrite_x=True, **self._options())


class PartialDFT(_PartialTransform):
    """Chosen rows of the unitary discrete Fourier transform, in the order of `numpy.fft.fftn`.

    The arguments are those of `PartialDCT`.
    """

    _field = np.complex128

    def _transform(self, x: Array) -> Array:
        return scipy.fft.fftn(x, **self._options())

    def _inverse(self, x: Array) -> Array:
        return scipy.fft.ifftn(x, overwrite_x=True, **self._options())


class PartialHadamard(_PartialTransform):
    """Chosen rows of Sylvester's Hadamard matrix, whose entries differ only in sign.

    The arguments are those of `PartialDCT`, and the length of x must be a power of two.
    """

    _radix_two = True

    def _transform(self, x: Array) -> Array:
        from oamp.operators.hadamard import hadamard

        return by_parts(hadamard, x.reshape(-1, self.shape[1]), self.dtype)

    _inverse = _transform
