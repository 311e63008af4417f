"""The entry point for images."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count, fits_in_memory, numeric
from oamp._types import Array
from oamp.channels import Channel
from oamp.imaging.channels import under_channel
from oamp.imaging.fitting import ImageProblem
from oamp.imaging.noise import with_given_noise, with_learnt_noise
from oamp.linear.standard_form import noise_variances
from oamp.methods.run import Monitor
from oamp.operators import as_operator
from oamp.operators.convert import MatrixLike
from oamp.priors.patches import Effort, check_effort
from oamp.result import Result
from oamp.status import Step

_BYTES = 600  # of working memory for each pixel


def reconstruct(
    A: MatrixLike,
    y: ArrayLike,
    *,
    shape: tuple[int, ...],
    real: bool = False,
    effort: Effort = "normal",
    denoiser: Callable[[Array, float], Array] | None = None,
    noise_var: ArrayLike | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
    positive: bool = False,
    channel: Channel | None = None,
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
        E|n|²: one number, which may be zero, or one for each of the M measurements. By default it
        is learnt. Clear outliers are then set aside, noise that clearly grows with the reading is
        weighted, and the result's ``noise`` says so.
    max_iter
        The most iterations in all. By default each run may take 200.
    tol
        A run ends when x changes by less than this share of its norm. By default it ends when the
        change is small beside the estimated error.
    callback
        Called with each `Step`. Raising ``StopIteration`` ends the run.
    positive
        Whether the image is real and no pixel is negative.
    channel
        ``Poisson(link="identity")`` for photon counts, ``Poisson(offset)`` for counts of mean
        exp(Ax + offset), or ``Clipped()`` for a sensor that saturates.

    Returns
    -------
    Result
        ``x`` has the given shape, and the precision of y.

    Examples
    --------
    >>> import oamp
    >>> disc = 1.0 * (np.hypot(*np.mgrid[-32:32, -32:32]) < 20)
    >>> A = oamp.operators.PartialDCT(disc.shape, disc.size // 3, scramble=True)
    >>> result = reconstruct(A, A @ disc.ravel(), shape=disc.shape, positive=True)
    >>> bool(np.mean((result.x - disc) ** 2) < 1e-3)
    True
    """
    operator, y = as_operator(A), numeric(y, "y")
    shape = _checked_shape(shape, operator.shape, y.shape)
    check_effort(effort, denoiser)
    given = None if noise_var is None else noise_variances(noise_var, len(y))
    fits_in_memory(_BYTES * math.prod(shape), f"reconstructing an image of shape {shape}")
    monitor = Monitor(max_iter, tol, callback, np.asarray)
    problem = ImageProblem(operator, shape, real or positive, positive, effort, denoiser, monitor)
    if channel is not None:
        if isinstance(given, np.ndarray):
            raise ValueError("under a channel, noise_var must be one number")
        found = under_channel(problem, y, channel, given)
    elif given is None:
        found = with_learnt_noise(problem, y)
    else:
        found = with_given_noise(problem, y, given)
    found.result.status.warn(found.doubt)
    return found.result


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
