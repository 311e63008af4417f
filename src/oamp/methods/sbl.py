"""Sparse Bayesian learning with pooled variances, from products with A alone."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from oamp._types import Array
from oamp._vectors import combine, energy, inner, quotient, reals, row_mean, squared
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate
from oamp.operators import Operator
from oamp.operators.convert import gaussian

Pooling = Callable[[Array], Array]

_CR_STEPS = 20  # of conjugate residuals in each iteration, from where the last one ended
HELD_OUT = 0.1  # the share of y that is kept for cross-validation
_LEAST_HELD, _MOST_HELD = 5, 30  # iterations without it; the more, while its error keeps falling
_HELD_GAIN = 0.97
_LEAST_PROBES, _MOST_PROBES, _PROBED_ENTRIES = 2, 256, 1 << 13
_FIRST_NOISE_SHARE, _LEAST_NOISE_SHARE = 0.01, 1e-12  # of y's power
_SETTLED_STEP = 0.03  # a squared step below this share of the squared error ends the run
# Ax is expected to pass a bound by this many deviations of its error, which the probes show.
_OVERSHOOT = 0.6
_EXACT_RISK, _LONGER = 1e-3, 5  # below this share of y's power, a run is so many times as long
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

    q comes from probes: problems drawn from that model and solved beside y. The error of x comes
    from one more, whose variances are spread more widely, since the learnt ones are too small
    wherever A sees little.
    """


def sbl(
    problem: Problem, pool: Pooling, broadly: Pooling, sides: Array | None = None
) -> Iterator[Estimate]:
    """Iterate on the K rows of y, which share their variances in proportion to their powers.

    ``pool`` takes local means of N values, and ``broadly`` wider ones. ``sides`` is for one row of
    clipped data: +1 where Ax is only known to be at least y, −1 where at most y, and 0 elsewhere.
    The risk is the error on some measurements that are held out of the first iterations.
    """
    A, (m, n), count = problem.system.A, problem.system.shape, len(problem.y)
    rng, unit = np.random.default_rng(_PROBE_SEED), np.sqrt(problem.level)
    y, bounds = problem.y / unit, _Bounds(np.zeros_like(problem.y[:1]) if sides is None else sides)
    draws = 1 + int(np.clip(_PROBED_ENTRIES * count // n, _LEAST_PROBES, _MOST_PROBES))
    signals, noises = (gaussian(rng, (draws, size), y.dtype) for size in (n, m))
    data, probes = slice(count), slice(count, -1)  # rows of the batch; the last is for the error
    held = np.isin(np.arange(m), rng.permutation(bounds.readings)[: int(HELD_OUT * m) + 1])

    v = np.sqrt(pool(squared(A.adjoint(y)).mean(axis=0))) + 1e-150
    v = power = v / squared(A.forward(np.sqrt(v) * signals)).mean()
    given = problem.noise_var is not None
    noise = float(np.mean(problem.measured.var / problem.level)) if given else _FIRST_NOISE_SHARE
    u, risk = np.zeros((count + draws, m), y.dtype), np.ones((count, 1))
    holding = bool(held.any())
    for iteration in itertools.count(1):
        noise = max(noise, _LEAST_NOISE_SHARE)
        used = bounds.used & ~held.repeat(len(bounds.used) // m) if holding else bounds.used
        broad = broadly(power)
        truths = np.vstack([np.sqrt(v) * signals[:-1], np.sqrt(broad) * signals[-1]])
        targets = np.vstack([bounds.expected(y), A.forward(truths) + noise**0.5 * noises])
        covariance = partial(_covariance, A, v, noise, used)
        u = _conjugate_residuals(covariance, _masked(targets, used), _masked(u, used))
        pulls = A.adjoint(u)
        x = v * pulls
        residuals = targets - A.forward(x)
        if holding:
            last, risk = risk.sum(), row_mean(squared(residuals[data, held]))
            gaining = risk.sum() < _HELD_GAIN * last and iteration < _MOST_HELD
            holding = iteration < _LEAST_HELD or gaining
        q = pool(squared(pulls[probes]).mean(axis=0)) + 1e-300
        var = broad * pool(squared(truths[-1] - x[-1]) / broad)
        taken = np.clip(v * q, 1e-6, 1 - 1e-6)
        yield Estimate(
            x[data] * unit / taken,  # r and τ² are those that N(0, v) would turn into x
            v * (1 / taken - 1) * unit**2,
            (x[data] * unit).astype(problem.y.dtype),
            var * unit**2,
            var.mean() * unit**2,
            np.full_like(unit, np.mean(v * q)),
            noise * unit**2,
            risk * unit**2,
        )

        found = squared(x[data]).mean(axis=0)
        v, power = np.sqrt(pool(found) / q), found + v * (1 - taken) + 1e-300
        v += 1e-20 * v.max() + 1e-150
        if not given:
            misfits = energy(_masked(residuals, used)) + 1e-300
            noise *= float(np.clip(misfits[data].mean() / misfits[probes].mean(), 0.1, 10))
        bounds.update(u[0], residuals[0], residuals[probes])


class _Bounds:
    """The active set of clipped measurements. Each part of a complex one is apart."""

    def __init__(self, sides: Array) -> None:
        self._sides, self._overshoot = sides, 0.0
        self.readings = np.flatnonzero(sides == 0)
        self.used: Array = np.ones(reals(sides).size, bool)

    def expected(self, y: Array) -> Array:
        return y + self._overshoot * self._sides

    def update(self, multipliers: Array, residual: Array, probe_residuals: Array) -> None:
        """A bound is used while it pulls the fit outwards, or once the fit falls short of it."""
        sides = reals(self._sides[0])
        if not self.used.all():
            errors = reals(probe_residuals)[:, ~self.used]
            self._overshoot = _OVERSHOOT * float(np.sqrt(np.mean(errors**2)))
        outwards = np.where(self.used, reals(multipliers), reals(residual)) * sides
        self.used = (sides == 0) | (outwards > 0)


class SBLStop:
    """The `StoppingRule` of SBL. All rows end together, ``least`` steps after the risk is known.

    Nearly exact data, whose linear systems are slow to solve, take several times as many.
    """

    def __init__(self, tol: float | None, least: int, level: float) -> None:
        self._exact_risk = _EXACT_RISK * level
        self._tol, self._least, self._steps, self._risk = tol, least, 0, np.inf

    def ceiling(self, least_risk: Array) -> Array:
        return least_risk + np.inf

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        risk = estimate.risk.sum()
        self._steps, self._risk = (self._steps + 1) * (risk == self._risk), risk
        least = self._least * (_LONGER if risk < self._exact_risk else 1)
        small = np.sum(moved) <= _SETTLED_STEP * estimate.var.sum() and self._steps >= least
        if small if self._tol is None else np.max(change) <= self._tol:
            yield np.ones((len(estimate.x), 1), bool), estimate


def _masked(values: Array, used: Array) -> Array:
    return values if used.all() else (reals(values) * used).view(values.dtype)


def _covariance(A: Operator, v: Array, noise: float, used: Array, u: Array) -> Array:
    return _masked(A.forward(v * A.adjoint(u)) + noise * u, used)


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
