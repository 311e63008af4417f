"""Non-local denoising: patches that look alike are grouped, and estimated together.

The pilot is a first estimate by wavelets. It chooses the groups and stands in for the clean image.
"""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import scipy.fft

from oamp._checks import one_of
from oamp._one_thread import one_blas_thread
from oamp._threads import split
from oamp._types import Array
from oamp.priors.patch_kernels import SIDE, gather, invert, match, scatter
from oamp.priors.wavelets import WaveletDenoiser, from_parts, smooth_phase, to_parts

_STRIDE = 4  # pixels between groups; closer ones gain nothing
# In white and in coloured noise: the patches in a group, and the pixels searched each way. More of
# either only costs time.
_WHITE_SEARCH, _COLOURED_SEARCH = (32, 16), (16, 12)
_BATCH = 64  # groups whose patches fit the processor's cache
_RIDGE = 2e-6  # of a group's energy: below it, single precision cannot invert the Gram matrix
_NOISE_INFLATION = 1.3  # the pilot keeps some of the noise, which would pass for signal
# The linear step inflates the variance of aliasing, whose tails mislead wavelet shrinkage. Groups
# of patches are not misled, and take only this share of it.
_ALIASING_SHARE = 0.6
_TINY = 1e-20

Effort = Literal["normal", "high"]


def check_effort(effort: Effort, denoiser: object) -> None:
    one_of(effort, "effort", get_args(Effort))
    if denoiser is not None and not callable(denoiser):
        raise TypeError(f"denoiser must be a function f(image, noise_var), not {denoiser!r}")
    if denoiser is not None and effort != "normal":
        raise ValueError(
            f"effort={effort!r} chooses a denoiser, so leave out either it or denoiser"
        )


class PatchGroups:
    """Block matching on the real (channels, h, w) ``guide``.

    Each reference patch, on a grid that covers the image, is grouped with those within ``reach``
    pixels that are most like it, ``size`` in all.
    """

    def __init__(self, guide: Array, size: int, reach: int) -> None:
        self._shape = guide.shape[1:]
        # A small image is mirrored until it has enough patches.
        self._padding = [(0, max(SIDE + math.isqrt(size) - n, 0)) for n in self._shape]
        guide = self._padded(guide)
        starts = [np.r_[: n - SIDE : _STRIDE, n - SIDE] for n in guide.shape[1:]]
        firsts = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 1, 2)
        self._groups = groups = np.repeat(firsts.astype(np.int32), size, axis=1)
        split(lambda a, b: match(groups[a:b], guide, reach), len(groups), _BATCH)
        self._within, self._across = np.kron(_dct(SIDE), _dct(SIDE)), _dct(size)

    def _padded(self, planes: Array) -> Array:
        padded = np.pad(planes, [(0, 0), *self._padding], "symmetric")
        return np.ascontiguousarray(padded, np.float32)

    def wiener(self, noisy: Array, pilot: Array, variances: Array) -> Array:
        """Shrink each group's 3-D DCT by the pilot's energies, as BM3D does (Dabov et al. 2007).

        ``variances`` has a row for each channel: one, or one for each 2-D frequency of a patch.
        """

        def estimate(noisy: Array, pilot: Array, var: Array) -> tuple[Array, Array]:
            spectrum, gain = (self._across @ (p @ self._within.T.copy()) for p in (noisy, pilot))
            gain *= gain
            gain /= gain + var
            noise_passed = np.maximum(np.einsum("gpk,gpk->g", gain, gain), 1)
            weights = np.repeat(1 / noise_passed[:, None], noisy.shape[1], axis=1)
            return self._across.T @ (spectrum * gain) @ self._within, weights

        return self._average(estimate, noisy, pilot, variances)

    def regress(self, noisy: Array, pilot: Array, variances: Array) -> Array:
        """Replace each patch by the mix of its group that is best for the pilot, in white noise.

        That is the ridge estimate of NL-Ridge (Herbreteau and Kervrann 2022).
        """

        def estimate(noisy: Array, pilot: Array, var: Array) -> tuple[Array, Array]:
            size, pixels = pilot.shape[1:]
            pilot -= pilot.mean(axis=1, keepdims=True)
            gram, eye = pilot @ pilot.mT.copy(), np.eye(size, dtype=np.float32)
            ridge = np.maximum(pixels * var, _RIDGE * np.einsum("gpp->g", gram))[:, None, None]
            inverse = gram / ridge + eye
            invert(inverse)
            mix = eye - inverse
            mix += (1 - mix.sum(axis=2, keepdims=True)) / size  # the mean patch passes unshrunk
            return mix @ noisy, 1 / np.einsum("gpq,gpq->gp", mix, mix)

        return self._average(estimate, noisy, pilot, variances)

    def _average(
        self,
        estimate: Callable[[Array, Array, Array], tuple[Array, Array]],
        noisy: Array,
        pilot: Array,
        variances: Array,
    ) -> Array:
        """Estimate each channel's groups, and average the overlaps by their precision.

        ``estimate`` takes (groups, patches, pixels) of the noisy image and of the pilot, and gives
        the denoised patches with a precision for each.
        """
        noisy, pilot = self._padded(noisy), self._padded(pilot)
        variances = np.maximum(variances, _TINY).astype(np.float32)

        def work(start: int, stop: int) -> Array:
            sums = np.zeros((len(noisy), 2, *noisy.shape[1:]), np.float32)
            for first in range(start, stop, _BATCH):
                groups = self._groups[first : min(first + _BATCH, stop)]
                for total, plane, guide, var in zip(sums, noisy, pilot, variances, strict=True):
                    found = estimate(gather(plane, groups), gather(guide, groups), var)
                    scatter(total, groups, *found)
            return sums

        with one_blas_thread:
            sums = np.sum(split(work, len(self._groups), _BATCH), axis=0)
        return (sums[:, 0] / sums[:, 1])[:, : self._shape[0], : self._shape[1]]


