"""The linear step for operators that treat frequencies unequally: each variance is a spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.message import Coloured, Fit, Message
from oamp.operators.fourier import LocalMean, fft, ifft

# Dividing a correction by a gain below this amplifies it so much that the iteration oscillates.
_LEAST_GAIN = 0.2
# Aliasing has heavier tails than Gaussian noise, so its variance is reported this much larger.
_ALIASING_MARGIN = 0.7
_CG_STEPS = 3  # of conjugate gradients in each iteration, which start from the last solution
# Limits on the noise variance over the error's spectrum, which regularises the linear solve. Below
# the first, a few steps would not converge; above the second, the estimate would stop moving.
_RATIO_RANGE = (0.03, 10)
_NOISE_PERIOD = 3  # iterations between measurements of the noise, which changes slowly
_PRECONDITIONER_FLOOR = 0.2  # added to the diagonal, or unmeasured frequencies would be amplified
_FULLY_PROBED = 4  # iterations that all measure the gain; after them, every second one does
_LEAST_PROBED_GAIN = 0.5  # of the gain that the diagonal predicts, since a probed one is noisy
_FEW_UNCHECKED = 0.02  # a smaller share of the frequencies cannot hide much of the error


class ColouredStep:
    """A `Linear` for one image, with estimates held as spectra and AᴴA of order one.

    A subclass holds A and y, and measures the noise if it is to be learnt. Spectra are
    (..., h, w), in FFT order.

    Notes
    -----
    The step is given an estimate s. The linear minimum mean-square error (LMMSE) estimate is
    s + d, and removes the share g(k) of s's error near each frequency k: its gain. The message to
    the denoiser, r = s + d / g, is then unbiased. Its error has the power spectrum
    |d|² (1 − g) / g², and that of s is the local mean of |d|² over g. For a noiseless mask on
    k-space, g is the sampling density, and this is the step of variable-density approximate
    message passing (VDAMP; Millard et al. 2020).
    """

    real = False
    width = 8
    """Spectra are averaged over this many frequencies each way."""
    unchecked: Array | float = 1.0
    """For each frequency, 0 if held-out data show the error of its estimate, and 1 if none do."""

    def __init__(self, shape: tuple[int, ...], learns_noise: bool) -> None:
        self.local, self._learns_noise = LocalMean(shape, self.width), learns_noise
        self.noise_var = 0.0
        self.spectrum: Any = np.float32(np.inf)
        """The power spectrum of the error of s, which is unknown at first."""
        self.calls = 0

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        """The LMMSE correction d to s, and its gain g, for this `ratio`."""
        raise NotImplementedError

    def measure_noise(self, s: Array) -> float:
        """The noise variance of one measurement, as the residual of s shows it."""
        raise NotImplementedError

    def pooled(self, power: Array) -> Array:
        """The mean of a power spectrum over any images that are taken to share it."""
        return power

    def ratio(self) -> Array:
        """The noise variance over the spectrum of s's error, which regularises the next step."""
        return self.noise_var / (self.spectrum + 1e-20)

    def profile(self, error: Array) -> Array | None:
        """Each pixel's relative precision in r, given a sample of r's error; None if all equal."""
        return None

    def error(self, x: Array, shown: float) -> float:
        """The mean squared error of the estimate x.

        ``shown`` is the part that the step's spectra account for. They miss what A cannot see.
        """
        raise NotImplementedError

    def __call__(self, s: Message, z: Message) -> Fit:
        if not self._learns_noise:
            self.noise_var = z.var.item()
        elif self.calls % _NOISE_PERIOD == 0:
            self.noise_var = self.measure_noise(s.mean)
        ratio = np.clip(self.ratio(), *_RATIO_RANGE)
        move, gain = self.step(s.mean, ratio)
        self.calls += 1
        gain = np.clip(gain, 1e-20, 1)
        self.spectrum = self.local(self.pooled(squared(move))) / gain
        # The share of each frequency that the step would leave even without noise.
        self.unmeasured = np.maximum(1 - gain * (1 + ratio), 0)
        x = s.mean + move
        mse = self.error(x, float(np.mean(self.spectrum * (1 - gain))))

        gain = np.maximum(gain, _LEAST_GAIN / (1 + ratio))
        unbiased = move * (1 / gain)
        error = unbiased * np.sqrt(
            (1 - gain) * (1 + _ALIASING_MARGIN * np.minimum(self.unmeasured, 1 - _LEAST_GAIN))
        )
        r = Coloured(s.mean + unbiased, squared(error), self.noise_var, self.profile(error))
        return Fit(r, np.full((1, 1), mse), np.full((1, 1), self.noise_var), x=x)

    @property
    def is_guessing(self) -> bool:
        """Whether the last error rests on a guess at detail that A does not measure."""
        return bool(np.mean(self.unmeasured * self.unchecked) > _FEW_UNCHECKED)

    def image(self, spectrum: Array) -> Array:
        image = ifft(spectrum)
        return image.real if self.real else image


def white_probe(shape: tuple[int, ...], real: bool) -> Array:
    """A spectrum of unit magnitude and random phase, of a real image if ``real``."""
    parts = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    return np.exp(1j * np.angle(fft(parts[0] if real else parts[0] + 1j * parts[1])))


class ProbedStep:
    """The LMMSE step by conjugate gradients, with its gain measured on a random probe.

    The gain is the local mean of the diagonal of (AᴴA + ratio)⁻¹AᴴA, which a probe of random
    phases estimates without the matrix (Hutchinson 1989).

    ``normal`` applies AᴴA to a spectrum, ``target`` is that of Aᴴy, and ``diagonal`` is roughly
    the diagonal of ``normal``. The solves resume from those of ``start``.
    """

    def __init__(
        self,
        normal: Callable[[Array], Array],
        target: Array,
        diagonal: Array,
        local: LocalMean,
        *,
        real: bool = False,
        start: ProbedStep | None = None,
    ) -> None:
        self._normal, self._diagonal, self._local = normal, diagonal, local
        self._calls = 0
        self._probe = white_probe(target.shape, real)
        self._targets = target, normal(self._probe)
        self._least = _LEAST_PROBED_GAIN * np.minimum(local(diagonal), 1) + 1e-4
        # For the correction and for the probe: the solution so far, and its product by AᴴA.
        self._states: Array = np.zeros((2, 2, *target.shape), target.dtype)
        if start is not None:
            self._states[:] = [(solution, normal(solution)) for solution, _ in start._states]

    def __call__(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        move = self._solve(self._states[0], self._targets[0] - self._normal(s), ratio)
        if self._calls < _FULLY_PROBED or self._calls % 2:
            probed = self._solve(self._states[1], self._targets[1], ratio)
            self._gain = self._local((probed * self._probe.conj()).real) * (1 + ratio)
        self._calls += 1
        return move, np.maximum(self._gain, self._least) / (1 + ratio)

    def _solve(self, state: Array, target: Array, ratio: Array) -> Array:
        """Move ``state`` towards the solution of (AᴴA + ratio) k = target."""
        solution, product = state
        residual = target - product - ratio * solution
        scaling = 1 / (self._diagonal + ratio + _PRECONDITIONER_FLOOR)
        direction, last = np.zeros_like(solution), 1.0
        for _ in range(_CG_STEPS):
            scaled = residual * scaling
            size = float(np.vdot(residual, scaled).real)
            if size < 1e-20:
                break
            direction, last = scaled + size / last * direction, size
            normal = self._normal(direction)
            moved = normal + ratio * direction
            length = size / float(np.vdot(direction, moved).real)
            solution += length * direction
            product += length * normal
            residual -= length * moved
        return solution
