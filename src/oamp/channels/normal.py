"""The normal law: its moments within a cell, far into the tails, and a rule to integrate it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from oamp._types import Array

_NARROW = 1e-4  # in standard deviations: a narrower cell is uniform, and the exact forms cancel
_FAR = 1e100  # stands for infinity, and can be squared
_REACH = 9  # standard deviations beyond which there is nothing to integrate
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def mills(t: Array) -> Array:
    """Mills' ratio Φ(t) / φ(t). It is held finite above 30, where its inverse is negligible."""
    return (np.pi / 2) ** 0.5 * erfcx(np.minimum(t, 30) * -(0.5**0.5))


def above(low: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal given that it exceeds ``low``."""
    mean = 1 / mills(-low)
    return mean, _bounded(1 - mean * (mean - low), low)


def within(low: Array, high: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal given that it lies in a cell."""
    low, high = np.maximum(low, -_FAR), np.minimum(high, _FAR)
    middle, width = (low + high) / 2, high - low
    near, far = np.maximum(low, -high), np.maximum(high, -low)  # reflected to the positive side
    fall = np.exp(-np.abs(middle) * width)  # φ(far) / φ(near)
    hazard = 1 / np.maximum(mills(-near) - fall * mills(-far), 1 / _FAR)
    mean = hazard * (1 - fall)
    var = _bounded(1 + hazard * (near - far * fall) - mean * mean, near)
    wide, uniform = width > _NARROW, width * width / 12
    return (
        np.where(wide, np.copysign(mean, middle), middle),
        np.where(wide, np.minimum(var, uniform), uniform),
    )


def _bounded(var: Array, near: Array) -> Array:
    """Far out in a tail the variance is 1 / near², and its formula is all rounding error."""
    return np.clip(var, 0, 1 / np.maximum(near, 1) ** 2)


def normal_rule(power: float, turns: ArrayLike, var: float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights for an expectation over N(0, power).

    The integrand may change over a distance of √var near each of the ``turns``, so the rule is
    finer there.
    """
    if power <= 0:
        return np.zeros(1), np.ones(1)
    steps, reach = np.arange(-_REACH, _REACH + 1), _REACH * power**0.5
    near = np.add.outer(np.round(np.divide(turns, var**0.5)), steps) * var**0.5
    cuts = np.unique(np.clip(np.append(near, steps * power**0.5), -reach, reach))
    half = np.diff(cuts)[:, None] / 2
    nodes = (cuts[:-1, None] + half * (1 + _NODES)).ravel()
    weights = (half * _WEIGHTS).ravel() * np.exp(-nodes * nodes / (2 * power))
    return nodes, weights / weights.sum()


def spread_in_cells(lows: Array, highs: Array, power: float, var: float) -> float:
    """The variance left of u ~ N(0, 1) if told which cell holds p + √var u, for p ~ N(0, power).

    The cells are in rising order. Outside them u is observed exactly, and has no variance.
    """
    edges = np.union1d(lows, highs)
    p, weights = normal_rule(power, edges[np.isfinite(edges)], var)
    first = np.searchsorted(highs, p - _REACH * var**0.5)
    counts = np.maximum(np.searchsorted(lows, p + _REACH * var**0.5) - first, 0)
    node = np.repeat(np.arange(len(p)), counts)
    cell = np.arange(len(node)) + (first - np.cumsum(counts) + counts)[node]
    low, high = ((ends[cell] - p[node]) / var**0.5 for ends in (lows, highs))
    return float(weights[node] @ ((ndtr(high) - ndtr(low)) * within(low, high)[1]))
