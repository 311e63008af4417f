"""Check the arguments of `detect`, broadcast them, and serve them in chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.mimo._arrays import as_numbers, broadcasts_to, unexpanded
from oamp.mimo.chunk import Chunk, PerVector
from oamp.mimo.noise import ASYMMETRY, UNFIT

PRIOR_LIMIT = 200.0  # well inside the limit on LLRs, so that extrinsic ones keep their size
_DEFINITE = 1e-6  # an eigenvalue below this share of the largest entry may be rounding alone
_SCAN = 2**17  # entries tested for zero at a time: few enough for the cache


class Batch:
    """The arguments, never copied or expanded whole, and the `shape` they broadcast to."""

    def __init__(
        self,
        H: ArrayLike,
        y: ArrayLike,
        noise_var: ArrayLike,
        prior_llr: ArrayLike | None = None,
        channel_var: ArrayLike | None = None,
    ) -> None:
        H, y, noise = as_numbers(H, "H"), as_numbers(y, "y"), as_numbers(noise_var, "noise_var")
        if H.ndim < 2 or 0 in H.shape[-2:]:
            raise ValueError(f"H must have shape (..., antennas, streams), not {H.shape}")
        self.antennas, self.streams = H.shape[-2:]
        if y.shape[-1:] != (self.antennas,):
            raise ValueError(
                f"y must have shape (..., {self.antennas}) to match H of shape {H.shape}, "
                f"not {y.shape}: antennas go on its last axis"
            )
        try:
            self.shape = np.broadcast_shapes(H.shape[:-2], y.shape[:-1])
        except ValueError:
            raise ValueError(
                f"the leading axes of H {H.shape} and y {y.shape} do not broadcast"
            ) from None
        self.size = math.prod(self.shape)
        self.H, self.y = unexpanded(H, 2), unexpanded(y, 1)
        self.prior = None if prior_llr is None else as_numbers(prior_llr, "prior_llr")
        self.channel_var = None if channel_var is None else _channel_var(channel_var, H.shape)
        self.epsilon = max(_epsilon(H), _epsilon(y))

        self.noise_axes = 2 if self._is_covariance(noise) else 0
        """How many axes one vector's noise has; a diagonal covariance keeps only its diagonal."""
        self.noise = unexpanded(noise, self.noise_axes)
        self.real = not (np.iscomplexobj(H) or np.iscomplexobj(y) or self.noise.imag.any())
        if self.noise_axes and _is_diagonal(self.noise):
            self.noise, self.noise_axes = np.einsum("...ii->...i", self.noise), 1

    def _is_covariance(self, noise: Array) -> bool:
        m = self.antennas
        variances = broadcasts_to(noise.shape, self.shape)
        covariance = noise.shape[-2:] == (m, m) and broadcasts_to(noise.shape[:-2], self.shape)
        if variances and covariance and not np.iscomplexobj(noise):
            first = noise[(0,) * (noise.ndim - 2)].astype(float)
            symmetric = m > 1 and np.isfinite(first).all() and np.allclose(first, first.T, atol=0)
            return bool(symmetric and np.linalg.eigvalsh(first)[0] > _DEFINITE * first.max())
        if not (variances or covariance):
            raise ValueError(
                f"noise_var of shape {noise.shape} is neither variances that broadcast to the "
                f"batch {self.shape} nor covariances (..., {m}, {m}); "
                "for a variance per antenna, pass a diagonal covariance"
            )
        if np.iscomplexobj(noise) and not covariance:
            raise TypeError("a noise variance must be real")
        return covariance

    def check_prior(self, width: int, name: str = "prior_llr") -> None:
        """The prior must hold `width` real numbers for each stream."""
        if self.prior is None:
            return
        if np.iscomplexobj(self.prior):
            raise TypeError(f"{name} must be real")
        wanted = (*self.shape, self.streams, width)
        if self.prior.shape[-2:] != wanted[-2:] or not broadcasts_to(self.prior.shape, wanted):
            raise ValueError(f"{name} must have shape {wanted}, not {self.prior.shape}")

    def by_channel(self, channel_var: Array) -> Array | None:
        """The flat index of each vector, in a row for each estimated channel that several share."""
        ones = (1,) * len(self.shape)
        channels = np.broadcast_shapes(self.H.shape[:-2], channel_var.shape[:-2], ones)
        vectors = np.broadcast_shapes(self.y.shape[:-1], ones)
        shared = [axis for axis in range(len(ones)) if channels[axis] == 1 < vectors[axis]]
        if not (shared and self.size):
            return None
        index = np.moveaxis(
            np.arange(self.size).reshape(self.shape), shared, range(-len(shared), 0)
        )
        return index.reshape(-1, math.prod(self.shape[axis] for axis in shared))

    def select(self, array: Array, core: int, rows: Array) -> PerVector:
        """An argument's items (its last `core` axes) at these places of the flattened batch."""
        shape, item = array.shape[: array.ndim - core], array.shape[array.ndim - core :]
        if math.prod(shape) == 1:
            return PerVector(array.reshape(1, *item), np.zeros(len(rows), np.intp))
        if math.prod(shape) < self.size:
            index = np.unravel_index(rows, self.shape)[-len(shape) :]
            rows = np.ravel_multi_index(index, shape, mode="clip")
        if (np.diff(rows) == 1).all() and (flat := _flattened(array, core)) is not None:
            return PerVector.own(flat[rows[0] : rows[-1] + 1])  # no copy
        wanted, which = np.unique(rows, return_inverse=True)
        return PerVector(array[np.unravel_index(wanted, shape)], which)

    def chunk(self, rows: Array, dtype: type) -> Chunk:
        """These vectors of the flattened batch."""
        H = self.select(self.H, 2, rows)
        H = PerVector(_finite(H.items, "H", dtype), H.which)
        return Chunk(H, *self.observed(rows, dtype), self.epsilon)

    def observed(self, rows: Array, dtype: type) -> tuple[Array, PerVector, Array | None]:
        """All of a chunk but the channel: y, the noise and the prior."""
        noise, prior = self.select(self.noise, self.noise_axes, rows), None
        if self.prior is not None:
            prior = self.select(self.prior, 2, rows).each().astype(float)
            if np.isnan(np.clip(prior, -PRIOR_LIMIT, PRIOR_LIMIT, out=prior)).any():
                raise ValueError("prior_llr contains NaN")
        y = _finite(self.select(self.y, 1, rows).each(), "y", dtype)
        return y, PerVector(_noises(noise.items), noise.which), prior


