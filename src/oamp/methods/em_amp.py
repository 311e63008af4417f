"""AMP under a learnt Bernoulli-Gaussian prior, with as few array operations as it can take.

This is the default's first attempt on an IID matrix, where the interpreter's time is most of a
small solve. So it runs apart from the general driver: one problem has Python floats for its
scalars, and a batch has (K, 1) columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from oamp._types import Array
from oamp._vectors import half, squared
from oamp.linear.working_matrix import WorkingMatrix
from oamp.priors.learning import INERTIA, PSEUDO_COUNT, first_rho, towards

_STILL_TO_COME = 0.005  # it ends once all further steps would add up to this share of the error
_STEADY_TAU = 0.08  # if τ² has also changed by less than this share
_PROGRESS, _PATIENCE = 0.97, 10  # it gives up if neither τ² nor the step falls so far, so soon
_SINGLE_TAU = 1e-9  # a τ² below this share of y's power needs double precision
_LIVE_SHARE = 0.75  # ended rows are dropped from a batch once no more than this share is left


class AMPState(NamedTuple):
    """Where each row ended: r = x + N(0, tau) is (K, N), and the rest are (K, 1)."""

    r: Array
    tau: Array
    rho: Array
    slab: Array
    settled: Array


Report = Callable[[Any, Array, Any, Any], bool]
"""Takes the live rows' numbers, their x, its error and its change; says whether to stop."""


@np.errstate(all="ignore")  # an overflow ends as a row that has not settled
def em_amp(A: WorkingMatrix, y: Array, eps: float, budget: int, report: Report) -> AMPState:
    """EM-BG-AMP (Vila and Schniter 2011), for a (K, M) batch y of unit power and precision eps.

    Notes
    -----
    With p the posterior probability of the slab and γ = slab / (slab + τ²)::

        z = y − Ax + (N/M) mean(η') z,     r = x + Aᴴz,     τ² = ‖z‖² / M
        x = γ p r,     rho = mean(p),     slab = Σp|r|² / Σp − τ²
    """
    (count, m), n, h = y.shape, A.matrix.shape[-1], half(y)
    alone = count == 1 and A.matrix.ndim == 2
    dot, largest, smallest, some = _FOR_ONE if alone else _FOR_MANY
    dot = _complex_dot if alone and h == 1 else dot
    whole, live = y[0] if alone else y, np.arange(count)
    end = AMPState._make([np.zeros((count, n), A.matrix.dtype), *np.ones((4, count, 1))])
    y = z = whole.astype(A.matrix.dtype)
    x, ones = np.zeros((*y.shape[:-1], n), y.dtype), np.ones(n, y.real.dtype)
    zero: Any = 0.0 if alone else np.zeros((count, 1), y.real.dtype)
    rho, slab, onsager, idle, running = zero + first_rho(m / n), zero, zero, zero, zero == 0
    last_tau: Any = zero + np.inf
    last_moved: Any = last_tau
    least_tau = least_moved = last_tau
    for iteration in range(1, budget + 1):
        z, r = A.sweep(x, y + onsager * z)
        r += x
        tau, square = dot(z, z) / m + (4 * eps) ** 2, squared(r)
        if iteration == 1:
            slab = towards(m / n, largest(dot(square, ones) / n - tau, tau / 100), tau) / rho
        gain, prior_odds = slab / (slab + tau), rho / (1 - rho) * (tau / (slab + tau)) ** h
        against = np.exp(square * (-h * gain / tau))
        p = prior_odds / (against + prior_odds)
        new = p * r
        new *= gain
        square *= p
        against *= p  # which makes it (1 − p) times the prior odds
        mass = dot(p, ones)
        error = gain * (tau * mass + gain * dot(square, against) / prior_odds)
        step = new - x
        moved, x = dot(step, step), new
        onsager = error / (tau * m)
        stop = report(live, x, error / n, (moved / (dot(x, x) + 1e-30)) ** 0.5)

        decay = smallest((moved / last_moved) ** 0.5 + 0.1, 0.9)  # of a geometric series of steps
        settled = moved * (decay / (1 - decay)) ** 2 <= _STILL_TO_COME * error
        settled &= abs(tau - last_tau) <= _STEADY_TAU * tau
        settled |= tau < 2 * (30 * eps) ** 2
        idle = (idle + 1) * ((tau > _PROGRESS * least_tau) & (moved > _PROGRESS * least_moved))
        going = (idle < _PATIENCE) & (tau < 100 * least_tau) & (iteration < budget and not stop)
        if some(ending := running & (settled >= going)):
            if alone:
                return AMPState(r[None], *np.array([tau, rho, slab, settled], float)[:, None, None])
            rows = np.flatnonzero(ending)
            for kept, value in zip(end, (r, tau, rho, slab, settled), strict=True):
                kept[live[rows]] = value[rows]
            if not (running := running & ~ending).any():
                break
        last_tau, last_moved = tau, moved + 1e-37
        least_tau, least_moved = smallest(least_tau, tau), smallest(least_moved, moved)

        counted = mass + PSEUDO_COUNT
        spread = (dot(square, ones) - mass * tau + INERTIA * slab) / (mass + INERTIA)
        rho = counted / (n + 2 * PSEUDO_COUNT)
        slab = towards(slab, largest(spread, smallest(tau / counted**0.5, slab)), tau)

        if not alone and running.sum() <= _LIVE_SHARE * len(running):
            rows = np.flatnonzero(running)
            live, y, z, x, running, A = (
                live[rows],
                y[rows],
                z[rows],
                x[rows],
                running[rows],
                A.narrowed(rows),
            )
            rho, slab, onsager, idle = rho[rows], slab[rows], onsager[rows], idle[rows]
            last_tau, last_moved = last_tau[rows], last_moved[rows]
            least_tau, least_moved = least_tau[rows], least_moved[rows]
        if ones.itemsize == 4 and eps < _SINGLE_TAU and some(last_tau < _SINGLE_TAU):
            A, ones, end = A.in_double(), np.ones(n), end._replace(r=end.r.astype(whole.dtype))
            y, x = whole if alone else whole[live], x.astype(whole.dtype)
    return end


def _dot(a: Array, b: Array) -> float:
    return float(a.dot(b))


def _complex_dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def _row_dots(a: Array, b: Array) -> Array:
    return np.vecdot(a, b).real[:, None]


_FOR_ONE: tuple[Any, ...] = _dot, max, min, bool
_FOR_MANY: tuple[Any, ...] = _row_dots, np.maximum, np.minimum, np.ndarray.any
