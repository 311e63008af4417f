"""Noise as one variance, one for each antenna or a covariance, and how to make it white."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp.mimo.chunk import Chunk, PerVector

UNFIT = "a noise covariance must be Hermitian and positive semi-definite"
ASYMMETRY = 1e-4  # the most that single-precision sums leave in S − Sᴴ, against S's mean diagonal
# An antenna without noise counts as this much quieter than the quietest with some. A larger gap
# would leave the other antennas too few digits in the Gram matrix.
_QUIET = 1e-9


def by_antenna(noise: Array) -> Array:
    """The variances of noises in any form, (noises, antennas or 1)."""
    if noise.ndim == 3:
        return np.einsum("cii->ci", noise).real
    return noise.reshape(len(noise), -1)


def add_noise(chunk: Chunk, variances: PerVector) -> Chunk:
    """The chunk with more noise, independent between antennas. Its items are (antennas,)."""
    noise, more, which = chunk.noise.pair(variances)
    if noise.ndim == 3:
        total = noise + (more[:, None] * np.eye(more.shape[1])).astype(noise.real.dtype)
    else:
        total = by_antenna(noise) + more
    return replace(chunk, noise=PerVector(total, which))


def whiten(chunk: Chunk) -> Chunk:
    """An equivalent chunk whose noise is one variance for each vector."""
    noise, source = chunk.noise.items, chunk.noise.which
    if noise.ndim == 1:
        return chunk
    if noise.ndim == 2 and (noise == noise[:, :1]).all():
        return replace(chunk, noise=PerVector(noise[:, 0], source))
    if noise.ndim == 2:
        scales, variance = _equalise(noise)
        H, left, channel = chunk.H.pair(PerVector(scales, source))
        H, y = (H.view(float) * left[..., None]).view(H.dtype), chunk.y * scales[source]
    else:
        whitener, variance = _decorrelate(noise, chunk.y.dtype)
        H, left, channel = chunk.H.pair(PerVector(whitener, source))
        H, y = left @ H, PerVector(whitener, source).apply(chunk.y)
    return replace(chunk, H=PerVector(H, channel), y=y, noise=PerVector(variance, source))


def _equalise(variances: Array) -> tuple[Array, Array]:
    """The factors on the antennas that give them all one variance, and that variance."""
    mean = variances.mean(axis=1, keepdims=True)
    if not variances.all():
        quietest = np.where(variances > 0, variances, mean).min(axis=1, keepdims=True)
        variances = np.maximum(variances, _QUIET * quietest)
    ratios = np.divide(mean, variances, out=np.ones_like(variances), where=variances > 0)
    return np.sqrt(ratios), mean[:, 0]


def _decorrelate(covariance: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """W and σ² with W S Wᴴ = σ² I. A singular S is loaded by its own rounding error."""
    epsilon = max(np.finfo(covariance.dtype).eps, np.finfo(float).eps)
    S = (covariance if dtype.kind == "c" else covariance.real).astype(dtype)
    variance = by_antenna(S).mean(axis=1)
    identity = np.eye(S.shape[1])
    if S[variance <= 0].any():
        raise ValueError(UNFIT)
    S /= np.where(variance > 0, variance, 1)[:, None, None]
    S[variance == 0] = identity
    if np.abs(S - S.conj().swapaxes(1, 2)).max() > ASYMMETRY:
        raise ValueError(UNFIT)
    # One rounding error is enough for most; a sum over the antennas can leave several for each.
    for loading in (1, 8 * len(identity)):
        try:
            return np.linalg.inv(np.linalg.cholesky(S + loading * epsilon * identity)), variance
        except np.linalg.LinAlgError:
            continue
    raise ValueError(UNFIT)
