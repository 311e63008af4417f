"""The linear step for operators that treat frequencies unequally: each variance is a spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.message import Coloured, Fit, Message
from oamp.operators.fourier import LocalMean, fft, ifft

_LEAST_GAIN = 0.2  # weighting a frequency by more than its inverse makes the loop ring
_CAUTION = 0.7  # aliasing has heavier tails than Gaussian noise, so it counts this much more
_CG_STEPS = 3  # each solve resumes from the last
_RATIOS = (0.03, 10)  # assuming some noise lets a few CG steps do; assuming too much stalls
_NOISE_PERIOD = 3  # measuring the noise costs as much as a CG step, and it changes slowly
_OFFSET = 0.2  # keeps the preconditioner from amplifying the gaps between samples
_PROBING = 4  # after this many steps the gain changes slowly, and every other one measures it
_PROBE_DOUBT = 0.5  # a probed gain is noisy, so it is kept above this part of the diagonal's
_SLIGHT = 0.02  # fewer frequencies than this hide little of the error


class ColouredStep:
    """A `Linear` for one image, with estimates held as spectra and AᴴA of order one.

    A subclass holds A and y, and measures the noise if it is to be learnt.

    Notes
    -----
    The LMMSE step moves s by d and has the gain g(k). Then r = s + d / g is unbiased, its error
    has the spectrum |d|² (1 − g) / g², and that of s is the local mean of |d|² over g. For a
    noiseless mask on k-space g is the sampling density, as in VDAMP (Millard et al. 2020).
    """

    real = False
    width = 8
    """Spectra are averaged over this many frequencies each way."""
    unchecked: Array | float = 1.0
    """The frequencies, from 0 to 1, where no held-out data show the error of what is filled in."""

    def __init__(self, shape: tuple[int, ...], learns_noise: bool) -> None:
        self.local, self._learns_noise = LocalMean(shape, self.width), learns_noise
        self.noise_var = 0.0
        self.spectrum: Any = np.float32(np.inf)
        self.calls = 0

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        """The LMMSE correction to s, and its gain: the share of s's error that it removes near
        each frequency."""
        raise NotImplementedError

    def measure_noise(self, s: Array) -> float:
        raise NotImplementedError

    def ratio(self) -> Array:
        """What the next linear step takes for the noise variance over the spectrum of s's error."""
        return self.noise_var / (self.spectrum + 1e-20)

    def profile(self, error: Array) -> Array | None:
        """How precise each pixel of r is beside the others, given a sample of its error."""
        return None

    def error(self, x: Array, shown: float) -> float:
        """The error of the estimate x, of which its own spectra have ``shown`` only a part."""
        raise NotImplementedError

    def __call__(self, s: Message, z: Message) -> Fit:
        if not self._learns_noise:
            self.noise_var = z.var.item()
        elif self.calls % _NOISE_PERIOD == 0:
            self.noise_var = self.measure_noise(s.mean)
        ratio = np.clip(self.ratio(), *_RATIOS)
        move, gain = self.step(s.mean, ratio)
        self.calls += 1
        gain = np.clip(gain, 1e-20, 1)
        self.spectrum = self.local(squared(move)) / gain
        self.unmeasured = np.maximum(1 - gain * (1 + ratio), 0)
        x = s.mean + move
        mse = self.error(x, float(np.mean(self.spectrum * (1 - gain))))

        gain = np.maximum(gain, _LEAST_GAIN / (1 + ratio))
        unbiased = move * (1 / gain)
        error = unbiased * np.sqrt(
            (1 - gain) * (1 + _CAUTION * np.minimum(self.unmeasured, 1 - _LEAST_GAIN))
        )
        r = Coloured(s.mean + unbiased, squared(error), self.noise_var, self.profile(error))
        return Fit(r, np.full((1, 1), mse), np.full((1, 1), self.noise_var), x=x)

    @property
    def is_guessing(self) -> bool:
        """Whether the last error rests on a guess at detail that A does not measure."""
        return bool(np.mean(self.unmeasured * self.unchecked) > _SLIGHT)

    def image(self, spectrum: Array) -> Array:
        image = ifft(spectrum)
        return image.real if self.real else image


def white_probe(shape: tuple[int, ...], real: bool) -> Array:
    """A spectrum of unit magnitude and random phase, of a real image if ``real``."""
    parts = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    return np.exp(1j * np.angle(fft(parts[0] if real else parts[0] + 1j * parts[1])))


class ProbedStep:
    """The LMMSE step by conjugate gradients, with its gain measured on a random probe.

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
        self._least = _PROBE_DOUBT * np.minimum(local(diagonal), 1) + 1e-4
        # Each solution so far, with its product by AᴴA.
        self._states: Array = np.zeros((2, 2, *target.shape), target.dtype)
        if start is not None:
            self._states[:] = [(solution, normal(solution)) for solution, _ in start._states]

    def __call__(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        move = self._solve(self._states[0], self._targets[0] - self._normal(s), ratio)
        if self._calls < _PROBING or self._calls % 2:
            probed = self._solve(self._states[1], self._targets[1], ratio)
            self._gain = self._local((probed * self._probe.conj()).real) * (1 + ratio)
        self._calls += 1
        return move, np.maximum(self._gain, self._least) / (1 + ratio)

    def _solve(self, state: Array, target: Array, ratio: Array) -> Array:
        """Move ``state`` towards the solution of (AᴴA + ratio) k = target."""
        solution, product = state
        residual = target - product - ratio * solution
        scaling = 1 / (self._diagonal + ratio + _OFFSET)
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
