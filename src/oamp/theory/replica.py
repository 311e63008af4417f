"""The fixed points of optimal OAMP, which solve the replica equation of Theorem 3."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import scipy  # whose optimize and interpolate are slow to import, and load on first use

from oamp._checks import variance
from oamp._types import Array
from oamp.operators.convert import MatrixLike
from oamp.priors import Prior
from oamp.priors.denoiser import PriorLike
from oamp.priors.groups import non_zero_part
from oamp.theory.arguments import as_law
from oamp.theory.spectrum import Spectrum

Curve = Callable[[float], float]

NOISELESS = 1e-13
"""The smallest τ², over the power of x, that tells noiseless recovery from failure."""


@dataclass(frozen=True)
class FixedPoint:
    """One solution of the replica equation."""

    mse: float
    tau2: float
    v2: float
    stable: bool
    """Whether state evolution returns here after a small push."""
    information: float
    """The replica potential in nats per entry of x; at its minimum, I(x; y)/N."""
    bayes_optimal: bool = False
    """Whether this is that minimum, so that no estimator does better than ``mse``."""


def fixed_points(
    A: MatrixLike | Spectrum, *, prior: PriorLike, noise_var: float, complex: bool | None = None
) -> list[FixedPoint]:
    """Every solution of 1/τ² = R(−mmse(τ²)/σ²)/σ², from the largest error to the smallest.

    OAMP stops at the first. It is Bayes-optimal if that one is, and otherwise A is in the hard
    phase. ``A`` is a matrix, an operator or a `Spectrum`. Without noise, exact recovery is
    listed if it is stable, and it is then the optimum.
    """
    law = as_law(prior)
    complex = _is_complex(A, law, complex)
    return _solve(A, mmse_curve(law, complex), law.power, noise_var, complex)


def genie_bound(
    A: MatrixLike | Spectrum, *, prior: PriorLike, noise_var: float, complex: bool | None = None
) -> float:
    """The least error per entry when a genie tells which entries of x are zero, for large N."""
    law = as_law(prior)
    complex = _is_complex(A, law, complex)
    if (parts := non_zero_part(law)) is None:
        raise TypeError(f"the genie bound needs a built-in prior, not {type(law).__name__}")
    share, slab = parts
    mmse = mmse_curve(slab, complex)
    points = _solve(A, lambda tau2: share * mmse(tau2), law.power, noise_var, complex)
    return next(point.mse for point in points if point.bayes_optimal)


def mmse_curve(law: Prior, complex: bool) -> Curve:
    """mmse(τ²), remembered: scans share one lattice, so a curve over M/N reuses most values."""
    immutable = type(law).__module__.startswith("oamp.priors")
    return partial(_remembered, law, complex) if immutable else cache(partial(_mmse, law, complex))


def _mmse(law: Prior, complex: bool, tau2: float) -> float:
    return law.mmse(tau2, complex)


_remembered = lru_cache(maxsize=4096)(_mmse)


def _lattice(start: float, stop: float) -> Array:
    return np.arange(np.floor(8 * start), np.ceil(8 * stop) + 1) / 8


def _is_complex(A: Any, law: Prior, stated: bool | None) -> bool:
    return law.is_complex or (np.iscomplexobj(A) if stated is None else stated)


def _solve(
    A: MatrixLike | Spectrum, mmse: Curve, power: float, noise_var: float, complex: bool
) -> list[FixedPoint]:
    noise_var, spectrum = variance(noise_var, "noise_var"), Spectrum.of(A)

    def extrinsic(tau2: float) -> float:
        """Ψ*, kept below the power of x, which Lemma 2 promises and rounding may not."""
        error = mmse(tau2)
        return min(power, error * tau2 / (tau2 - error)) if error < tau2 else power

    def growth(log_tau2: float) -> float:
        tau2 = np.exp(log_tau2)
        return float(spectrum.phi(extrinsic(tau2), noise_var)) / tau2 - 1

    # Φ* and Ψ* both increase, so every solution lies between Φ*(0) and Φ*(power).
    low = noise_var / spectrum.gain / 2 or NOISELESS * power
    high = 2 * max(float(spectrum.phi(power, noise_var)), low)
    found = _roots(growth, np.log(low), np.log(high))
    scalar = _scalar_information(mmse, power, low)
    points, potentials = [], []
    for log_tau2, falling in reversed(found):
        tau2 = float(np.exp(log_tau2))
        v2 = extrinsic(tau2)
        # Without noise every such point has the same infinite term, left out to compare them.
        seen = v2 * spectrum.eigenvalues
        linear = spectrum.weights @ (np.log1p(seen / noise_var) if noise_var else np.log(seen))
        potential = float(scalar(tau2) + linear - np.log1p(v2 / tau2)) / (1 if complex else 2)
        points.append(FixedPoint(mmse(tau2), tau2, v2, falling, potential if noise_var else np.inf))
        potentials.append(potential)
    if not noise_var and growth(np.log(low)) < 0:
        discrete = mmse(low) < 1e-9 * low
        entropy = scalar(low) / (1 if complex else 2) if discrete else np.inf
        points.append(FixedPoint(0.0, 0.0, 0.0, True, entropy))
        potentials.append(-np.inf)
    best = min((i for i, point in enumerate(points) if point.stable), key=potentials.__getitem__)
    points[best] = replace(points[best], bayes_optimal=True)
    return points


def scan(function: Curve, start: float, stop: float) -> tuple[Array, Array]:
    """Samples of a smooth function of log τ², with its turning points located and added."""
    grid = _lattice(start, stop)
    values = np.array([function(point) for point in grid])
    rises = np.diff(values)
    for i in np.flatnonzero((rises[:-1] * rises[1:] < 0) & (np.abs(rises[1:]) > 1e-12)):
        turn = scipy.optimize.minimize_scalar(
            lambda point, sign: sign * function(point),
            args=(np.sign(rises[i + 1]),),
            bounds=(grid[i], grid[i + 2]),
            options={"xatol": 1e-6},
        ).x
        grid, values = np.append(grid, turn), np.append(values, function(turn))
    order = np.argsort(grid)
    return grid[order], values[order]


def _roots(function: Curve, start: float, stop: float) -> list[tuple[float, bool]]:
    """Each root, even one of a close pair, and whether the function falls through it."""
    grid, values = scan(function, start, stop)
    above = values > 0
    return [
        (scipy.optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-13), bool(above[i]))
        for i in np.flatnonzero(above[:-1] != above[1:])
    ]


def _scalar_information(mmse: Curve, power: float, low: float) -> Curve:
    """The integral of mmse over 1/τ², which is I(X; X + τZ), doubled if X is real."""
    grid = _lattice(np.log(low), np.log(1e6 * max(power, low)))
    slopes = [mmse(tau2) / tau2 for tau2 in np.exp(grid)]
    integral = scipy.interpolate.CubicSpline(grid, slopes).antiderivative()
    whole = integral(grid[-1]) + slopes[-1]
    return lambda tau2: float(whole - integral(np.log(tau2)))
