"""Warnings that y did not arise as a run assumed, which name what to try instead."""

from collections.abc import Callable

import numpy as np

from oamp._types import Array
from oamp.channels import Quantised
from oamp.channels.noisy import parts

_LOOKED_AT = 16  # rows of a batch: a limit of the instrument is in all of them
_TIES = 3  # a limit is reached this many times more often than any other value
_FEWEST_VALUES = 20
_BEYOND_ZERO = 0.5  # how far the fit passes a limit at zero, in deviations of the residual


def saturation_advice(y: Array, inexact: Array, fitted: Callable[[int], Array]) -> str:
    """Advice if a row of the (K, M) batch y looks like signs or is clipped, or else nothing.

    Only the ``inexact`` rows count. ``fitted`` gives a row's Ax, and is seldom called.
    """
    y = parts(y[:_LOOKED_AT])
    at_low = np.count_nonzero(y == np.minimum.reduce(y, axis=1, keepdims=True))
    at_high = np.count_nonzero(y == np.maximum.reduce(y, axis=1, keepdims=True))
    if max(at_low, at_high) < len(y) + _TIES - 1:
        return ""
    rows = np.flatnonzero(inexact[:_LOOKED_AT]).tolist()
    return next(filter(None, (_saturation(y[k], parts(fitted(k))) for k in rows)), "")


def _saturation(y: Array, fitted: Array) -> str:
    values, counts = np.unique(y, return_counts=True)
    low, high = values[0], values[-1]
    if len(values) == 2 and len(y) >= _FEWEST_VALUES and (low == -high or (low, high) == (0, 1)):
        return "y has only two values; try channel=oamp.channels.Sign(), or --channel sign"
    ends = [k for k in (0, -1) if counts[k] >= _TIES * counts[1:-1].max(initial=1)]
    # Counts and the rows of a sparse A give zeros too, but there the fit does not go past them.
    if len(fitted) == len(y):
        beyond = fitted[y == 0] * (-1 if low == 0 else 1)
        is_limit = beyond.sum() > _BEYOND_ZERO * len(beyond) * np.std(y - fitted)
        ends = [k for k in ends if values[k] or is_limit]
    if not ends or len(values) < _FEWEST_VALUES:
        return ""
    limits = " or ".join(f"{limit:g}" for limit in values[ends])
    return (
        f"{counts[ends].sum()} values of y are exactly {limits} and none is beyond, as if clipped; "
        "try channel=oamp.channels.Clipped(), or --channel clipped"
    )


def code_advice(channel: Quantised, y: Array) -> str:
    """Advice if y holds whole numbers that do not stand for one cell after another."""
    values = np.unique(parts(y[:_LOOKED_AT]))
    if len(values) > len(channel.edges) + 1 or (values != np.round(values)).any():
        return ""
    if (np.diff(channel._cells(values))[np.diff(values) == 1] == 1).all():
        return ""
    return (
        f"y holds whole numbers from {values[0]:g} to {values[-1]:g} that do not match the cells, "
        "as if they were a converter's codes; y must be in the units of the edges, so turn each "
        "code into a value inside its cell"
    )


def link_advice(link: str | None) -> str:
    """Advice if counts are fitted better under this other link."""
    if link is None:
        return ""
    mean = "Ax itself, as for photons" if link == "identity" else "exp(Ax)"
    return (
        f"the counts are fitted better if their mean is {mean}, so x may be far off; "
        f"try channel=oamp.channels.Poisson(link={link!r})"
    )


def outlier_advice(noise_given: bool) -> str:
    """Advice for outliers that the answer does not allow for."""
    other = "leave noise_var out so that they are set aside, or " * noise_given
    return (
        "the residual has outliers or heavy tails, which Gaussian noise does not explain; "
        f"{other}try channel=oamp.channels.Robust(), or --channel robust"
    )
