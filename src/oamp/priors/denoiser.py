"""Any function as a denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oamp.priors.base import Prior
from oamp.result import Array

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

    def denoise(self, r: Array, noise_var: Any) -> tuple[Array, Array]:
        x = self._call(r.copy(), noise_var)
        rounding = np.finfo(r.dtype).eps * np.abs(r).max()
        step = float(max(0.05 * noise_var**0.5, 100 * rounding))
        phases = np.array([1, -1, 1j, -1j] if r.dtype.kind == "c" else [1, -1], r.dtype)
        probes = np.random.default_rng(0).choice(phases, (min(8, -(-_PROBED // r.size)), *r.shape))
        slopes = [(p.conj() * (self._call(r + step * p, noise_var) - x)).real for p in probes]
        return x, np.mean(slopes, axis=0) * (noise_var / step)

    def _call(self, r: Array, noise_var: float) -> Array:
        x = np.asarray(self.function(r, noise_var))
        if x.shape != r.shape:
            raise ValueError(f"the denoiser returned shape {x.shape} for input of shape {r.shape}")
        if not np.isfinite(x).all() and np.isfinite(r).all():
            raise ValueError("the denoiser returned NaN or infinity for finite input")
        return x


def as_prior(prior: Any) -> Prior:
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
