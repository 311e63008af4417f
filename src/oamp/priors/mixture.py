"""Gaussian mixtures, and their common special cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from oamp._checks import numeric, positive
from oamp._types import Array, Numbers, Seed
from oamp._vectors import plain
from oamp.operators.convert import gaussian
from oamp.priors.base import Prior, SpikeAndSlab
from oamp.priors.posterior import mixture_posterior
from oamp.priors.quadrature import mixture_rule
from oamp.priors.spike import spike_and_slab

Values: TypeAlias = Sequence[complex] | Array


class Mixture(Prior):
    """Any prior that is a finite sum of Gaussians, some perhaps of zero variance."""

    def _components(self) -> tuple[Any, Any, Any]:
        """The weights, means and variances."""
        raise NotImplementedError

    @cached_property
    def _law(self) -> tuple[Array, Array, Array]:
        weights, means, variances = (np.array(part) * 1.0 for part in self._components())
        return weights[weights > 0], means[weights > 0], variances[weights > 0]

    @property
    def mean(self) -> complex:
        return (self._law[0] @ self._law[1]).item()

    @property
    def power(self) -> float:
        weights, means, variances = self._law
        return float(weights @ (np.abs(means) ** 2 + variances))

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self._law[1])

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        r = np.asarray(r)
        row = r.reshape(1, -1).astype(np.result_type(r, 1j if self.is_complex else 1.0), copy=False)
        if not np.min(noise_var) > 0:
            raise ValueError("noise_var must be above 0 to denoise")
        levels = np.broadcast_to(noise_var, r.shape) if np.ndim(noise_var) else noise_var
        x, var = self._denoise_rows(row, np.reshape(levels, (1, -1)))
        return x.reshape(r.shape), var.reshape(r.shape)

    def _denoise_rows(self, r: Array, noise_var: Array) -> tuple[Array, Array]:
        weights, means, variances = (part[None].repeat(len(r), 0) for part in self._law)
        return mixture_posterior(r, noise_var, weights, means, variances)[:2]

    def sample(self, size: int | tuple[int, ...], rng: Seed = None, complex: bool = False) -> Array:
        rng = np.random.default_rng(rng)
        weights, means, variances = self._law
        chosen = rng.choice(len(weights), size, p=weights)
        dtype = np.complex128 if complex or self.is_complex else np.float64
        return means[chosen] + np.sqrt(variances)[chosen] * gaussian(rng, size, dtype)

    def quadrature(self, noise_var: float, complex: bool = False) -> tuple[Array, Array]:
        weights, means, variances = self._law
        return mixture_rule(weights, means, variances + noise_var, complex or self.is_complex)


def is_centred(prior: Prior) -> bool:
    """Whether it is a mixture of Gaussians at zero, under which large entries are all but free."""
    return isinstance(prior, Mixture) and not prior._law[1].any()


def is_gaussian(prior: Prior) -> bool:
    """Whether it is one Gaussian, under which ridge regression is exact."""
    return isinstance(prior, Mixture) and len(prior._law[0]) == 1


def as_tuple(values: Any, name: str, length: int | None = None) -> tuple[Any, ...]:
    """A hashable list of numbers, real unless one has an imaginary part."""
    array = numeric(values, name)
    if array.ndim != 1 or length not in (None, len(array)):
        raise ValueError(f"{name} must be a list of {length or 'some'} numbers, not {values!r}")
    return tuple((array if array.imag.any() else array.real).tolist())


def as_weights(values: Any, length: int | None = None) -> tuple[float, ...]:
    weights = np.array(as_tuple(values, "weights", length))
    if np.iscomplexobj(weights) or weights.min() < 0 or not weights.any():
        raise ValueError("weights must be real, not negative, and not all zero")
    return tuple((weights / weights.sum()).tolist())


@dataclass(frozen=True)
class GaussianMixture(Mixture):
    """Σ weights[k] · N(means[k], variances[k]). Weights are normalised; a variance may be zero."""

    weights: Values
    means: Values
    variances: Values

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", as_weights(self.weights))
        for name in ("means", "variances"):
            object.__setattr__(self, name, as_tuple(getattr(self, name), name, len(self.weights)))
        if np.iscomplexobj(self.variances) or np.min(self.variances) < 0:
            raise ValueError(f"variances must be real and not negative, not {self.variances}")

    def _components(self) -> tuple[Any, Any, Any]:
        return self.weights, self.means, self.variances


@dataclass(frozen=True)
class BernoulliGaussian(SpikeAndSlab, Mixture):
    """Zero with probability 1 − rho, else N(0, var). The default var, 1/rho, gives unit power."""

    def _components(self) -> tuple[Any, Any, Any]:
        return (1 - self.rho, self.rho), (0, 0), (0, self.var)

    def _denoise_rows(self, r: Array, noise_var: Array) -> tuple[Array, Array]:
        tau = plain(np.asarray(noise_var, float))
        x, var, *_ = spike_and_slab(r, tau, *np.array([self.rho, self.var]))
        return x, var


@dataclass(frozen=True)
class Gaussian(Mixture):
    """N(mean, var), for which the solution is ridge regression."""

    mean: complex = 0.0
    var: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", as_tuple([self.mean], "mean")[0])
        object.__setattr__(self, "var", positive(self.var, "var"))

    def _components(self) -> tuple[Any, Any, Any]:
        return (1,), (self.mean,), (self.var,)
