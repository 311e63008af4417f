"""The reconstruction of one slice, or of its frames in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from oamp._checks import numeric, variance
from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.noise import NoiseFit
from oamp.message import Message
from oamp.methods.images import ImageModel, Momentum
from oamp.methods.run import Monitor
from oamp.mri.acquisition import Acquisition
from oamp.mri.coils import SmoothMaps
from oamp.mri.model import Scan
from oamp.mri.prepare import Prepared, prepare
from oamp.mri.result import Judged, ScanResult
from oamp.mri.series import PrincipalFrames
from oamp.mri.spikes import without_spikes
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
    holds_out: bool = True
    """Whether to check ``mse`` on held-out samples of a grid, which takes a third more time."""
    finished: Callable[[], object] = bool
    """Called as each slice ends."""

    def __post_init__(self) -> None:
        check_effort(self.effort, self.denoiser)


def reconstruct_slice(acquisition: Acquisition, settings: Settings) -> Judged:
    """Reconstruct from all the samples, and again without any that turn out to be spikes."""

    def fit(prepared: Prepared) -> NoiseFit[Judged]:
        judged = _run(prepared, acquisition, settings)
        return NoiseFit(judged, prepared.fitted(), converged=judged[0].converged)

    def refit(ignored: Array) -> NoiseFit[Judged] | None:
        try:
            prepared = prepare(acquisition, settings.holds_out, ignored)
        except ValueError:  # the samples that are left give no maps
            return None
        return fit(prepared)

    prepared = prepare(acquisition, settings.holds_out, None)
    first = fit(prepared)
    (result, cause), law = first.answer, None
    if acquisition.noise_var is None and result.status is not Status.STOPPED:
        (result, cause), law = without_spikes(prepared.samples, first, refit)
    settings.finished()
    return replace(result, noise=law and replace(law, constant=float(result.noise_var))), cause


def _run(prepared: Prepared, acquisition: Acquisition, settings: Settings) -> Judged:
    scan, scale, gains, calibration = prepared[:4]
    planes, shape = scan.planes, scan.mask.shape
    dtype = np.result_type(numeric(acquisition.kspace[0], "kspace"), np.complex64)
    if acquisition.noise_colour is not None and scan.coils > 1:
        scan.whiten(acquisition.noise_colour)
    noise_var = min(_take_noise(acquisition.noise_var, scan) / scale / scale, _LOUDEST)

    def present(row: Array) -> Array:
        """Two sets of maps give two images. Shown is their joint size, with the first's phase."""
        images = ifft(row.reshape(planes)) * gains
        image = images[..., 0, :, :]
        if planes[-3] > 1:
            image = np.linalg.norm(images, axis=-3) * np.exp(1j * np.angle(image))
        return (np.fft.fftshift(image, PLANE).astype(complex) * scale).astype(dtype)

    denoiser, prior = _denoiser(settings, shape, scale)
    if acquisition.first_axis == "time":
        denoiser = PrincipalFrames(denoiser)
    s = Message(np.zeros(planes, np.complex64), np.array(np.inf))
    z = Message(scan.samples, np.array(noise_var))
    model = ImageModel(scan, Subbands(denoiser), Momentum(), s, z, scan.release)
    units = np.broadcast_to(squared(gains), planes[-3:]).sum(axis=0, dtype=float) * scale**2
    monitor = Monitor(settings.max_iter, settings.tol, settings.callback, present)
    result = restore(model, monitor, np.fft.fftshift(units), prior)

    cause = prepared.flaw or scan.flaw(result.converged)
    delay, eddy_phase = calibration.error or (None, None)
    unreliable = cause and result.status != Status.DIVERGED
    return replace(
        ScanResult(**vars(result), delay=delay, eddy_phase=eddy_phase),
        noise_var=scan.noise_var / scan.noise_gain * scale * scale,
        status=Status.UNRELIABLE if unreliable else result.status,
        mse_is_lower_bound=scan.is_guessing or calibration.doubtful,
        _maps=calibration.maps and partial(_centred_maps, calibration.maps, shape),
    ), cause


def _centred_maps(maps: SmoothMaps, shape: tuple[int, ...]) -> Array:
    return np.fft.fftshift(maps(shape), PLANE)


def _take_noise(given: Any, scan: Scan) -> float:
    """The mean variance over the coils, or zero if unknown. A covariance whitens the scan."""
    if given is None or np.size(given) == 1:
        return 0.0 if given is None else variance(np.real_if_close(given)[()], "noise_var")
    covariance, coils = numeric(given, "noise_var").astype(complex), scan.coils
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
