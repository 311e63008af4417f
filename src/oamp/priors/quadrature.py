"""Composite Gauss-Legendre rules for sums of Gaussians of very different widths."""

from functools import cache

import numpy as np

from oamp._types import Array

_TAIL_DEVIATIONS = 12  # standard deviations covered on each side of a centre
_legendre = cache(np.polynomial.legendre.leggauss)


def panels(
    centres: Array, widths: Array, order: int = 8, per_width: int = 2
) -> tuple[Array, Array]:
    """Nodes and weights on the line that resolve every (centre, width) pair.

    Each width has panels on a lattice of its own that includes zero, so centres of one width
    share their nodes and the rule's positive half serves for a radius.
    """
    reach = np.arange(-_TAIL_DEVIATIONS * per_width, _TAIL_DEVIATIONS * per_width + 1)
    steps = widths[:, None] / per_width
    edges = np.unique(np.append((np.round(centres[:, None] / steps) + reach) * steps, 0.0))
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def normal_density(r: Array, mean: float, var: float) -> Array:
    return np.exp(-((r - mean) ** 2) / (2 * var)) / np.sqrt(2 * np.pi * var)


def mixture_rule(
    weights: Array, means: Array, spreads: Array, complex: bool
) -> tuple[Array, Array]:
    """Nodes and probabilities for a mixture of Gaussians with variances ``spreads``.

    A circular law gets nodes on the positive real axis alone, which is exact for any denoiser
    that commutes with a change of phase.
    """
    components = list(zip(weights, means, spreads, strict=True))
    if not complex:
        r, dr = panels(means, np.sqrt(spreads))
        return r, dr * sum(w * normal_density(r, m, s) for w, m, s in components)
    widths = np.sqrt(spreads / 2)
    if not means.any():
        r, dr = panels(means.real, widths)
        r, dr = r[r > 0], dr[r > 0]
        return r + 0j, dr * sum(w * 2 * r / s * np.exp(-(r**2) / s) for w, _, s in components)
    (a, da), (b, db) = (panels(part, widths, 5, 1) for part in (means.real, means.imag))
    across = np.array([w * da * normal_density(a, m.real, s / 2) for w, m, s in components])
    up = np.array([db * normal_density(b, m.imag, s / 2) for _, m, s in components])
    mass = across.T @ up
    i, j = np.nonzero(mass > 1e-32)
    return a[i] + 1j * b[j], mass[i, j]
