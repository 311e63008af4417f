"""The denoising half of an iteration, for an image whose error varies with frequency."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from oamp._types import Array
from oamp.message import Coloured, Message, Posterior
from oamp.operators.fourier import fft, ifft

# A subband's noise variance is kept above this share of the last iteration's. If it fell faster,
# the denoiser would take the remaining artefacts for detail, and keep them.
_FASTEST_FALL = 0.8
_STEEPEST = 0.9  # the next message is divided by 1 − slope, which must stay well above zero


class ImageDenoiser(Protocol):
    """A denoiser that takes a noise variance for each of its subbands, like `WaveletDenoiser`."""

    shares: Array
    """The variance that unit white noise has in each subband."""

    def variances(self, spectrum: Array) -> Array:
        """The variance in each subband of noise with this power spectrum."""

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        """The estimate and its mean Jacobian. ``profile`` divides the variances at each pixel."""


def call_denoiser(
    function: Callable[[Array, float], Array], image: Array, noise_var: float, scale: float
) -> Array:
    """Call the user's denoiser in the user's units, which are ``scale`` times these."""
    image = image * np.float64(scale)
    estimate = np.asarray(function(image, max(noise_var, 1e-20) * scale**2))
    if estimate.shape != image.shape or np.iscomplexobj(estimate) > np.iscomplexobj(image):
        raise ValueError(
            f"the denoiser returned {estimate.dtype} of shape {estimate.shape} "
            f"for an image of {image.dtype} and shape {image.shape}"
        )
    return estimate / scale


class Subbands:
    """A `Site` whose messages are an image's spectrum, with an error variance for each frequency.

    It turns those into a variance for each of the denoiser's subbands. The posterior's slope is
    the denoiser's mean Jacobian at each frequency, up to ``steepest``. ``amplification`` is the
    least variance that unit noise in y leaves in each subband.
    """

    def __init__(
        self,
        denoiser: ImageDenoiser,
        *,
        real: bool = False,
        steepest: float = _STEEPEST,
        amplification: Array | float = 0.0,
    ) -> None:
        self.denoiser, self._real = denoiser, real
        self._steepest, self._amplification = steepest, amplification
        self._variances = np.zeros_like(denoiser.shares)

    def __call__(self, given: Message) -> Posterior:
        assert isinstance(given, Coloured)
        least = np.maximum(given.noise_var * self._amplification, _FASTEST_FALL * self._variances)
        self._variances = np.maximum(self.denoiser.variances(given.var), least)
        image = ifft(given.mean)
        estimate, slope = self.denoiser(
            image.real if self._real else image, self._variances, given.profile
        )
        slope = np.minimum(slope, self._steepest)
        var = slope * given.var
        return Posterior(fft(estimate), var, slope, var.mean().reshape(1, 1))
