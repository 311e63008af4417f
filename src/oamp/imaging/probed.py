"""Any function as the iteration's denoiser, with its divergence measured by Monte Carlo."""

from collections.abc import Callable

import numpy as np

from oamp.priors import Denoiser
from oamp.result import Array


class ProbedDenoiser:
    """Gives a function the wavelet denoiser's interface, with a single subband.

    ``function(planes, variances)`` gets a column of noise variances: one, or one for each plane.
    """

    def __init__(self, function: Callable[[Array, Array], Array], shape: tuple[int, ...]) -> None:
        self.shape, self.shares, self._function = shape, np.ones(1), function

    def variances(self, spectrum: Array) -> Array:
        return spectrum.mean(axis=-1).mean(axis=-1, keepdims=True)

    def __call__(
        self, planes: Array, variances: Array, profile: None = None
    ) -> tuple[Array, Array]:
        # Each plane is probed at the scale of its own noise, but above its rounding error.
        peaks = abs(planes).max(axis=(1, 2))[:, None]
        units = (np.sqrt(variances) + 2e-4 * peaks + 1e-10)[..., None]
        prior = Denoiser(lambda scaled, _: self._function(scaled * units, variances) / units)
        estimate, slopes = prior.denoise(planes / units, 1.0)
        return estimate * units, slopes.mean(axis=(1, 2), keepdims=True)
