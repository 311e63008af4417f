"""State evolution: the error of each iteration, without running it."""

from dataclasses import dataclass

import numpy as np

from oamp._checks import count, variance
from oamp._types import Array
from oamp.channels.base import Channel, as_channel
from oamp.linear.eigenvalues import FILTERS
from oamp.methods import AMP, OAMP
from oamp.methods.generalised import check_method
from oamp.operators import as_operator
from oamp.operators.convert import MatrixLike
from oamp.priors import Denoiser, Prior, SoftThreshold
from oamp.priors.denoiser import PriorLike, as_prior
from oamp.theory.output import Output, prediction_error
from oamp.theory.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Prediction:
    """Mean squared errors per entry, one for each iteration."""

    mse: Array
    """Of the estimate."""
    tau2: Array
    """Of the denoiser's input: the paper's τ²."""
    v2: Array
    """Of the linear step's input: the paper's v²."""


def predict(
    A: MatrixLike | Spectrum,
    *,
    prior: PriorLike,
    noise_var: float | None = None,
    method: OAMP | AMP | None = None,
    iterations: int = 50,
    signal: Prior | None = None,
    complex: bool | None = None,
    channel: Channel | None = None,
) -> Prediction:
    """Predict the error of `oamp.solve` at each iteration, in the limit of a large problem.

    Parameters
    ----------
    A
        A matrix, an operator or a `Spectrum`.
    prior, noise_var, method
        As for `oamp.solve`. The prediction is of the undamped iteration, and of exact LMMSE for
        ``"cg"`` and ``"memory"``; these change the path but not where it ends. AMP's holds for
        IID matrices only.
    signal
        The true law of x, if it is not ``prior``.
    complex
        Whether the problem is complex. By default it is if A or the prior is.
    channel
        One of `oamp.channels`, in place of Gaussian noise. It has no noise, flips or offset but
        those it is given. Without a channel, ``noise_var`` is required.

    Examples
    --------
    >>> import oamp
    >>> half = oamp.theory.Spectrum.iid(0.5)  # half as many measurements as unknowns
    >>> path = oamp.predict(half, prior=oamp.priors.BernoulliGaussian(0.1), noise_var=1e-4)
    >>> print(f"{path.mse[-1]:.0e}")
    1e-05

    Notes
    -----
    Equations (5) and (23) of Ma and Ping (2017): τ² = Φ(v²), then v² = Ψ(τ²).
    """
    prior, method = as_prior(prior), method or OAMP()
    if noise_var is None and channel is None:
        raise TypeError("predict needs noise_var, which may be zero, or a channel")
    noise_var = None if noise_var is None else variance(noise_var, "noise_var")
    iterations = count(iterations, "iterations")
    signal = prior if signal is None else as_prior(signal)
    if not isinstance(method, OAMP | AMP):
        raise TypeError(f"only oamp.OAMP() and oamp.AMP() have a state evolution, not {method!r}")
    if not signal.bayesian:
        raise ValueError(f"{type(signal).__name__} is no law for x; pass one as signal=")
    if not isinstance(A, Spectrum):
        A = as_operator(A)
    if complex is None:
        complex = not isinstance(A, Spectrum) and A.dtype.kind == "c"
    complex = complex or signal.is_complex or prior.is_complex
    spectrum = Spectrum.of(A)

    start = prior.mean if prior._has_moments else 0
    v = max(signal.power - abs(signal.mean) ** 2, 0) + abs(signal.mean - start) ** 2
    least, noise, output = 1e-30 * signal.power, noise_var or 0.0, None
    if channel is not None:
        if isinstance(method, AMP):
            raise ValueError(
                "a channel needs oamp.OAMP() here; on an IID matrix AMP ends where it does"
            )
        check_method(method)
        stretch = spectrum.gain / spectrum.ratio  # from x to Ax
        output = Output(as_channel(channel, noise_var), stretch * signal.power, complex)
        v = output.first(v * stretch) / stretch
        noise = output.noise(v * stretch)
    steps: list[tuple[float, float, float]] = []
    while len(steps) < iterations:
        if isinstance(method, AMP):
            tau = max(v / spectrum.ratio + noise / spectrum.gain, least)
            after = mse = denoiser_errors(prior, signal, tau, complex=complex)[0]
        else:
            linear = method.linear if method.linear in FILTERS else "lmmse"
            tau = max(float(spectrum.phi(v, noise, linear)), least)
            mse, after = denoiser_errors(prior, signal, tau, method.c, complex)
            if method.output is not None:
                mse = denoiser_errors(as_prior(method.output), signal, tau, complex=complex)[0]
        steps.append((mse, tau, v))
        heard = noise if output is None else output.noise(prediction_error(spectrum, v, noise))
        if abs(after - v) <= 1e-13 * v and abs(heard - noise) <= 1e-13 * noise:
            steps += [steps[-1]] * (iterations - len(steps))
        elif not after < 1e100 * signal.power:
            steps += [(np.inf, np.inf, np.inf)] * (iterations - len(steps))
        v, noise = after, heard
    return Prediction(*np.array(steps).T)


def denoiser_errors(
    prior: Prior, signal: Prior, tau: float, c: float | None = None, complex: bool = False
) -> tuple[float, float]:
    """The errors of a denoiser and of its divergence-free form on signal + noise: (38), (35)."""
    if prior == signal and c is None:
        mse = signal.mmse(tau, complex)
        return mse, mse / max(1 - mse / tau, 1e-15)
    # Given r, the truth has a known mean and variance; a sample of it has no variance.
    if isinstance(prior, Denoiser) or type(signal).quadrature is Prior.quadrature:
        truth, r = signal._observe(tau, complex)
        weights, floor = np.full(r.size, 1 / r.size), 0.0
    else:
        r, weights = signal.quadrature(tau, complex)
        truth, spread = signal.denoise(r, tau)
        floor = float(np.sum(weights * spread))
    if isinstance(prior, SoftThreshold):
        prior = prior.tuned(r, tau, weights)
    x, slope = prior.denoise(r, tau)

    def mean(a: Array, b: Array) -> float:
        return float(np.sum(weights * (a.conj() * b).real))

    # Stein's lemma gives the mean derivative from x itself, which is smoother than its slope.
    alpha = (
        mean(r - truth, x - truth) / tau + floor / tau if floor else np.sum(weights * slope) / tau
    )
    free = x - alpha * r
    if c is None:
        size = mean(free, free)
        c = (
            1 / (1 - min(alpha, 0.99))
            if prior.bayesian
            else mean(free, truth) / size
            if size
            else 0
        )
    return floor + mean(x - truth, x - truth), floor + mean(c * free - truth, c * free - truth)
