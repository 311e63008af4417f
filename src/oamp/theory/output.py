"""State evolution on the side of z = Ax, for a channel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # whose optimize is slow to import, and loads on first use
from scipy.special import expit

from oamp.channels import Channel
from oamp.channels.site import FIRST_OVERLAP, bounded
from oamp.message import extrinsic_var
from oamp.theory.replica import NOISELESS, Curve
from oamp.theory.spectrum import Spectrum

# The errors at which recovery is tested, in log odds to z's power: close where bottlenecks lie,
# so that missing one's middle moves a threshold by under 3e-4.
_LOG_ODDS = np.append(np.arange(np.log(NOISELESS), -7, 0.5), np.arange(-7, 7, 0.1))


@dataclass(frozen=True)
class Output:
    """A channel on a z of this power."""

    channel: Channel
    power: float
    complex: bool

    def slope(self, tau: float) -> float:
        """The share of an error τ in p that y leaves."""
        return self.channel._mmse(self.power, min(tau, self.power), self.complex) / tau

    def noise(self, tau: float) -> float:
        """The variance of the message that the solver makes of y, if p's error is τ."""
        tau = max(tau, 1e-24 * self.power)
        return float(extrinsic_var(np.array(tau), bounded(self.slope(tau), tau / self.power)))

    def first(self, tau: float) -> float:
        """The first error of p. If y says nothing of z by itself, the start must say a little."""
        rng = np.random.default_rng(0)
        z = rng.standard_normal(64) + (1j * rng.standard_normal(64) if self.complex else 0)
        y = self.channel.sample(z * (self.power / (1 + self.complex)) ** 0.5, rng)
        told = np.abs(self.channel.denoise(y, 0 * z, self.power)[0]).max()
        return tau if told > 1e-6 * self.power**0.5 else min(tau, (1 - FIRST_OVERLAP) * self.power)


def prediction_error(spectrum: Spectrum, v: float, noise: float) -> float:
    """The error of the linear step's message p to z: Φ's twin."""
    seen = v * spectrum.eigenvalues
    passed = spectrum.weights @ (seen / (seen + noise))
    unused = max(spectrum.ratio - spectrum.weights.sum(), 0) + spectrum.weights @ (
        noise / (seen + noise)
    )
    return float(noise * passed / unused)


class Recovery:
    """Whether state evolution reaches no error at a given M/N, for x of variance ``spread``.

    Notes
    -----
    Every map of the iteration increases, so it stalls exactly if some state maps to one no
    better. Each error τ of p fixes a state: the channel's variance, and the v that gives τ back.
    """

    def __init__(
        self, output: Output, mmse: Curve, spread: float, spectrum: Callable[[float], Spectrum]
    ) -> None:
        self.mmse, self.spread, self._spectrum = mmse, spread, spectrum
        errors, first = output.power * expit(_LOG_ODDS), output.first(spread)
        self._errors = [*errors[errors < first], min(first, errors[-1])]
        self._slope = cache(output.slope)

    def __call__(self, ratio: float) -> bool:
        spectrum = self._spectrum(ratio)._with_unit_rows()
        for tau in self._errors:
            noise = extrinsic_var(np.asarray(tau), np.clip(self._slope(tau), 1e-12, 1 - 1e-12))
            if not self._passes(spectrum, tau, float(noise)):
                return False
        return True

    def _passes(self, spectrum: Spectrum, tau: float, noise: float) -> bool:
        def excess(log_v: float) -> float:
            return np.log(prediction_error(spectrum, np.exp(log_v), noise) / tau)

        top = np.log(self.spread)
        if excess(top) < 0:
            return True
        v = np.exp(scipy.optimize.brentq(excess, top - 100, top, xtol=1e-7))
        tau_x = float(spectrum.phi(v, noise))
        return self.mmse(tau_x) * (tau_x + v) < v * tau_x  # Ψ(τ²) < v
