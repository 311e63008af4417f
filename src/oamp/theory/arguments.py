"""Checks that the theory's functions share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric
from oamp._types import Numbers
from oamp.priors import Prior
from oamp.priors.denoiser import PriorLike, as_prior


def elementwise(
    function: Callable[[float], Numbers],
    values: ArrayLike,
    name: str,
    low: float = 0,
    high: float = np.inf,
) -> Numbers:
    """Apply a function to a number, or to each of an array of them, all within [low, high]."""
    array = numeric(values, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    if array.min() < low:
        raise ValueError(f"{name} must be at least {low:g}, not {array.min():g}")
    if array.max() > high:
        raise ValueError(f"{name} must be at most {high:g}, not {array.max():g}")
    results = np.array([function(float(value)) for value in array.flat], float)
    return results.reshape(array.shape) if array.ndim else float(results[0])


def as_law(prior: PriorLike) -> Prior:
    """A prior that is a probability law for x, and not just a denoiser."""
    prior = as_prior(prior)
    if not prior.bayesian:
        raise TypeError(
            f"{type(prior).__name__} is a denoiser, and this needs the law of x, "
            "such as oamp.priors.BernoulliGaussian(0.1)"
        )
    if not prior.power > 0:
        raise ValueError(f"{prior} makes x zero everywhere")
    return prior
