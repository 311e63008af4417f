"""The site of an image whose error is coloured."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from oamp._types import Array
from oamp.message import Coloured, Message, Posterior
from oamp.operators.fourier import fft, ifft

_FALL = 0.8  # a noise level that falls faster than this in an iteration freezes artefacts in
_STEEPEST = 0.9  # removing the divergence divides by 1 − slope, which must not amplify much


class ImageDenoiser(Protocol):
    """As `WaveletDenoiser`."""

    shares: Array

    def variances(self, spectrum: Array) -> Array: ...

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]: ...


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
    """Denoises the image behind a spectrum, with a noise variance for each subband.

    The slope is the denoiser's mean Jacobian J(k), up to ``steepest``. ``amplification`` is the
    least variance that unit noise in y has in each subband.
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
        least = np.maximum(given.noise_var * self._amplification, _FALL * self._variances)
        self._variances = np.maximum(self.denoiser.variances(given.var), least)
        image = ifft(given.mean)
        estimate, slope = self.denoiser(
            image.real if self._real else image, self._variances, given.profile
        )
        slope = np.minimum(slope, self._steepest)
        var = slope * given.var
        return Posterior(fft(estimate), var, slope, var.mean().reshape(1, 1))
