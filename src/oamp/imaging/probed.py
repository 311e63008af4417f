"""Any function as the iteration's denoiser, with its divergence measured by Monte Carlo."""

from collections.abc import Callable

import numpy as np

from oamp.priors import Denoiser
from oamp.result import Array


class ProbedDenoiser:
    """Gives ``function(planes, noise_var)`` the wavelet denoiser's interface, with one subband."""

    shares = np.ones(1)

    def __init__(self, function: Callable[[Array, float], Array], shape: tuple[int, ...]) -> None:
        self.shape, self._prior = shape, Denoiser(function)

    def variances(self, spectrum: Array) -> Array:
        return self.shares * spectrum.mean()

    def __call__(
        self, planes: Array, variances: Array, profile: None = None
    ) -> tuple[Array, float]:
        noise_var = max(float(variances[0]), 1e-20)
        single = np.complex64 if np.iscomplexobj(planes) else np.float32
        estimate, var = self._prior.denoise(planes.astype(single), noise_var)
        return estimate, float(np.mean(var)) / noise_var
