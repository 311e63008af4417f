"""Check the arguments of `detect`, broadcast them, and serve them in whitened chunks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oamp.result import Array

PRIOR_LIMIT = 200.0  # well inside the limit on LLRs, so that extrinsic ones keep their size


@dataclass(frozen=True)
class Chunk:
    """y[b] = H[channel[b]] x + white noise, in double precision."""

    H: Array
    channel: Array
    y: Array
    noise_var: Array
    prior_llr: Array | None
    epsilon: float
    """The relative precision that H and y came in."""

    @staticmethod
    def apply(matrices: Array, channel: Array, x: Array) -> Array:
        """``matrices[channel[b]] @ x[b]`` for each b."""
        if len(matrices) == 1:
            return x @ matrices[0].T
        if not np.array_equal(channel, np.arange(len(matrices))):
            matrices = matrices[channel]
        return (matrices @ x[..., None])[..., 0]


class Batch:
    """The arguments, never copied or expanded whole, and the `shape` they broadcast to."""

    def __init__(
        self, H: ArrayLike, y: ArrayLike, noise_var: ArrayLike, prior_llr: ArrayLike | None
    ) -> None:
        self.H, self.y, self.noise = _array(H, "H"), _array(y, "y"), _array(noise_var, "noise_var")
        self.prior = None if prior_llr is None else _array(prior_llr, "prior_llr")
        H, y = self.H, self.y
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
        self.coloured = self._is_covariance()
        self.real = not (np.iscomplexobj(H) or np.iscomplexobj(y) or self.noise.imag.any())
        self.epsilon = max(_epsilon(H), _epsilon(y))

    def _is_covariance(self) -> bool:
        noise, m = self.noise, self.antennas
        variances = _fits(noise.shape, self.shape)
        covariance = noise.shape[-2:] == (m, m) and _fits(noise.shape[:-2], self.shape)
        if variances and covariance and not np.iscomplexobj(noise):
            first = noise[(0,) * (noise.ndim - 2)].astype(float)
            symmetric = m > 1 and np.isfinite(first).all() and np.allclose(first, first.T, atol=0)
            return bool(symmetric and np.linalg.eigvalsh(first)[0] > 1e-6 * first.max())
        if not (variances or covariance):
            raise ValueError(
                f"noise_var of shape {noise.shape} is neither variances that broadcast to the "
                f"batch {self.shape} nor covariances (..., {m}, {m}); "
                "for a variance per antenna, pass a diagonal covariance"
            )
        if np.iscomplexobj(noise) and not covariance:
            raise TypeError("a noise variance must be real")
        return covariance

    def check_prior(self, bits: int) -> None:
        if self.prior is None:
            return
        if np.iscomplexobj(self.prior):
            raise TypeError("prior_llr must be real")
        wanted = (*self.shape, self.streams, bits)
        if self.prior.shape[-2:] != wanted[-2:] or not _fits(self.prior.shape, wanted):
            raise ValueError(f"prior_llr must have shape {wanted}, not {self.prior.shape}")

    def chunk(self, start: int, stop: int, dtype: type) -> Chunk:
        """Vectors `start` to `stop` of the flattened batch."""
        index = np.unravel_index(np.arange(start, stop), self.shape or (1,))
        H, channel = _distinct(self.H, 2, index)
        H, y = _finite(H, "H", dtype), _finite(_take(self.y, 1, index), "y", dtype)
        if self.coloured:
            covariance, which = _distinct(self.noise, 2, index)
            whitener, noise_var = _whiten(covariance, dtype)
            pairs, paired = np.unique(channel * len(whitener) + which, return_inverse=True)
            left = whitener if len(whitener) == 1 else whitener[pairs % len(whitener)]
            H, channel = left @ H[pairs // len(whitener)], paired
            y, noise_var = Chunk.apply(whitener, which, y), noise_var[which]
        else:
            noise_var = _finite(_take(self.noise, 0, index), "noise_var", float)
            if (noise_var < 0).any():
                raise ValueError("noise_var must not be negative")
        prior = None
        if self.prior is not None:
            prior = np.clip(_take(self.prior, 2, index).astype(float), -PRIOR_LIMIT, PRIOR_LIMIT)
            if np.isnan(prior).any():
                raise ValueError("prior_llr contains NaN")
        return Chunk(H, channel, y, noise_var, prior, self.epsilon)


def _array(value: ArrayLike, name: str) -> Array:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    return array


def _finite(array: Array, name: str, dtype: type) -> Array:
    array = np.ascontiguousarray(array if dtype is complex else array.real, dtype)
    if not np.isfinite(array.view(float)).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return array


def _epsilon(array: Array) -> float:
    own = np.finfo(array.dtype).eps if array.dtype.kind in "fc" else 0
    return float(max(own, np.finfo(float).eps))


def _fits(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def _distinct(array: Array, core: int, index: tuple[Array, ...]) -> tuple[Array, Array]:
    """The distinct items (the last `core` axes) at a batch index, and which each position takes."""
    array = array[(None,) * (len(index) + core - array.ndim)]
    axes = zip(array.shape[: len(index)], array.strides, strict=False)
    shape = tuple(size if stride else 1 for size, stride in axes)  # a broadcast view is shared too
    if math.prod(shape) == 1:
        return array[(0,) * len(shape)][None], np.zeros(len(index[0]), np.intp)
    if len(shape) == 1:  # a run of consecutive items: no copy
        return array[index[0][0] : index[0][-1] + 1], index[0] - index[0][0]
    flat = np.ravel_multi_index(index, shape, mode="clip")
    wanted, which = np.unique(flat, return_inverse=True)
    return array[np.unravel_index(wanted, shape)], which


def _take(array: Array, core: int, index: tuple[Array, ...]) -> Array:
    items, which = _distinct(array, core, index)
    return items[which]


def _whiten(covariance: Array, dtype: type) -> tuple[Array, Array]:
    """W and σ² with W S Wᴴ = σ² I. A singular S is loaded by its own rounding error."""
    epsilon = _epsilon(covariance)
    S = _finite(covariance, "noise_var", dtype)
    variance = np.einsum("cii->c", S).real / S.shape[1]
    identity = np.eye(S.shape[1])
    unfit = "a noise covariance must be Hermitian and positive semi-definite"
    if S[variance <= 0].any():
        raise ValueError(unfit)
    S = S / np.where(variance > 0, variance, 1)[:, None, None]
    S[variance == 0] = identity
    if np.abs(S - S.conj().swapaxes(1, 2)).max() > 1e-4:
        raise ValueError(unfit)
    for loading in (1, 8 * len(identity)):
        try:
            return np.linalg.inv(np.linalg.cholesky(S + loading * epsilon * identity)), variance
        except np.linalg.LinAlgError:
            continue
    raise ValueError(unfit)
