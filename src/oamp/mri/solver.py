"""The entry point for MRI."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.mri.acquisition import Acquisition, FirstAxis
from oamp.mri.result import Judged, ScanResult
from oamp.mri.single import Settings, reconstruct_slice
from oamp.mri.slices import each_slice
from oamp.mri.volume import reconstruct_volume
from oamp.priors.patches import Effort
from oamp.status import Step


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    sensitivities: ArrayLike | None = None,
    *,
    first_axis: FirstAxis = "slices",
    trajectory: ArrayLike | None = None,
    shape: tuple[int, int] | None = None,
    density: ArrayLike | None = None,
    effort: Effort = "normal",
    denoiser: Callable[[Array, float], Array] | None = None,
    noise_var: ArrayLike | None = None,
    max_iter: int = 200,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
) -> ScanResult:
    """Reconstruct slices, a volume or a time series from undersampled k-space.

    Parameters
    ----------
    kspace
        (h, w), (coils, h, w) or (slices, coils, h, w), with the zero frequency near
        ``[h // 2, w // 2]``. With a trajectory, its leading axes take the place of (h, w).
    mask
        True where a sample was measured: (h, w), or (h, 1) or (1, w) for whole lines.
        By default, wherever ``kspace`` holds more than rounding error.
    sensitivities
        The coils' maps, (coils, h, w) or (sets, coils, h, w). By default they are estimated,
        with unit norm at each pixel, and in two sets if the object folds.
        Maps, masks and densities of four axes or more have the slices first.
    first_axis
        What the first axis of (n, coils, h, w) k-space holds: separate ``"slices"``, the frames
        of a series in ``"time"``, or the fully sampled ``"readout"`` of a 3-D scan. With the last
        two, one coil on a grid needs no axis. Frames may each have their own mask or trajectory.
    trajectory, shape
        For samples off the grid: their (..., 2) positions in cycles per pixel along the image's
        two axes, from −0.5 to 0.5, and the image's (h, w). Complex positions hold the two as
        real and imaginary parts. A delay of the gradients is found and corrected.
    density
        The probability of sampling each frequency, shaped like ``mask``. By default, the local
        mean of the mask. With sensitivities it is not needed: the linear step measures its gain.
    effort
        ``"high"`` adds a non-local denoiser, which is slower and better on texture.
    denoiser
        A deterministic ``f(image, noise_var)`` for a complex (h, w) image in white noise.
    noise_var
        E|n|² of one sample of one coil, or the (coils, coils) covariance E nnᴴ. By default both
        are estimated, and spikes are found and left out.
    max_iter, tol
        A run ends when x changes by less than ``tol`` of its norm. By default it ends when
        the change is small beside the estimated error.
    callback
        Called with each `Step` of each slice. Raising ``StopIteration`` ends that slice's run.

    Returns
    -------
    ScanResult
        ``x`` is the complex (h, w) image, or (n, h, w), in the precision of ``kspace``. Slices and
        volumes have an ``mse`` and a ``noise_var`` for each slice, and the worst one's status.

    Notes
    -----
    Coil c measures ``fftshift(fft2(ifftshift(sensitivities[c] * x), norm="ortho"))`` plus noise.

    Examples
    --------
    >>> import numpy as np, oamp
    >>> disc = np.hypot(*np.mgrid[-32:32, -32:32]) < 20
    >>> full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(disc), norm="ortho"))
    >>> mask = np.random.default_rng(0).random((64, 64)) < 0.4
    >>> mask[26:38, 26:38] = True
    >>> result = oamp.mri.reconstruct(full, mask)
    >>> result.converged, bool(np.mean(abs(result.x - disc) ** 2) < 1e-3)
    (True, True)
    """
    settings = Settings(effort, denoiser, max_iter, tol, callback)
    acquisition = Acquisition(
        kspace, mask, sensitivities, density, trajectory, shape, noise_var, first_axis
    )
    result, cause = solve(acquisition, settings)
    result.status.warn(f" ({cause})" if cause else "")
    return result


def solve(acquisition: Acquisition, settings: Settings) -> Judged:
    """`reconstruct`, for the command too, without the warning."""
    if acquisition.first_axis == "readout":
        return reconstruct_volume(acquisition, settings)
    if count := acquisition.slices():
        return each_slice(lambda i: reconstruct_slice(acquisition.slice(i), settings), count)
    return reconstruct_slice(acquisition, settings)
