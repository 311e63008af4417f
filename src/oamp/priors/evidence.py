"""How well a Gaussian mixture explains one row r = x + noise. Laws here have one row."""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.priors.learning import Law
from oamp.priors.mixture import Mixture


def as_law(weights: Array | list, means: Array | list, variances: Array | list) -> Law:
    return np.array([weights]) * 1.0, np.array([means]) * 1.0, np.array([variances]) * 1.0


def half(r: Array) -> float:
    """The factor in a Gaussian's exponent: a complex entry is two real ones."""
    return 1.0 if r.dtype.kind == "c" else 0.5


def log_joint(r: Array, tau: Array, law: Law) -> Array:
    """log p(component, r), up to a constant, with a row for each component."""
    weights, means, variances = (part.T for part in law)
    spread = variances + tau
    return np.log(weights + 1e-300) - half(r) * (np.log(spread) + squared(r - means) / spread)


def shares(r: Array, tau: Array, law: Law) -> tuple[Array, Array]:
    """The posterior probability of each component, and log p(r), for each entry."""
    joint = log_joint(r, tau, law)
    top = joint.max(axis=0)
    odds = np.exp(joint - top)
    total = odds.sum(axis=0)
    return odds / total, top + np.log(total)


def inclusion(r: Array, tau: Array, prior: Mixture) -> Array:
    """The probability that each entry is not zero."""
    _, means, variances = prior._law
    return shares(r, tau, as_law(*prior._law))[0][(means != 0) | (variances > 0)].sum(axis=0)