def denoise_patches(wavelets: WaveletDenoiser, image: Array, variances: Array) -> Array:
    """The non-local estimate of (channels, h, w) planes in white noise."""
    phase = smooth_phase(image)
    pilot = to_parts(wavelets(image, variances * wavelets.shares)[0], phase)
    each = _NOISE_INFLATION * _by_part(variances, len(image), phase)
    estimate = PatchGroups(pilot[:1], *_WHITE_SEARCH).regress(to_parts(image, phase), pilot, each)
    return from_parts(estimate, phase)


class ColouredPatches:
    """The non-local denoiser for coloured noise, which keeps the Jacobian of its pilot.

    Its subbands are the pilot's, and then the 2-D frequencies of a patch.
    """

    def __init__(self, wavelets: WaveletDenoiser) -> None:
        self._wavelets = wavelets
        self.shares = np.append(wavelets.shares, np.ones(SIDE**2))
        self._down, self._along = (
            abs(_dct(SIDE) @ np.exp(2j * np.pi * np.outer(range(SIDE), np.fft.fftfreq(n)))) ** 2 / n
            for n in wavelets.shape
        )

    def variances(self, spectrum: Array) -> Array:
        own = (self._down @ spectrum @ self._along.T).reshape(*spectrum.shape[:-2], -1)
        return np.concatenate([self._wavelets.variances(spectrum), own], axis=-1)

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        pilots, own = np.split(variances, [len(self._wavelets.shares)], axis=-1)
        pilot, jacobian = self._wavelets(image, pilots, profile)
        phase = smooth_phase(image)
        noisy, pilot = to_parts(image, phase), to_parts(pilot, phase)
        groups = PatchGroups(pilot[:1], *_COLOURED_SEARCH)
        estimate = groups.wiener(noisy, pilot, _ALIASING_SHARE * _by_part(own, len(image), phase))
        return from_parts(estimate, phase), jacobian


def _by_part(variances: Array, channels: int, phase: Array | None) -> Array:
    """A row of variances for each of the planes that `to_parts` gives."""
    rows = np.broadcast_to(variances, (channels, variances.shape[-1]))
    return rows if phase is None else np.tile(rows / 2, (2, 1))


def _dct(size: int) -> Array:
    return scipy.fft.dct(np.eye(size, dtype=np.float32), axis=0, norm="ortho")
