"""One reconstruction of an image, under Gaussian noise whose variances are known up to a factor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import squared
from oamp.imaging.coverage import Coverage
from oamp.imaging.positive import NonNegativeWavelets, non_negative
from oamp.imaging.structured import StructuredStep, structured_model
from oamp.imaging.view import View
from oamp.imaging.white import WhiteStep, white_model
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.methods.images import ImageModel
from oamp.methods.run import Monitor
from oamp.operators import Operator
from oamp.operators.derived import RealParts, scaled_columns, weighted_rows
from oamp.priors.denoiser import ProbedDenoiser
from oamp.priors.patches import Effort, denoise_patches
from oamp.priors.subbands import call_denoiser
from oamp.priors.wavelets import WaveletDenoiser
from oamp.restoration import restore
from oamp.result import Result
from oamp.status import Status

_EPS = float(np.finfo(np.float32).eps)  # the denoiser's precision
_MISFIT = 4  # twice the expected deviation is no accident
_UNSETTLED = 1e-6  # a misfit below this part of y's power is the stopping rule's, not a fault
_PER_COARSE = 15  # measurements for each coefficient of the coarsest band, which is not denoised
_NEARLY_REAL = 1e-4  # no image that is truly complex has so little imaginary power


@dataclass(frozen=True, eq=False)
class ImageFit:
    result: Result
    doubt: str
    """What a warning about the result should add to its status."""
    scatters: bool
    """Whether A spreads every pattern evenly over the measurements."""


@dataclass(frozen=True, eq=False)
class ImageProblem:
    """All that `oamp.imaging.reconstruct` was told, but for y and its noise."""

    A: Operator
    shape: tuple[int, ...]
    real: bool
    positive: bool
    effort: Effort
    denoiser: Callable[[Array, float], Array] | None
    monitor: Monitor

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.A, self.shape)

    def forward(self, image: Array) -> Array:
        """Ax, with a row for each column of y."""
        n = self.A.shape[1]
        return self.A.forward(
            np.ascontiguousarray(image.reshape(n, -1).T, np.result_type(image, float))
        )

    def fit(self, y: Array, noise_var: Numbers | None, kept: Array | None = None) -> ImageFit:
        """From y's ``kept`` rows. ``noise_var`` is a number, one for each row, or None to learn."""
        operator, y, noise_var, gains = self._whitened(y, noise_var, kept)
        parts = 1  # the real measurements that stand for one of the caller's
        if self.real and (np.iscomplexobj(y) or operator.dtype.kind == "c"):
            if operator.dtype.kind == "c":
                operator, y = RealParts(operator), np.concatenate([y.real, y.imag])
            y, parts = y.real, 2
        system = System(operator, reused=False)
        dtype = np.result_type(y, 1j if operator.dtype.kind == "c" else 1.0)
        wide = np.result_type(dtype, float)
        view = View(operator, self.shape, wide)

        # The iteration runs on an image of about unit size.
        to_x = operator.shape[0] / operator.shape[1] / system.gain
        peak = float(abs(y).max())
        scale = peak * (float(squared(y.astype(wide) / peak).mean()) * to_x) ** 0.5 if peak else 1.0
        if not 1e-150 < scale < 1e150:
            raise ValueError("the image is too large or small to square; scale y towards one")
        y = view.measurements(y.astype(wide) / scale)
        known = None if noise_var is None else noise_var / parts / scale**2
        problem = Problem(system, y.reshape(view.groups, -1), known, _EPS)
        model, prior = self._model(view, problem, scale)
        step = model.linear
        assert isinstance(step, WhiteStep | StructuredStep)

        def present(row: Array) -> Array:
            image = (view.image(step.image(row.reshape(view.shape))) * (scale * gains)).astype(
                dtype
            )
            return np.maximum(image, 0) if self.positive else image

        self.monitor.present = present
        result = restore(model, self.monitor, (scale * gains) ** 2, prior)

        doubt = ""
        misfit = squared(
            y - view.forward(view.planes(result.x.astype(wide) / (scale * gains)))
        ).mean()
        expected = step.noise + result.mse / np.mean((scale * gains) ** 2) / to_x
        if view.blind:
            doubt = " (A does not measure the mean of the image, which is left at zero)"
        elif misfit > _MISFIT * expected + _UNSETTLED * squared(y).mean():
            doubt = " (the image does not fit y)"
        elif operator.dtype.kind == "c" and _overfits_a_real_image(result):
            doubt = " (the image seems real, which makes mse too low; give real=True)"
        result = replace(
            result,
            noise_var=step.noise * parts * scale**2 if noise_var is None else noise_var,
            status=Status.UNRELIABLE if doubt and result.converged else result.status,
            mse_is_lower_bound=isinstance(step, StructuredStep) and step.is_guessing,
        )
        return ImageFit(result, doubt, isinstance(step, WhiteStep))

    def gains(self, variances: Array) -> Numbers:
        """The relative deviation of the noise at each pixel. The run is on x over these.

        Weights alone would make a blur strong in the dark and weak in the light, and the iteration
        needs it the same everywhere. These restore that, as Anscombe's square root does.
        """
        if not self.coverage.additive or self.denoiser is not None:
            return 1.0
        gains = np.sqrt(self.coverage.at_pixels(variances))
        return gains if len(self.shape) == 3 else gains[..., 0]

    def _whitened(
        self, y: Array, noise_var: Numbers | None, kept: Array | None
    ) -> tuple[Operator, Array, float | None, Numbers]:
        """An A and a y with white noise, its variance, and the `gains` from their image to x."""
        A, weights = self.A, np.ones(len(y)) if kept is None else 1.0 * kept
        gains: Numbers = 1.0
        if isinstance(noise_var, np.ndarray):
            if isinstance(gains := self.gains(noise_var), np.ndarray):
                A = scaled_columns(A, gains.ravel())
            weights, noise_var = weights * np.sqrt(noise_var.min() / noise_var), noise_var.min()
        if (weights != 1).any():
            A, y = weighted_rows(A, weights), (y.T * weights.astype(y.real.dtype)).T[weights > 0]
        return A, y, noise_var, gains

    def _model(self, view: View, problem: Problem, scale: float) -> tuple[ImageModel, Any]:
        """The iteration that suits A, and its denoiser: the caller's if there is one."""
        scatters, function = view.scatters(), self.denoiser
        m, n = problem.system.shape
        levels = max(math.ceil(math.log(_PER_COARSE * n / m, 4)), 3 if scatters else 4)
        wavelets = WaveletDenoiser(view.shape[1:], periodic=False, levels=levels)

        def denoise(planes: Array, variances: Array) -> Array:
            if function is not None:
                image, noise_var = view.image(planes), float(variances.max())
                return view.planes(call_denoiser(function, image, noise_var, scale))
            if self.effort == "high":
                return denoise_patches(wavelets, planes, variances)
            return wavelets(planes, variances * wavelets.shares)[0]

        def denoise_positive(planes: Array, variances: Array) -> Array:
            return non_negative(view, denoise(planes, variances))

        probed = ProbedDenoiser(denoise_positive if self.positive else denoise)
        prior = wavelets if function is None else function
        if scatters:
            return white_model(view, problem, probed), prior
        if function is not None or self.effort == "high":
            return structured_model(view, problem, probed), prior
        own = NonNegativeWavelets(wavelets, view) if self.positive else wavelets
        return structured_model(view, problem, own), prior


def _overfits_a_real_image(result: Result) -> bool:
    """Conjugate measurements of a real image repeat each other, and then agree misleadingly."""
    x = result.x.astype(complex)
    return bool(_MISFIT * result.mse < np.mean(x.imag**2) < _NEARLY_REAL * np.mean(x.real**2))
