"""Sparse Bayesian learning with pooled variances, from products with A alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp._vectors import combine, energy, inner, quotient, reals, row_mean, squared
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate
from oamp.operators.convert import gaussian

_CR_STEPS = 20  # of conjugate residuals in each iteration, from where the last one ended
HELD_OUT, _HELD_ITERATIONS = 0.1, 5  # the share of y kept for cross-validation, and for how long
_LEAST_PROBES, _MOST_PROBES, _PROBED_ENTRIES = 2, 256, 1 << 13
_FIRST_NOISE_SHARE, _LEAST_NOISE_SHARE = 0.01, 1e-12  # of y's power
_SETTLED_STEP = 0.01  # a squared step below this share of the squared error ends the run
# Ax is expected to pass a bound by this many deviations of its error, which the probes show.
_OVERSHOOT = 0.6
_PROBE_SEED = 2001  # anything unlikely to have made A or x too


@dataclass(frozen=True)
class SBL:
    """Sparse Bayesian learning (Tipping 2001), with each variance pooled over neighbours.

    It is for an A that does not mix x, as when whole seismic traces are missing, and for an x
    whose large entries lie together. The neighbours are those of ``shape``, or with ``joint`` or
    ``groups`` the entries that are zero together; that is M-SBL (Wipf and Rao 2007).

    Notes
    -----
    Entry j has the prior N(0, v_j). With C = A diag(v) Aᴴ + σ²I and S the pooling::

        x = v Aᴴ C⁻¹ y,     q = diag(Aᴴ C⁻¹ A),     v ← √(S|x|² / S q)

    q and the error of x come from probes: problems drawn from that model and solved beside y.
    """


def sbl(
    problem: Problem, pool: Callable[[Array], Array], sides: Array | None = None
) -> Iterator[Estimate]:
    """Iterate on the K rows of y, which share their variances in proportion to their powers.

    ``pool`` takes local means of N values. ``sides``, of y's shape, is +1 where Ax is only known to
    be at least y, −1 where at most y, and 0 elsewhere; each part of a complex entry has its own.
    The risk is the error on some measurements that are held out of the first iterations.
    """
    A, (m, n), rows = problem.system.A, problem.system.shape, len(problem.y)
    rng, unit = np.random.default_rng(_PROBE_SEED), np.sqrt(problem.level)
    y = problem.y / unit
    probes = int(np.clip(_PROBED_ENTRIES * rows // n, _LEAST_PROBES, _MOST_PROBES))
    signals, noises = (gaussian(rng, (probes, size), y.dtype) for size in (n, m))
    sides = np.zeros_like(y) if sides is None else sides
    bounds, held = np.asarray(reals(sides).any(axis=0)), np.zeros(m, bool)
    held[rng.permutation(np.flatnonzero(~sides.any(axis=0)))[: int(HELD_OUT * m) + 1]] = True
    used: Array = np.ones(len(bounds), bool)
    given = problem.noise_var is not None

    v = np.sqrt(pool(squared(A.adjoint(y)).mean(axis=0))) + 1e-150
    v /= squared(A.forward(np.sqrt(v) * signals)).mean()
    noise = float(np.mean(problem.measured.var / problem.level)) if given else _FIRST_NOISE_SHARE
    u, risk, iteration = np.zeros((rows + probes, m), y.dtype), np.ones((rows, 1)), 0
    overshoot = 0.0
    while True:
        iteration += 1
        noise, holding = max(noise, _LEAST_NOISE_SHARE), iteration <= _HELD_ITERATIONS
        mask = used & ~held.repeat(len(used) // m) if holding else used

        def masked(values: Array, mask: Array = mask) -> Array:
            return values if mask.all() else (reals(values) * mask).view(values.dtype)

        def covariance(w: Array, v: Array = v, noise: float = noise) -> Array:
            return masked(A.forward(v * A.adjoint(w)) + noise * w)

        truths = np.sqrt(v) * signals
        targets = np.vstack([y + overshoot * sides, A.forward(truths) + noise**0.5 * noises])
        u = _conjugate_residuals(covariance, masked(targets), masked(u))
        pulls = A.adjoint(u)
        x = v * pulls
        residuals = targets - A.forward(x)
        if holding and held.any():
            risk = row_mean(squared(residuals[:rows, held]))
        q = pool(squared(pulls[rows:]).mean(axis=0)) + 1e-300
        var = v * np.minimum(pool(squared(truths - x[rows:]).mean(axis=0) / v), 2)
        yield _estimate(x[:rows], var, v, noise, risk, unit, problem.y.dtype)

        v = np.sqrt(pool(squared(x[:rows]).mean(axis=0)) / q)
        v += 1e-20 * v.max() + 1e-150
        if not given:
            misfits = energy(masked(residuals)) + 1e-300
            noise *= float(np.clip(misfits[:rows].mean() / misfits[rows:].mean(), 0.1, 10))
        if (free := bounds & ~used).any():
            overshoot = _OVERSHOOT * np.sqrt(np.mean(reals(residuals[rows:])[:, free] ** 2))
        # A bound is used while it pulls the fit outwards, or once the fit falls short of it.
        outwards = np.where(used, reals(u[0]), reals(residuals[0])) * reals(sides[0])
        used = ~bounds | (outwards > 0)


class SBLStop:
    """The `StoppingRule` of SBL: all rows end together, no sooner than after ``least`` steps."""

    def __init__(self, tol: float | None, least: int) -> None:
        self._tol, self._left = tol, least

    def ceiling(self, least_risk: Array) -> Array:
        return least_risk + np.inf

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        self._left -= 1
        small = np.sum(moved) <= _SETTLED_STEP * estimate.var.sum() and self._left <= 0
        if small if self._tol is None else np.max(change) <= self._tol:
            yield np.ones((len(estimate.x), 1), bool), estimate


def _estimate(
    x: Array, var: Array, v: Array, noise: float, risk: Array, unit: Array, dtype: np.dtype
) -> Estimate:
    """In the units of each row. Its r and τ² are those that N(0, v) would turn into x and var."""
    taken = np.clip(1 - var / v, 1e-6, 1 - 1e-12)
    x, tau, var = x * unit, v * (1 / taken - 1) * unit**2, var * unit**2
    slope = np.full_like(unit, np.mean(1 - var / (v * unit**2)).clip(0))
    return Estimate(
        x / taken, tau, x.astype(dtype), var, row_mean(var), slope, noise * unit**2, risk * unit**2
    )


def _conjugate_residuals(product: Callable[[Array], Array], b: Array, u: Array) -> Array:
    """Steps towards product(u) = b for each row, from the multiple of u that fits best."""
    image = product(u)
    best = quotient(inner(image, b), energy(image))
    u, residual = u * best, combine((1, b), (-best, image))
    direction, pushed = residual, product(residual)
    size = inner(residual, pushed)
    for _ in range(_CR_STEPS):
        step = quotient(size, energy(pushed))
        u, residual = combine((1, u), (step, direction)), combine((1, residual), (-step, pushed))
        image = product(residual)
        size, last = inner(residual, image), size
        turn = quotient(size, last)
        direction, pushed = (
            combine((1, residual), (turn, direction)),
            combine((1, image), (turn, pushed)),
        )
    return u
