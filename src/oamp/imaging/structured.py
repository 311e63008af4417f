"""An image behind a blur, a mask, projections or the like, where each variance is a spectrum."""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.imaging.flatness import finest, flattest
from oamp.imaging.view import View
from oamp.linear.coloured import ColouredStep, ProbedStep, white_probe
from oamp.linear.problem import Problem
from oamp.message import Message
from oamp.methods.images import ImageModel, Momentum
from oamp.operators.fourier import fft, radius
from oamp.priors.subbands import ImageDenoiser, Subbands

_STEEPEST = 0.5  # a local operator makes the slope vary from place to place, so less is removed
_BARELY = 0.05  # the eigenvalue of AᴴA, in its unit, below which noise is no longer amplified
# A photograph's noise-to-error ratio is (slope × frequency + offset)². It has this weight beside
# the measured one, which is fixed after a few iterations and assumes this much noise at least.
_SLOPE, _OFFSET, _PHOTOGRAPH = 4, 0.01, 0.4
_ADAPTING, _ASSUMED = 10, 0.3
_FINE = 0.3  # cycles per pixel, at which as much detail is wrong or missing as was filled in


def structured_model(view: View, problem: Problem, denoiser: ImageDenoiser) -> ImageModel:
    step = StructuredStep(view, problem)
    # Noise at frequencies that A barely passes builds up in s, where the residual misses it.
    amplification = denoiser.variances(step.diagonal / (step.diagonal + _BARELY) ** 2)
    site = Subbands(denoiser, real=view.real, steepest=_STEEPEST, amplification=amplification)
    s = Message(fft(view.brightness(problem.y.ravel())), problem.power)
    z = Message(problem.y, np.array((problem.noise_var or 0) / step.unit))
    return ImageModel(step, site, Momentum(), s, z)


class StructuredStep(ColouredStep):
    width = 6  # narrower than for k-space: the response of a blur falls steeply

    def __init__(self, view: View, problem: Problem) -> None:
        self._view, self._y, self.real = view, problem.y.ravel(), view.real
        probe = white_probe(view.shape, view.real)
        # The unit of AᴴA is its mean eigenvalue, with each weighted by its size.
        passed = fft(view.adjoint(view.forward(self.image(probe))))
        self.unit = float(squared(passed).sum() / np.vdot(probe, passed).real)
        super().__init__(view.shape[1:], problem.noise_var is None)
        self.diagonal = np.maximum(self.local((passed * probe.conj()).real), 0) / self.unit
        target = fft(view.adjoint(self._y)) / self.unit
        self._solver = ProbedStep(self._normal, target, self.diagonal, self.local, real=view.real)
        noise = np.random.default_rng(0).choice([-1.0, 1.0], len(self._y))
        self._reference = finest(view.adjoint(noise.astype(self._y.dtype))) * self.unit
        self._radius = radius(view.shape[1:])

    @property
    def noise(self) -> float:
        return self.noise_var * self.unit

    def _normal(self, k: Array) -> Array:
        return fft(self._view.adjoint(self._view.forward(self.image(k)))) / self.unit

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        return self._solver(s, ratio)

    def ratio(self) -> Array:
        """A step that knows the error's colour interpolates, so some noise is always assumed.

        Regular sampling cannot tell a frequency from its alias, and the measured spectrum would
        drift between them. So it is blended with a photograph's 1/f², and soon fixed.
        """
        photograph = (_SLOPE * self._radius + _OFFSET) ** 2
        if not self.calls:
            self._ratio = photograph
        elif self.calls < _ADAPTING:
            measured = (self.noise_var + _ASSUMED * self.spectrum.mean()) / (self.spectrum + 1e-20)
            self._ratio = measured ** (1 - _PHOTOGRAPH) * photograph**_PHOTOGRAPH
        return self._ratio

    def measure_noise(self, s: Array) -> float:
        """The residual's finest detail where the image is flat, over what unit noise gives.

        That misses noise which s has fitted, so it is kept above the last estimate's misfit.
        """
        image = self.image(s)
        back = self._view.adjoint(self._y - self._view.forward(image))
        flat = flattest(image if self.calls else back)
        noise = finest(back)[:, flat].sum() / (self._reference[:, flat].sum() + 1e-300)
        if self.calls:
            misfit = squared(self._y - self._view.forward(self.image(self._x))).mean()
            noise = max(noise, misfit / self.unit)
        return float(noise)

    def error(self, x: Array, shown: float) -> float:
        """The residual cannot show all the error, so detail that was filled in counts too."""
        self._x: Array = x
        filled = squared(x) * self.unmeasured * (self._radius / _FINE) ** 2
        return shown + float(filled.mean())
