"""Images from counts or from a sensor that saturates, by a few fits under Gaussian noise."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp.channels import Channel, Clipped, Poisson
from oamp.channels.base import as_channel
from oamp.imaging.fitting import ImageFit, ImageProblem
from oamp.imaging.noise import with_estimated

_ACTIVE_SETS = 3  # fits in which saturated readings may be taken back


def under_channel(
    problem: ImageProblem, y: Array, channel: Channel, noise_var: float | None
) -> ImageFit:
    channel = as_channel(channel, noise_var)
    if not isinstance(channel, Poisson | Clipped):
        raise ValueError(
            f"an image takes the channels Poisson and Clipped, not {type(channel).__name__}; "
            "outliers are set aside without one, and oamp.solve takes any channel"
        )
    if problem.A.dtype.kind == "c" or np.iscomplexobj(y):
        raise ValueError("under a channel, an image needs a real A and a real y")
    rows = channel._read(y.reshape(len(y), -1).T.astype(float), complex=False)
    if isinstance(channel, Poisson):
        channel = replace(channel, offset=channel.offset or 0.0, noise_var=channel.noise_var or 0.0)
        fit = _from_counts(problem, y, channel)
    else:
        limits = channel._first(rows.reshape(1, -1), np.ones((1, 1)))
        limits.pop("noise_var", None)
        channel = channel._learnt(limits, 0)
        fit = _from_clipped(problem, y, rows, channel)
        channel = replace(channel, noise_var=float(fit.result.noise_var))
    result = replace(fit.result, channel=channel, noise_var=channel.noise_var or 0.0)
    return replace(fit, result=result)


def _from_counts(problem: ImageProblem, y: Array, channel: Poisson) -> ImageFit:
    """Weighted least squares. Channels of one measurement share its mean variance."""
    counts, offset, extra = y.reshape(len(y), -1).mean(axis=1), channel.offset, channel.noise_var
    assert offset is not None and extra is not None
    if channel.link == "log":
        return problem.fit(np.log(y + 0.5) - offset, 1 / (counts + 0.5) + extra)
    if not counts.any():
        raise ValueError("every count is zero, so there is no image to find")
    # A count is no estimate of its own variance, since a zero would pass for exact.
    fit = with_estimated(problem, y - offset, problem.coverage.smoothed(counts) + extra)
    if not problem.monitor.budget:
        return fit
    means = np.maximum(problem.forward(fit.result.x).mean(axis=0) + offset, 0)
    return with_estimated(problem, y - offset, means + extra) if means.any() else fit


def _from_clipped(problem: ImageProblem, y: Array, rows: Array, channel: Clipped) -> ImageFit:
    """A saturated reading is left out, unless the fit then falls short of its limit."""
    low, high = channel._limits
    side = (rows >= high).astype(int) - (rows <= low)
    kept = ~side.any(axis=0)
    if not kept.any():
        raise ValueError("every measurement is saturated")
    for _ in range(_ACTIVE_SETS):
        fit = problem.fit(y, channel.noise_var, kept)
        short = side * (rows - problem.forward(fit.result.x)) > np.sqrt(fit.result.noise_var)
        if not ((short.any(axis=0) & ~kept).any() and problem.monitor.budget):
            break
        kept = kept | short.any(axis=0)
    return fit
