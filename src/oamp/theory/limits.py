"""How many measurements recovery takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # whose optimize is slow to import, and loads on first use
from numpy.typing import ArrayLike
from scipy.special import erfc, ndtr

from oamp._checks import positive
from oamp._types import Numbers
from oamp.channels.base import Channel, as_channel
from oamp.priors.denoiser import PriorLike
from oamp.theory.arguments import as_law, elementwise
from oamp.theory.evolution import predict
from oamp.theory.output import Output, Recovery
from oamp.theory.replica import NOISELESS, mmse_curve, scan
from oamp.theory.spectrum import Spectrum

_RATIOS = (1e-6, 1e6)
_RATIOS_UNDER_A_CHANNEL = (
    1e-6,
    1e4,
)  # by 1e6 mere signs leave an error too small to tell from none


def threshold(
    prior: PriorLike,
    *,
    complex: bool = False,
    channel: Channel | None = None,
    spectrum: Callable[[float], Spectrum] = Spectrum.iid,
) -> float:
    """The least M/N at which OAMP recovers x exactly from noiseless measurements.

    Under a ``channel`` it is infinite if there is none. It then depends on the matrix, which
    ``spectrum`` gives at each M/N, and which is scaled so that Ax has the power of x.

    Notes
    -----
    Without noise Φ*(v²) = (N/M − 1) v² whatever the singular values, so the error falls to
    zero exactly when M/N exceeds mmse(τ²)/τ² at every τ².
    """
    law = as_law(prior)
    mmse = mmse_curve(law, complex)

    def slope(log_tau2: float) -> float:
        return mmse(np.exp(log_tau2)) / np.exp(log_tau2)

    # mmse is at most the variance of x, so no peak lies above τ² = variance / (any slope).
    spread = law.power - abs(law.mean) ** 2
    if spread <= 1e-15 * law.power:
        return 0.0
    if channel is not None:
        output = Output(as_channel(channel), law.power, complex or law.is_complex)
        return _least_ratio(Recovery(output, mmse, spread, spectrum), _RATIOS_UNDER_A_CHANNEL)
    centre = np.log(spread)
    top = centre + 1 - np.log(max(slope(centre), NOISELESS))
    return float(min(scan(slope, centre + np.log(NOISELESS), top)[1].max(), 1))


def donoho_tanner(ratio: ArrayLike, *, nonnegative: bool = False, complex: bool = False) -> Numbers:
    """The largest K/M at which ℓ₁ minimisation recovers K non-zero entries, at M/N = ``ratio``.

    Notes
    -----
    Soft thresholding at z noise deviations has worst-case risk 1 + z² on a non-zero entry and
    T(z) on a zero. Recovery holds while the mean risk, at the best z, is below M/N.
    """
    if nonnegative and complex:
        raise ValueError("x cannot be both nonnegative and complex")

    def tail(z: float) -> float:
        if complex:
            return np.exp(-z * z) - np.sqrt(np.pi) * z * erfc(z)
        one_side = (1 + z * z) * ndtr(-z) - z * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return one_side if nonnegative else 2 * one_side

    def at(delta: float) -> float:
        if delta in (0, 1):
            return delta
        best = scipy.optimize.minimize_scalar(
            lambda z: (tail(z) / delta - 1) / (1 + z * z - tail(z)),
            bounds=(0, 2 + np.sqrt(-2 * np.log(delta))),
            options={"xatol": 1e-9},
        )
        return -best.fun

    return elementwise(at, ratio, "ratio", high=1)


def required_ratio(
    mse: float,
    *,
    noise_var: float | Callable[[float], float] | None = None,
    spectrum: Callable[[float], Spectrum] = Spectrum.iid,
    **options: Any,
) -> float:
    """The least M/N at which the predicted error is at most ``mse``; infinite if there is none.

    ``spectrum`` gives the matrix at each M/N. ``noise_var`` may depend on M/N too, as it does
    at a fixed SNR. The other options, ``prior`` among them, go to `predict`.
    """
    mse = positive(mse, "mse")

    def enough(ratio: float) -> bool:
        noise = noise_var(ratio) if callable(noise_var) else noise_var
        return bool(predict(spectrum(ratio), noise_var=noise, **options).mse[-1] <= mse)

    return _least_ratio(enough, _RATIOS)


def _least_ratio(enough: Callable[[float], bool], limits: tuple[float, float]) -> float:
    # Start from an ordinary size and widen, since a family may be costly or undefined far out.
    low = high = 0.75
    if enough(high):
        while enough(low := high / 2):
            if (high := low) < limits[0]:
                return 0.0
    else:
        while not enough(high := 2 * low):
            if (low := high) > limits[1]:
                return np.inf
    while high > low * (1 + 1e-5):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