def _channel_var(value: ArrayLike, shape: tuple[int, ...]) -> Array | None:
    """Variances (..., antennas, streams), or None if H is exact."""
    array = as_numbers(value, "channel_var")
    if np.iscomplexobj(array):
        raise TypeError("channel_var must be real")
    if not broadcasts_to(array.shape, shape):
        raise ValueError(
            f"channel_var of shape {array.shape} does not broadcast to H's shape {shape}; "
            "for a variance per channel or per antenna, end it in axes of length 1"
        )
    array = unexpanded(array, 0)
    least, most = array.min(initial=0), array.max(initial=0)
    if not np.isfinite([least, most]).all():
        raise ValueError("channel_var contains NaN or infinity")
    if least < 0:
        raise ValueError("channel_var must not be negative")
    return np.broadcast_to(array, (*array.shape[:-2], *shape[-2:])) if most else None


def _noises(items: Array) -> Array:
    """Check them. Covariances keep their precision, which says how singular they can be."""
    if items.ndim == 3:
        return _finite(items, "noise_var", items.dtype if items.dtype.kind in "fc" else float)
    if np.iscomplexobj(items):
        items = _finite(items, "noise_var", complex)
        if items.imag.any() and (ASYMMETRY * items.real.mean(axis=1) < 2 * abs(items.imag).T).any():
            raise ValueError(UNFIT)
    variances = _finite(items, "noise_var", float)
    if (variances < 0).any():
        raise ValueError(UNFIT if items.ndim == 2 else "noise_var must not be negative")
    return variances


def _finite(array: Array, name: str, dtype: type | np.dtype) -> Array:
    array = np.ascontiguousarray(array if np.dtype(dtype).kind == "c" else array.real, dtype)
    if not np.isfinite(array.view(array.real.dtype)).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return array


def _epsilon(array: Array) -> float:
    own = np.finfo(array.dtype).eps if array.dtype.kind in "fc" else 0
    return float(max(own, np.finfo(float).eps))


def _flattened(array: Array, core: int) -> Array | None:
    """A view with one axis for all but the last `core`, if they lie evenly in memory."""
    axes = zip(array.shape[: array.ndim - core], array.strides, strict=False)
    spans = [(size, stride) for size, stride in axes if size > 1]
    if any(outer != size * inner for (_, outer), (size, inner) in pairwise(spans)):
        return None
    return array.reshape(-1, *array.shape[array.ndim - core :])


def _is_diagonal(matrices: Array) -> bool:
    def nonzero(array: Array) -> int:
        return int(np.count_nonzero(np.ascontiguousarray(array).view(array.real.dtype) != 0))

    return all(nonzero(S) == nonzero(np.einsum("...ii->...i", S)) for S in _blocks(matrices))


def _blocks(matrices: Array) -> Iterator[Array]:
    """All of the matrices, in views of about `_SCAN` entries."""
    if matrices.size <= _SCAN or matrices.ndim == 2:
        yield matrices
    elif matrices[0].size > _SCAN:
        for part in matrices:
            yield from _blocks(part)
    else:
        yield from np.array_split(matrices, -(-matrices.size // _SCAN))
