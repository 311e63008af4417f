"""Any function as a denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from oamp._types import Array, Numbers
from oamp.priors.base import Prior

PriorLike: TypeAlias = Prior | Callable[[Array, float], Array]
_PROBED = 4096  # entries probed in all, at least, to average the divergence over


@dataclass(frozen=True)
class Denoiser(Prior):
    """A deterministic ``function(r, noise_var)`` that returns an estimate of x.

    It need not act entry by entry. Its mean derivative is measured by Monte Carlo, from its
    response to small random changes of r that are the same at every call.
    """

    function: Callable[[Array, float], Array]
    bayesian = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"a denoiser must be callable, not {self.function!r}")

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        x = self._call(r.copy(), noise_var)
        rounding = np.finfo(r.dtype).eps * np.abs(r).max()
        step = float(max(0.05 * noise_var**0.5, 100 * rounding))
        phases = np.array([1, -1, 1j, -1j] if r.dtype.kind == "c" else [1, -1], r.dtype)
        probes = np.random.default_rng(0).choice(phases, (min(8, -(-_PROBED // r.size)), *r.shape))
        slopes = [(p.conj() * (self._call(r + step * p, noise_var) - x)).real for p in probes]
        return x, np.mean(slopes, axis=0) * (noise_var / step)

    def _call(self, r: Array, noise_var: Any) -> Array:
        x = np.asarray(self.function(r, noise_var))
        if x.shape != r.shape:
            raise ValueError(f"the denoiser returned shape {x.shape} for input of shape {r.shape}")
        if not np.isfinite(x).all() and np.isfinite(r).all():
            raise ValueError("the denoiser returned NaN or infinity for finite input")
        return x


def as_prior(prior: PriorLike) -> Prior:
    if isinstance(prior, Prior):
        if type(prior).denoise is Prior.denoise:
            raise TypeError(f"{type(prior).__name__} must define denoise(r, noise_var)")
        return prior
    if isinstance(prior, type) or not callable(prior):
        raise TypeError(
            "a prior must be an instance such as oamp.priors.BernoulliGaussian(0.1), "
            f"or a function f(r, noise_var), not {prior!r}"
        )
    return Denoiser(prior)


class ProbedDenoiser:
    """Gives a function the wavelet denoiser's interface, with a single subband.

    ``function(planes, variances)`` gets a column of noise variances: one, or one for each plane.
    """

    def __init__(self, function: Callable[[Array, Array], Array]) -> None:
        self.shares, self._function = np.ones(1), function

    def variances(self, spectrum: Array) -> Array:
        return spectrum.mean(axis=-1).mean(axis=-1, keepdims=True)

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        # Each plane is probed at the scale of its own noise, but above its rounding error.
        peaks = abs(image).max(axis=(1, 2))[:, None]
        units = (np.sqrt(variances) + 2e-4 * peaks + 1e-10)[..., None]
        prior = Denoiser(lambda scaled, _: self._function(scaled * units, variances) / units)
        estimate, slopes = prior.denoise(image / units, 1.0)
        return estimate * units, slopes.mean(axis=(1, 2), keepdims=True)
