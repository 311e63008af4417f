"""The two halves of state evolution, τ² = Φ(v²) and v² = Ψ(τ²), and the error of the output."""

from collections.abc import Callable
from typing import Any

import numpy as np

from oamp._checks import numeric, positive, variance
from oamp.linear.spectrum import Spectrum
from oamp.priors.denoiser import as_prior
from oamp.result import Array
from oamp.theory.arguments import as_law, elementwise
from oamp.theory.evolution import denoiser_errors


def phi(
    A: Any, v2: Any, *, noise_var: float, linear: str | Callable[[Array, float], Array] = "lmmse"
) -> Any:
    """Φ(v²) of equation (32): the error after a de-correlated linear step.

    ``linear`` is ``"lmmse"``, which gives the optimal Φ*, ``"pinv"``, ``"mf"``, or a function
    ``g(singular_values, v2)`` that returns the singular values of any other Ŵ, at any scale.
    """
    spectrum, noise_var = Spectrum.of(A), variance(noise_var, "noise_var")
    values = np.sqrt(spectrum.eigenvalues)

    def at(v: float) -> float:
        if not callable(linear):
            return spectrum.phi(v, noise_var, linear)
        response = numeric(linear(values.copy(), v), "what linear returned") / values
        if not (response * spectrum.eigenvalues) @ spectrum.weights:
            raise ValueError("linear gives tr(ŴA) = 0, which no scaling can de-correlate")
        return spectrum._decorrelate(response, v, noise_var)[1].item()

    return elementwise(at, v2, "v2")


def psi(
    prior: Any, tau2: Any, *, signal: Any = None, c: float | None = None, complex: bool = False
) -> Any:
    """Ψ(τ²) of equation (35): the error after the divergence-free form of a denoiser.

    By default x follows ``prior`` and C is optimal, which gives Ψ*. ``signal`` is the law of x
    if it is not ``prior``.
    """
    return _error(1, prior, tau2, signal, c if c is None else positive(c, "c"), complex)


def mmse(prior: Any, tau2: Any, *, signal: Any = None, complex: bool = False) -> Any:
    """The least error in estimating x from x plus Gaussian noise of variance τ².

    With ``signal``, it is instead the error of ``prior``'s denoiser when x follows that law:
    the paper's Ψᵒᵘᵗ.
    """
    return _error(0, prior, tau2, signal, None, complex)


def _error(which: int, prior: Any, tau2: Any, signal: Any, c: float | None, complex: bool) -> Any:
    prior = as_prior(prior)
    law = as_law(prior if signal is None else signal)
    complex = complex or law.is_complex or prior.is_complex

    def at(tau: float) -> float:
        return denoiser_errors(prior, law, tau or 1e-30 * law.power, c, complex)[which]

    return elementwise(at, tau2, "tau2")
