"""The entry point for MRI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import fits_in_memory, numeric, variance
from oamp._vectors import squared
from oamp.message import Message
from oamp.methods.images import Model, Momentum, restore
from oamp.methods.run import Course
from oamp.mri.coils import estimate_sensitivities, normalise
from oamp.mri.model import CoilScan, Scan
from oamp.mri.sampling import check_centred, find_density, find_mask, flaw
from oamp.operators.fourier import PLANE
from oamp.priors.subbands import Subbands
from oamp.priors.wavelets import WaveletDenoiser
from oamp.result import Array, Result, Status, Step

_SMALLEST = 8  # a shorter side is more likely an axis of coils
_BYTES = (100, 600)  # of working memory for each sample of each coil, and for each pixel
_LOUDEST = 1e6  # a noise variance, over the peak's square, whose products fit single precision


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    sensitivities: ArrayLike | None = None,
    *,
    density: ArrayLike | None = None,
    noise_var: float | None = None,
    max_iter: int = 200,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Reconstruct one slice from undersampled Cartesian k-space.

    Parameters
    ----------
    kspace
        (h, w), or (coils, h, w). The zero frequency is at ``[h // 2, w // 2]``.
    mask
        True where a sample was measured: (h, w), or (h, 1) or (1, w) for whole lines.
        By default, wherever ``kspace`` is not zero.
    sensitivities
        The coils' maps, shaped like ``kspace``. By default several coils' maps are estimated
        from the fully sampled centre, with unit norm at each pixel.
    density
        The probability of sampling each frequency, shaped like ``mask``. By default, the local
        mean of the mask. With sensitivities it is not needed: the linear step measures its gain.
    noise_var
        E|n|² of one sample of one coil. By default it is estimated.
    max_iter, tol
        The run ends when x changes by less than ``tol`` of its norm. By default it ends when
        the change is small beside the estimated error.
    callback
        Called with each `Step`. Raising ``StopIteration`` ends the run.

    Returns
    -------
    Result
        ``x`` is the complex (h, w) image, in the precision of ``kspace``.

    Notes
    -----
    Coil c measures ``fftshift(fft2(ifftshift(sensitivities[c] * x), norm="ortho"))`` plus noise.
    """
    kspace = _coils_first(kspace)
    mask = find_mask(kspace, mask)
    density = None if density is None else find_density(density, mask)
    samples = np.where(mask, kspace, 0).astype(complex)
    scale = float(abs(samples).max())
    samples = (samples / scale).astype(np.complex64)
    check_centred(_uncentred(squared(samples).sum(axis=0)))
    if noise_var is not None:
        noise_var = min(variance(noise_var, "noise_var") / scale / scale, _LOUDEST)

    maps, gains = None, np.ones(())
    if sensitivities is not None:
        given = numeric(sensitivities, "sensitivities")
        if given.shape not in (kspace.shape, kspace.squeeze().shape):
            raise ValueError(
                f"sensitivities have shape {given.shape}, but kspace has {kspace.squeeze().shape}"
            )
        maps, norm = normalise(given.reshape(kspace.shape))
        gains = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
    elif len(kspace) > 1:
        maps = estimate_sensitivities(samples, mask)

    dtype = np.result_type(kspace.dtype, np.complex64)
    samples, mask = _uncentred(samples), _uncentred(mask)
    if maps is None:
        density = None if density is None else _uncentred(density)
        scan = Scan(samples, mask, density, noise_var is None)
    else:
        scan = CoilScan(samples, mask, _uncentred(maps), noise_var is None)

    def present(row: Array) -> Array:
        image = np.fft.fftshift(scan.image(row.reshape(mask.shape)))
        return (image * (scale * gains)).astype(dtype)

    wavelets = WaveletDenoiser(mask.shape)
    s = Message(np.zeros(mask.shape, np.complex64), np.array(np.inf))
    z = Message(samples, np.array(noise_var or 0.0))
    model = Model(scan, Subbands(wavelets), Momentum(), s, z, scan.release)
    result = restore(
        model, Course(max_iter, tol, callback, present), (scale * gains) ** 2, wavelets
    )
    result = replace(result, noise_var=scan.noise_var * scale * scale)
    cause = flaw(mask, len(kspace))
    if cause and result.status is not Status.DIVERGED:
        result = replace(result, status=Status.UNRELIABLE)
    result.status.warn(f" ({cause})" if cause else "")
    return result


def _coils_first(kspace: ArrayLike) -> Array:
    array = numeric(kspace, "kspace")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"kspace must be (h, w) or (coils, h, w), but has shape {array.shape}; "
            "reconstruct one slice at a time"
        )
    if array.ndim == 3 and len(array) > max(32, 2 * min(array.shape[1:])):
        raise ValueError(f"kspace has shape {array.shape}, but the coils must come first")
    if min(array.shape[-2:]) < _SMALLEST:
        raise ValueError(
            f"kspace has shape {array.shape}, but its last two axes must be the image's, "
            f"each {_SMALLEST} or longer"
        )
    fits_in_memory(
        _BYTES[0] * array.size + _BYTES[1] * array.shape[-2] * array.shape[-1],
        "this reconstruction",
    )
    return array.reshape(-1, *array.shape[-2:])


def _uncentred(array: Array) -> Array:
    return np.fft.ifftshift(array, PLANE)
