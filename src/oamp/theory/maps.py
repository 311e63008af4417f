"""The two halves of state evolution, τ² = Φ(v²) and v² = Ψ(τ²), and the error of the output."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric, positive, variance
from oamp._types import Array, Numbers
from oamp.operators.convert import MatrixLike
from oamp.priors.denoiser import PriorLike, as_prior
from oamp.theory.arguments import as_law, elementwise
from oamp.theory.evolution import denoiser_errors
from oamp.theory.spectrum import Spectrum


def phi(
    A: MatrixLike | Spectrum,
    v2: ArrayLike,
    *,
    noise_var: float,
    linear: str | Callable[[Array, float], Array] = "lmmse",
) -> Numbers:
    """Φ(v²) of equation (32): the error after a de-correlated linear step.

    ``linear`` is ``"lmmse"``, which gives the optimal Φ*, ``"pinv"``, ``"mf"``, or a function
    ``g(singular_values, v2)`` that returns the singular values of any other Ŵ, at any scale.
    """
    spectrum, noise_var = Spectrum.of(A), variance(noise_var, "noise_var")
    values = np.sqrt(spectrum.eigenvalues)

    def at(v: float) -> Numbers:
        if not callable(linear):
            return spectrum.phi(v, noise_var, linear)
        response = numeric(linear(values.copy(), v), "what linear returned") / values
        if not (response * spectrum.eigenvalues) @ spectrum.weights:
            raise ValueError("linear gives tr(ŴA) = 0, which no scaling can de-correlate")
        return spectrum._decorrelate(response, v, noise_var)[1].item()

    return elementwise(at, v2, "v2")


def psi(
    prior: PriorLike,
    tau2: ArrayLike,
    *,
    signal: PriorLike | None = None,
    c: float | None = None,
    complex: bool = False,
) -> Numbers:
    """Ψ(τ²) of equation (35): the error after the divergence-free form of a denoiser.

    By default x follows ``prior`` and C is optimal, which gives Ψ*. ``signal`` is the law of x
    if it is not ``prior``.
    """
    return _error(1, prior, tau2, signal, c if c is None else positive(c, "c"), complex)


def mmse(
    prior: PriorLike, tau2: ArrayLike, *, signal: PriorLike | None = None, complex: bool = False
) -> Numbers:
    """The least error in estimating x from x plus Gaussian noise of variance τ².

    With ``signal``, it is instead the error of ``prior``'s denoiser when x follows that law:
    the paper's Ψᵒᵘᵗ.
    """
    return _error(0, prior, tau2, signal, None, complex)


def _error(
    which: int,
    prior: PriorLike,
    tau2: ArrayLike,
    signal: PriorLike | None,
    c: float | None,
    complex: bool,
) -> Numbers:
    prior = as_prior(prior)
    law = as_law(prior if signal is None else signal)
    complex = complex or law.is_complex or prior.is_complex

    def at(tau: float) -> float:
        return denoiser_errors(prior, law, tau or 1e-30 * law.power, c, complex)[which]

    return elementwise(at, tau2, "tau2")
