"""The entry point for MRI."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.mri.acquisition import Acquisition
from oamp.mri.single import Settings, reconstruct_slice
from oamp.mri.slices import each_slice
from oamp.priors.patches import Effort
from oamp.result import Result
from oamp.status import Step


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    sensitivities: ArrayLike | None = None,
    *,
    trajectory: ArrayLike | None = None,
    shape: tuple[int, int] | None = None,
    density: ArrayLike | None = None,
    effort: Effort = "normal",
    denoiser: Callable[[Array, float], Array] | None = None,
    noise_var: ArrayLike | None = None,
    max_iter: int = 200,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Reconstruct a slice, or several, from undersampled k-space.

    Parameters
    ----------
    kspace
        (h, w), (coils, h, w) or (slices, coils, h, w), with the zero frequency near
        ``[h // 2, w // 2]``. With a trajectory, its leading axes take the place of (h, w).
    mask
        True where a sample was measured: (h, w), or (h, 1) or (1, w) for whole lines.
        By default, wherever ``kspace`` holds more than rounding error.
    sensitivities
        The coils' maps, (coils, h, w) or (sets, coils, h, w). By default they are estimated from
        the centre of k-space, with unit norm at each pixel, and in two sets if the object folds.
        For several slices, maps, masks and densities of four axes or more have the slices first.
    trajectory, shape
        For samples off the grid: their (..., 2) positions in cycles per pixel along the image's
        two axes, from −0.5 to 0.5, and the image's (h, w). Complex positions hold the two as
        real and imaginary parts.
    density
        The probability of sampling each frequency, shaped like ``mask``. By default, the local
        mean of the mask. With sensitivities it is not needed: the linear step measures its gain.
    effort
        ``"high"`` adds a non-local denoiser, which is slower and better on texture.
    denoiser
        A deterministic ``f(image, noise_var)`` for a complex (h, w) image in white noise.
    noise_var
        E|n|² of one sample of one coil, or the (coils, coils) covariance E nnᴴ. By default both
        are estimated.
    max_iter, tol
        The run ends when x changes by less than ``tol`` of its norm. By default it ends when
        the change is small beside the estimated error.
    callback
        Called with each `Step` of each slice. Raising ``StopIteration`` ends that slice's run.

    Returns
    -------
    Result
        ``x`` is the complex (h, w) image, in the precision of ``kspace``. Several slices give
        (slices, h, w), an ``mse`` and a ``noise_var`` for each, and the worst one's status.

    Notes
    -----
    Coil c measures ``fftshift(fft2(ifftshift(sensitivities[c] * x), norm="ortho"))`` plus noise.
    """
    settings = Settings(effort, denoiser, max_iter, tol, callback)
    whole = Acquisition(kspace, mask, sensitivities, density, trajectory, shape, noise_var)
    if count := whole.slices():
        result, cause = each_slice(lambda i: reconstruct_slice(whole.slice(i), settings), count)
    else:
        result, cause = reconstruct_slice(whole, settings)
    result.status.warn(f" ({cause})" if cause else "")
    return result
