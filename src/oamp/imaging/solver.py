"""The entry point for images."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count, fits_in_memory, numeric, variance
from oamp._types import Array
from oamp._vectors import squared
from oamp.imaging.structured import StructuredStep, structured_model
from oamp.imaging.view import View
from oamp.imaging.white import WhiteStep, white_model
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.methods.images import ImageModel
from oamp.methods.run import Monitor
from oamp.operators import as_operator
from oamp.operators.convert import MatrixLike
from oamp.operators.derived import RealParts
from oamp.priors.denoiser import ProbedDenoiser
from oamp.priors.patches import Effort, check_effort, denoise_patches
from oamp.priors.subbands import call_denoiser
from oamp.priors.wavelets import WaveletDenoiser
from oamp.restoration import restore
from oamp.result import Result
from oamp.status import Status, Step

_EPS = float(np.finfo(np.float32).eps)  # the denoiser's precision
_BYTES = 600  # of working memory for each pixel
_MISFIT = 4  # twice the expected deviation is no accident
_EXACT = 1e-6  # a misfit below this part of y's power is the stopping rule's, not a fault
_PER_COARSE = 15  # measurements for each coefficient of the coarsest band, which is not denoised
_NEARLY_REAL = 1e-4  # no image that is truly complex has so little imaginary power


def reconstruct(
    A: MatrixLike,
    y: ArrayLike,
    *,
    shape: tuple[int, ...],
    real: bool = False,
    effort: Effort = "normal",
    denoiser: Callable[[Array, float], Array] | None = None,
    noise_var: float | None = None,
    max_iter: int = 200,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Recover an image x from y = A x.ravel() + n.

    Parameters
    ----------
    A
        An array, a SciPy sparse matrix, a SciPy or PyLops operator, or one of `oamp.operators`.
    y
        Shape (M,), or (M, channels) if A has h·w columns and measures each channel alike.
    shape
        (h, w) or (h, w, channels).
    real
        Whether the image is real although A or y is complex. Otherwise it is then complex.
    effort
        ``"high"`` adds a non-local denoiser, which is slower and better on texture.
    denoiser
        A deterministic ``f(image, noise_var)`` for white Gaussian noise. The default shrinks
        shift-invariant wavelets under a prior that it learns.
    noise_var
        E|n|² for each measurement; it may be zero. By default it is estimated.
    max_iter, tol
        The run ends when x changes by less than ``tol`` of its norm. By default it ends when
        the change is small beside the estimated error.
    callback
        Called with each `Step`. Raising ``StopIteration`` ends the run.

    Returns
    -------
    Result
        ``x`` has the given shape, and the precision of y.
    """
    operator, y = as_operator(A), numeric(y, "y")
    shape = _checked_shape(shape, operator.shape, y.shape)
    check_effort(effort, denoiser)
    if noise_var is not None:
        noise_var = variance(noise_var, "noise_var")
    fits_in_memory(_BYTES * math.prod(shape), f"reconstructing an image of shape {shape}")
    if real and (np.iscomplexobj(y) or operator.dtype.kind == "c"):
        if operator.dtype.kind == "c":
            operator, y = RealParts(operator), np.concatenate([y.real, y.imag])
        y, parts = y.real, 2
    else:
        parts = 1  # the real measurements that stand for one of the caller's
    system = System(operator, reused=False)
    dtype = np.result_type(y, 1j if operator.dtype.kind == "c" else 1.0)
    wide = np.result_type(dtype, float)
    view = View(operator, shape, wide)

    # The iteration runs on an image of about unit size.
    to_x = operator.shape[0] / operator.shape[1] / system.gain
    peak = float(abs(y).max())
    scale = peak * (float(squared(y.astype(wide) / peak).mean()) * to_x) ** 0.5 if peak else 1.0
    if not 1e-150 < scale < 1e150:
        raise ValueError("the image is too large or small to square; scale y towards one")
    y = view.measurements(y.astype(wide) / scale)
    known = None if noise_var is None else noise_var / parts / scale**2
    problem = Problem(system, y.reshape(view.groups, -1), known, _EPS)
    model, prior = _model(view, problem, effort, denoiser, scale)
    step = model.linear
    assert isinstance(step, WhiteStep | StructuredStep)

    def present(row: Array) -> Array:
        return (view.image(step.image(row.reshape(view.shape))) * scale).astype(dtype)

    result = restore(model, Monitor(max_iter, tol, callback, present), scale**2, prior)

    doubt = ""
    misfit = squared(y - view.forward(view.planes(result.x.astype(wide) / scale))).mean()
    expected = step.noise + result.mse / scale**2 / to_x
    if view.blind:
        doubt = " (A does not measure the mean of the image, which is left at zero)"
    elif misfit > _MISFIT * expected + _EXACT * squared(y).mean():
        doubt = " (the image does not fit y)"
    elif operator.dtype.kind == "c" and _overfits_a_real_image(result):
        doubt = " (the image seems real, which makes mse too low; give real=True)"
    result = replace(
        result,
        noise_var=step.noise * parts * scale**2 if noise_var is None else noise_var,
        status=Status.UNRELIABLE if doubt and result.converged else result.status,
        mse_is_lower_bound=isinstance(step, StructuredStep) and step.is_guessing,
    )
    result.status.warn(doubt)
    return result


