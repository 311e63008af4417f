"""The iteration for an image seen through any operator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from oamp.imaging.coloured import ColouredModel, ProbedStep, white_probe
from oamp.imaging.fourier import energy, fft, radius
from oamp.imaging.view import View
from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.result import Array


class WhiteModel:
    """OAMP with one variance for each group, for operators that scatter every pattern."""

    damping, momentum = 0.9, 0.0

    def __init__(self, view: View, problem: Problem, denoiser: Any) -> None:
        self._view, self._denoiser = view, denoiser
        # The linear step judges scales from y, so it sees the image without its brightness.
        self.start = view.brightness(problem.y.ravel())
        self._y = problem.y.ravel() - view.forward(self.start)
        problem = replace(problem, y=self._y.reshape(view.groups, -1))
        self._step = LinearStep(problem, "auto", "ml")
        self._v = problem.power
        spectrum = self._step.resolvent.spectrum
        # The mean square of the eigenvalues of AAᴴ, over their squared mean.
        unevenness = spectrum.ratio * spectrum.weights @ spectrum.eigenvalues**2 / spectrum.gain**2
        self._tall = spectrum.ratio > 1
        self._judges_noise = problem.noise_var is None and unevenness < 1.1

    @property
    def noise(self) -> float:
        return float(np.mean(self._step.noise_var))

    def release(self) -> bool:
        return False

    def image(self, x: Array) -> Array:
        return x

    def linear(self, s: Array) -> tuple[Array, float]:
        view, s = self._view, s - self.start
        if view.outlier:  # the denoiser passes the mean unchanged, so its error must not reach r
            s = s + view.brightness(self._y - view.forward(s))
        rows, tau = self._step(view.rows(s), self._v.reshape(-1, 1))
        extrinsic = view.from_rows(rows) - s
        spread = self._mean(energy(extrinsic)) + 1e-30  # τ² + v, whatever the noise
        self._r = self.start + s + extrinsic
        self._tau = self._seen = tau[..., None]
        if self._judges_noise:
            # Where A's spectrum is flat, only the image can tell noise from unrecovered detail.
            # Its flat parts show τ², which is discounted here by their sampling error.
            single = self._r.astype(np.float32 if view.real else np.complex64)
            seen = self._mean(_finest(single)[:, _flattest(single)]).astype(float)
            self._seen = seen / (1 + 10 / rows.shape[1] ** 0.5)
            self._tau = np.maximum(self._tau, np.minimum(self._seen, spread))
        gain = np.maximum(1 - self._tau / spread, 0.01)
        return self._r - (1 - gain) * extrinsic, float(np.mean(gain * self._tau))

    def denoise(self) -> Array:
        x, slopes = self._denoiser(self._r, self._tau[:, 0])
        alpha = np.minimum(self._mean(slopes), 0.98)
        s = (x - alpha * self._r) / (1 - alpha)
        # The errors of s and r are orthogonal, so their distance gives v.
        self._v = np.maximum(self._mean(energy(s - self._r)) - self._seen, 0.01 * self._tau)
        if self._tall:  # v is lost beside τ² here, and too low a guess would be blamed on noise
            self._v = np.maximum(self._v, self._tau * alpha / (1 - alpha))
        return s

    def _mean(self, planes: Array) -> Array:
        """The mean over each group's planes, shaped to broadcast against them."""
        return planes.reshape(self._view.groups, 1, -1).mean(axis=-1, keepdims=True)


class StructuredModel(ColouredModel):
    """OAMP with spectra for variances, for blurs, masks, projections and the like."""

    # A local operator makes the divergence vary from place to place, so less of it is removed.
    width, least_ratio, most_divergence = 6, 0.03, 0.5

    def __init__(self, view: View, problem: Problem, denoiser: Any) -> None:
        self._view, self._y, self.real = view, problem.y.ravel(), view.real
        self.start = fft(view.brightness(self._y))
        probe = white_probe(view.shape, view.real)
        # The unit of AᴴA is its mean eigenvalue, with each weighted by its size.
        passed = fft(view.adjoint(view.forward(self.image(probe))))
        self._unit = float(energy(passed).sum() / np.vdot(probe, passed).real)
        known = problem.noise_var
        super().__init__(denoiser, None if known is None else known / self._unit)
        diagonal = np.maximum(self.local((passed * probe.conj()).real), 0) / self._unit
        # Noise at frequencies that A barely passes builds up in s, where the residual misses it.
        self.amplification = denoiser.variances(diagonal / (diagonal + 0.05) ** 2)
        target = fft(view.adjoint(self._y)) / self._unit
        self._solver = ProbedStep(self._normal, target, diagonal, self.local, real=view.real)
        noise = np.random.default_rng(0).choice([-1.0, 1.0], len(self._y))
        self._reference = _finest(view.adjoint(noise.astype(self._y.dtype))) * self._unit
        self._radius = radius(view.shape[1:])

    @property
    def noise(self) -> float:
        return self.noise_var * self._unit

    def _normal(self, k: Array) -> Array:
        return fft(self._view.adjoint(self._view.forward(self.image(k)))) / self._unit

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        return self._solver(s, ratio)

    def ratio(self) -> Array:
        """A step that knows the error's colour interpolates, so some noise is always assumed.

        Regular sampling cannot tell a frequency from its alias, and the measured spectrum would
        drift between them. So it is blended with a photograph's 1/f², and soon fixed.
        """
        photograph = (4 * self._radius + 0.01) ** 2
        if not self.calls:
            self._ratio = photograph
        elif self.calls < 10:
            measured = (self.noise_var + 0.3 * self.spectrum.mean()) / (self.spectrum + 1e-20)
            self._ratio = measured**0.6 * photograph**0.4
        return self._ratio

    def measure_noise(self, s: Array) -> float:
        """The residual's finest detail where the image is flat, over what unit noise gives.

        That misses noise which s has fitted, so it is kept above the last estimate's misfit.
        """
        image = self.image(s)
        back = self._view.adjoint(self._y - self._view.forward(image))
        flat = _flattest(image if self.calls else back)
        noise = _finest(back)[:, flat].sum() / (self._reference[:, flat].sum() + 1e-300)
        if self.calls:
            misfit = energy(self._y - self._view.forward(self.image(self._x))).mean()
            noise = max(noise, misfit / self._unit)
        return float(noise)

    def linear(self, s: Array) -> tuple[Array, float]:
        """The residual cannot show all the error, so detail that was filled in counts too."""
        x, mse = super().linear(s)
        self._x: Array = x
        filled = energy(x) * self.unmeasured * np.minimum(self._radius / 0.35, 1) ** 2
        return x, max(mse, float(filled.mean()))


def _finest(planes: Array) -> Array:
    """The energy of the highest frequencies at each pixel: one, for white noise of unit power."""
    for axis in (-2, -1):
        if planes.shape[axis] > 2:
            planes = (np.roll(planes, 1, axis) + np.roll(planes, -1, axis) - 2 * planes) / 6**0.5
    return energy(planes)


def _flattest(planes: Array) -> Array:
    """The third of the pixels with least detail, judged at frequencies below `_finest`'s."""
    for axis in (-2, -1):
        planes = np.roll(planes, 1, axis) + np.roll(planes, -1, axis) + 2 * planes
    detail = sum(energy(np.roll(planes, 1, axis) - np.roll(planes, -1, axis)) for axis in (-2, -1))
    detail = uniform_filter(np.mean(detail, axis=0), 5, mode="wrap")
    return detail <= np.quantile(detail.ravel()[:: 1 + detail.size // 4000], 1 / 3)
