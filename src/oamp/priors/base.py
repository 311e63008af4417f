"""The prior interface."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oamp._checks import positive
from oamp._types import Array, Numbers, Seed
from oamp.operators.convert import gaussian

_PRIOR_DRAWS = 1 << 18


class Prior:
    """A law for the entries of x, or just a way to denoise them.

    A subclass defines `denoise`, which is all that the solver needs. With `sample` too it gets
    state evolution.
    """

    bayesian: ClassVar[bool] = True
    """Whether `denoise` returns a posterior mean and variance. If not, the solver estimates its
    error by Stein's unbiased risk estimate."""

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        """Estimate x from r = x + Gaussian noise, circular if r is complex.

        Returns the estimate and ``noise_var`` times its derivative in r, entry by entry: for a
        posterior mean that is the posterior variance. A Bayesian prior may be given one
        ``noise_var`` for each entry.
        """
        raise NotImplementedError(f"{type(self).__name__} must define denoise(r, noise_var)")

    def sample(self, size: int | tuple[int, ...], rng: Seed = None, complex: bool = False) -> Array:
        """Draw entries of x, for a complex problem if ``complex``."""
        raise NotImplementedError(
            f"{type(self).__name__} has no sample(size, rng, complex), so the law of x is "
            "unknown; define it, or pass predict that law as signal="
        )

    @property
    def mean(self) -> complex:
        """E[x]."""
        return self._draws(False).mean().item()

    @property
    def power(self) -> float:
        """E|x|²."""
        return float(np.mean(np.abs(self._draws(False)) ** 2))

    @property
    def is_complex(self) -> bool:
        """Whether x is complex even when A and y are real."""
        return False

    def quadrature(self, noise_var: float, complex: bool = False) -> tuple[Array, Array]:
        """Nodes and weights for expectations over r = x + noise. The default is Monte Carlo."""
        r = self._observe(noise_var, complex)[1]
        return r, np.full(r.size, 1 / r.size)

    def mmse(self, noise_var: float, complex: bool = False) -> float:
        """The least mean squared error in estimating x from x + noise: the paper's mmse_B."""
        if noise_var == 0:
            return 0.0
        r, weights = self.quadrature(noise_var, complex)
        return float(np.sum(weights * self.denoise(r, noise_var)[1]))

    @property
    def _has_moments(self) -> bool:
        """Whether this is a law whose mean and power are known, and so a place to start from."""
        return self.bayesian and type(self).sample is not Prior.sample

    def _draws(self, complex: bool) -> Array:
        return np.asarray(self.sample(_PRIOR_DRAWS, np.random.default_rng(0), complex))

    def _observe(self, noise_var: float, complex: bool) -> tuple[Array, Array]:
        """A fixed large sample of x, and of x + noise."""
        x = self._draws(complex)
        dtype = np.complex128 if complex or np.iscomplexobj(x) else np.float64
        return x, x + noise_var**0.5 * gaussian(np.random.default_rng(1), x.shape, dtype)

    def _denoise_rows(self, r: Array, noise_var: Array) -> tuple[Array, Array]:
        """`denoise` on a batch, with a variance for each row or each entry."""
        x, var = np.empty_like(r), np.empty(r.shape, r.real.dtype)
        for k, (row, level) in enumerate(zip(r, noise_var, strict=True)):
            x[k], var[k] = self.denoise(row.copy(), level if level.size > 1 else float(level[0]))
        return x, var


@dataclass(frozen=True)
class SpikeAndSlab(Prior):
    """The parameters of a sparse law: the share of non-zero entries, and their mean square."""

    rho: float
    var: float = None  # type: ignore[assignment]  # 1 / rho unless given

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", positive(self.rho, "rho", 1))
        var = 1 / self.rho if self.var is None else self.var
        object.__setattr__(self, "var", positive(var, "var"))