def _model(
    view: View, problem: Problem, effort: Effort, function: Any, scale: float
) -> tuple[ImageModel, Any]:
    """The iteration that suits A, and its denoiser: the caller's if there is one."""
    scatters = view.scatters()
    m, n = problem.system.shape
    levels = max(math.ceil(math.log(_PER_COARSE * n / m, 4)), 3 if scatters else 4)
    wavelets = WaveletDenoiser(view.shape[1:], periodic=False, levels=levels)

    def denoise(planes: Array, variances: Array) -> Array:
        if function is not None:
            image, noise_var = view.image(planes), float(variances.max())
            return view.planes(call_denoiser(function, image, noise_var, scale))
        if effort == "high":
            return denoise_patches(wavelets, planes, variances)
        return wavelets(planes, variances * wavelets.shares)[0]

    probed = ProbedDenoiser(denoise)
    prior = wavelets if function is None else function
    if scatters:
        return white_model(view, problem, probed), prior
    plain = function is None and effort == "normal"
    return structured_model(view, problem, wavelets if plain else probed), prior


def _overfits_a_real_image(result: Result) -> bool:
    """Conjugate measurements of a real image repeat each other, and then agree misleadingly."""
    x = result.x.astype(complex)
    return bool(_MISFIT * result.mse < np.mean(x.imag**2) < _NEARLY_REAL * np.mean(x.real**2))


def _checked_shape(shape: Any, of_A: tuple[int, int], of_y: tuple[int, ...]) -> tuple[int, ...]:
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must be (h, w) or (h, w, channels), not {shape!r}")
    shape = tuple(count(side, "each side of shape") for side in shape)
    if len(shape) == 3 and shape[2] > max(4, shape[0]):
        raise ValueError(f"shape is {shape}, but the channels must come last")
    m, n = of_A
    if len(of_y) not in (1, 2) or of_y[0] != m:
        raise ValueError(f"A has {m} rows, so y must have shape ({m},), not {of_y}")
    columns = math.prod(of_y[1:])
    if n * columns == math.prod(shape) and (columns == 1 or shape[2:] == (columns,)):
        return shape
    if n == shape[0] * shape[1]:
        raise ValueError(
            f"A measures one channel, so y needs a column for each channel of shape {shape}, "
            f"but has {columns}"
        )
    if n == math.prod(shape):
        raise ValueError(f"A measures the whole image, so y must be ({m},), not {of_y}")
    raise ValueError(f"A has {n} columns, but an image of shape {shape} has {math.prod(shape)}")
