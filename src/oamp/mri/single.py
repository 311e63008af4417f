"""The reconstruction of one slice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oamp._checks import numeric, variance
from oamp._types import Array
from oamp._vectors import squared
from oamp.message import Message
from oamp.methods.images import ImageModel, Momentum
from oamp.methods.run import Monitor
from oamp.mri.acquisition import Acquisition
from oamp.mri.model import Scan
from oamp.mri.slices import Judged
from oamp.operators.fourier import PLANE, ifft
from oamp.priors.denoiser import ProbedDenoiser
from oamp.priors.patches import ColouredPatches, Effort, check_effort
from oamp.priors.subbands import ImageDenoiser, Subbands, call_denoiser
from oamp.priors.wavelets import WaveletDenoiser
from oamp.restoration import restore
from oamp.status import Status, Step

_LOUDEST = 1e6  # a noise variance, over the peak's square, whose products fit single precision
_ASYMMETRY = 1e-4  # what rounding leaves in a covariance of single precision


@dataclass(frozen=True)
class Settings:
    """The arguments of `reconstruct` that say how to work."""

    effort: Effort = "normal"
    denoiser: Callable[[Array, float], Array] | None = None
    max_iter: int = 200
    tol: float | None = None
    callback: Callable[[Step], object] | None = None

    def __post_init__(self) -> None:
        check_effort(self.effort, self.denoiser)


def reconstruct_slice(acquisition: Acquisition, settings: Settings) -> Judged:
    scan, scale, gains, dtype = acquisition.prepare()
    planes = (len(scan.maps), *scan.mask.shape)
    noise_var = min(_take_noise(acquisition.noise_var, scan) / scale / scale, _LOUDEST)

    def present(row: Array) -> Array:
        """Two sets of maps give two images. Shown is their joint size, with the first's phase."""
        images = ifft(row.reshape(planes)) * gains
        image = images[0]
        if len(images) > 1:
            image = np.linalg.norm(images, axis=0) * np.exp(1j * np.angle(image))
        return (np.fft.fftshift(image).astype(complex) * scale).astype(dtype)

    denoiser, prior = _denoiser(settings, scan.mask.shape, scale)
    s = Message(np.zeros(planes, np.complex64), np.array(np.inf))
    z = Message(scan.samples, np.array(noise_var))
    model = ImageModel(scan, Subbands(denoiser), Momentum(), s, z, scan.release)
    units = np.broadcast_to(squared(gains), planes).sum(axis=0, dtype=float) * scale**2
    monitor = Monitor(settings.max_iter, settings.tol, settings.callback, present)
    result = restore(model, monitor, np.fft.fftshift(units), prior)

    cause = scan.flaw(result.converged)
    return replace(
        result,
        noise_var=scan.noise_var / scan.noise_gain * scale * scale,
        status=Status.UNRELIABLE if cause and result.status != Status.DIVERGED else result.status,
        mse_is_lower_bound=scan.is_guessing,
    ), cause


def _take_noise(given: Any, scan: Scan) -> float:
    """The mean variance over the coils, or zero if unknown. A covariance whitens the scan."""
    if given is None or np.size(given) == 1:
        return 0.0 if given is None else variance(np.real_if_close(given)[()], "noise_var")
    covariance, coils = numeric(given, "noise_var").astype(complex), len(scan.samples)
    if covariance.shape != (coils, coils):
        raise TypeError(
            f"noise_var must be one number or the {coils}×{coils} covariance of the coils, "
            f"but has shape {covariance.shape}"
        )
    mean = float(covariance.trace().real) / coils
    lowest = np.linalg.eigvalsh(covariance)[0]
    if max(abs(covariance - covariance.conj().T).max(), -lowest) >= _ASYMMETRY * mean:
        raise ValueError("noise_var is no covariance: it must be Hermitian and positive")
    scan.whiten(covariance)
    return mean


def _denoiser(
    settings: Settings, shape: tuple[int, ...], scale: float
) -> tuple[ImageDenoiser, Any]:
    """The denoiser for images in FFT order, and what the result calls its prior."""
    if (function := settings.denoiser) is None:
        wavelets = WaveletDenoiser(shape)
        return ColouredPatches(wavelets) if settings.effort == "high" else wavelets, wavelets

    def denoise(images: Array, variances: Array) -> Array:
        pairs = zip(np.fft.fftshift(images, PLANE), variances, strict=True)
        estimates = [call_denoiser(function, image, var.item(), scale) for image, var in pairs]
        return np.fft.ifftshift(estimates, PLANE).astype(np.complex64)

    return ProbedDenoiser(denoise), function
