"""Sparse signals that cannot be negative."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from oamp._types import Array, Numbers, Seed
from oamp.priors.base import SpikeAndSlab
from oamp.priors.posterior import above_zero
from oamp.priors.quadrature import normal_density, panels


@dataclass(frozen=True)
class NonNegative(SpikeAndSlab):
    """Zero with probability 1 − rho, else |N(0, var)|. The default var gives unit power.

    x is real even if the measurements are complex.
    """

    @property
    def mean(self) -> float:
        return self.rho * math.sqrt(2 * self.var / math.pi)

    @property
    def power(self) -> float:
        return self.rho * self.var

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        r = np.asarray(r)
        tau = np.asarray(noise_var, float) / (2 if r.dtype.kind == "c" else 1)
        gain = self.var / (self.var + tau)
        width = np.sqrt(gain * tau)
        a = gain * r.real / width  # given x > 0, x / width is N(a, 1) cut off at zero
        scaled = special.erfcx(-np.minimum(a, 35) / math.sqrt(2))  # 2 Φ(a) exp(a² / 2)
        odds = special.logit(self.rho) + np.log(scaled) - 0.5 * np.log1p(self.var / tau)
        p, (first, second) = special.expit(odds), above_zero(a)
        x, var = p * width * first, p * width**2 * (second + special.expit(-odds) * first**2)
        dtype = np.result_type(r, 1.0)
        return x.astype(dtype), var.astype(np.finfo(dtype).dtype)

    def sample(self, size: int | tuple[int, ...], rng: Seed = None, complex: bool = False) -> Array:
        rng = np.random.default_rng(rng)
        return np.abs(rng.normal(0, math.sqrt(self.var), size)) * (rng.random(size) < self.rho)

    def quadrature(self, noise_var: float, complex: bool = False) -> tuple[Array, Array]:
        tau = noise_var / 2 if complex else noise_var
        total = self.var + tau
        r, dr = panels(np.zeros(2), np.sqrt([tau, total]))
        slab = 2 * normal_density(r, 0, total) * special.ndtr(r * math.sqrt(self.var / total / tau))
        weights = dr * ((1 - self.rho) * normal_density(r, 0, tau) + self.rho * slab)
        if not complex:
            return r, weights
        imag, share = np.polynomial.hermite_e.hermegauss(24)
        nodes = r[:, None] + 1j * math.sqrt(tau) * imag
        return nodes.ravel(), np.outer(weights, share / share.sum()).ravel()
