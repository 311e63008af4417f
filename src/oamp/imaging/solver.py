"""The entry point for images."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from oamp._checks import count, fits_in_memory, numeric, variance
from oamp.imaging.fourier import energy
from oamp.imaging.loop import iterate
from oamp.imaging.models import StructuredModel, WhiteModel
from oamp.imaging.probed import ProbedDenoiser
from oamp.imaging.view import EachChannel, View
from oamp.imaging.wavelets import WaveletDenoiser
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.operators import Operator, as_operator
from oamp.result import Array, Result, Status, Step

_EPS = float(np.finfo(np.float32).eps)  # the denoiser's precision


def reconstruct(
    A: Any,
    y: Any,
    *,
    shape: tuple[int, ...],
    denoiser: Callable[[Array, float], Array] | None = None,
    noise_var: float | None = None,
    max_iter: int = 200,
    tol: float | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> Result:
    """Recover an image x from y = A x.ravel() + n.

    Parameters
    ----------
    A
        An array, a SciPy sparse matrix, a SciPy or PyLops operator, or one of `oamp.operators`.
    y
        Shape (M,), or (M, channels) if A has h·w columns and measures each channel alike.
    shape
        (h, w) or (h, w, channels). The image is complex if A or y is.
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
    operator, y, shape = _matched(as_operator(A), numeric(y, "y"), shape)
    if denoiser is not None and not callable(denoiser):
        raise TypeError(f"denoiser must be a function f(image, noise_var), not {denoiser!r}")
    fits_in_memory(600 * math.prod(shape), f"reconstructing an image of shape {shape}")
    system = System(operator, reused=False)
    dtype = np.result_type(y, 1j if operator.dtype.kind == "c" else 1.0)
    y = y.astype(np.result_type(dtype, float))

    # The iteration runs on an image of about unit size.
    peak = float(abs(y).max()) or 1.0
    scale = peak * float(Problem(system, y[None] / peak, None, _EPS).power.item()) ** 0.5
    if not 1e-150 < scale < 1e150:
        raise ValueError("the image is too large or small to square; scale y towards one")
    known = None if noise_var is None else variance(noise_var, "noise_var") / scale**2
    problem = Problem(system, y[None] / scale, known, _EPS)
    view = View(operator, shape, y.dtype)
    wavelets = WaveletDenoiser(shape[:2], periodic=False)
    model = _model(view, problem, wavelets, denoiser, scale)
    result = iterate(
        model,
        model.start,
        present=lambda x: (view.image(model.image(x)) * scale).astype(dtype),
        units=scale**2,
        max_iter=max_iter,
        tol=tol,
        callback=callback,
    )

    doubt = ""
    misfit = float(energy(problem.residual(result.x.reshape(1, -1) / np.float64(scale))).mean())
    allowed = model.noise + result.mse / scale**2 * system.gain * result.x.size / len(y)
    if view.blind:
        doubt = " (A does not measure the mean of the image, which is left at zero)"
    elif misfit > 4 * allowed + 1e-8 * problem.level.item():
        doubt = " (the image does not fit y)"
    result = replace(
        result,
        prior=wavelets if denoiser is None else denoiser,
        noise_var=model.noise * scale**2 if noise_var is None else float(noise_var),
        status=Status.UNRELIABLE if doubt and result.converged else result.status,
    )
    result.status.warn(doubt)
    return result


def _model(
    view: View, problem: Problem, wavelets: WaveletDenoiser, function: Any, scale: float
) -> WhiteModel | StructuredModel:
    """The iteration that suits A, with the caller's denoiser if there is one."""

    def denoise(planes: Array, noise_var: float) -> Array:
        if function is None:
            return wavelets(planes, noise_var * wavelets.shares)[0]
        image = view.image(planes) * scale
        estimate = np.asarray(function(image, noise_var * scale**2))
        if estimate.shape != image.shape or (view.real and np.iscomplexobj(estimate)):
            raise ValueError(
                f"the denoiser returned {estimate.dtype} of shape {estimate.shape} "
                f"for an image of {image.dtype} and shape {image.shape}"
            )
        return view.planes(estimate) / scale

    probed = ProbedDenoiser(denoise, wavelets.shape)
    if view.scatters():
        return WhiteModel(view, problem, probed)
    return StructuredModel(view, problem, wavelets if function is None else probed)


def _matched(A: Operator, y: Array, shape: Any) -> tuple[Operator, Array, tuple[int, ...]]:
    """A as an operator on the whole flat image, with y flat to match."""
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must be (h, w) or (h, w, channels), not {shape!r}")
    shape = tuple(count(side, "each side of shape") for side in shape)
    if len(shape) == 3 and shape[2] > max(4, shape[0]):
        raise ValueError(f"shape is {shape}, but the channels must come last")
    m, n = A.shape
    if y.ndim not in (1, 2) or len(y) != m:
        raise ValueError(f"A has {m} rows, so y must have shape ({m},), not {y.shape}")
    columns = y.size // m
    if n * columns == math.prod(shape) and (columns == 1 or shape[2:] == (columns,)):
        return A if columns == 1 else EachChannel(A, columns), y.ravel(), shape
    if n == shape[0] * shape[1]:
        raise ValueError(
            f"A measures one channel, so y needs a column for each channel of shape {shape}, "
            f"but has {columns}"
        )
    if columns > 1 and n == math.prod(shape):
        raise ValueError(f"A measures the whole image, so y must be ({m},), not {y.shape}")
    raise ValueError(f"A has {n} columns, but an image of shape {shape} has {math.prod(shape)}")
