"""Images that cannot be negative."""

import numpy as np

from oamp._types import Array
from oamp.imaging.view import View
from oamp.priors.wavelets import WaveletDenoiser


def non_negative(view: View, planes: Array) -> Array:
    """The planes of the image with its negative pixels set to zero."""
    return view.planes(np.maximum(view.image(planes), 0)).astype(planes.dtype)


class NonNegativeWavelets:
    """The wavelet denoiser, made `non_negative`. It keeps that denoiser's Jacobian."""

    def __init__(self, wavelets: WaveletDenoiser, view: View) -> None:
        self._wavelets, self._view = wavelets, view
        self.shares = wavelets.shares

    def variances(self, spectrum: Array) -> Array:
        return self._wavelets.variances(spectrum)

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        estimate, jacobian = self._wavelets(image, variances, profile)
        return non_negative(self._view, estimate), jacobian
