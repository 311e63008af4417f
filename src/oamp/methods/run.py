"""Run one method to its end, and say how it ended."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from oamp._vectors import energy
from oamp.linear.problem import Problem
from oamp.methods import Method
from oamp.methods.estimate import Estimate
from oamp.methods.orbit import Orbit
from oamp.methods.pace import Pace
from oamp.priors import Prior
from oamp.priors.belief import Belief
from oamp.result import Array, Status

_SETTLED = 1e-4  # by default, stop once x moves by less than this share of its squared error
_CIRCLES = 1 << 20  # circling is a finite-size effect, not worth the memory to watch for beyond
_BLOWN_UP = 1e6  # growth in the residual's energy that no run recovers from


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one row of a batch ended."""

    estimate: Estimate
    prior: Prior
    status: Status
    method: Method


def run(
    method: Method,
    problem: Problem,
    belief: Belief,
    max_iter: int,
    tol: float | None,
    report: Callable[[Estimate, Array], bool],
) -> list[Outcome]:
    """Iterate until every row has ended. ``report`` sees each step, and returns True to stop."""
    rows, n = len(problem.y), problem.system.shape[1]
    pace, orbit = Pace(method.damping, rows, method._first_damping), Orbit()
    ended: dict[int, Outcome] = {}
    best: dict[int, Estimate] = {}
    least_risk, risk = np.full((rows, 1), np.inf), np.zeros((rows, 1))

    def end(which: Array, status: Status, estimate: Estimate | None) -> None:
        for k in map(int, np.flatnonzero(which)):
            if k not in ended:
                ended[k] = Outcome(_row(estimate or best[k], k), belief.prior(k), status, method)

    iterations = method._iterate(problem, belief, pace)
    for iteration in range(max_iter):
        with np.errstate(all="ignore"):  # an overflow ends as a status
            estimate = next(iterations)
            pace.watch(estimate.x)
            average = orbit.add(estimate) if tol is None and n <= _CIRCLES else None
            size = energy(estimate.x)
            change = np.sqrt(np.where(pace.moved > 0, pace.moved / size, 0))
            sound = np.isfinite(size + estimate.mse + estimate.risk)
            sound &= estimate.risk <= _BLOWN_UP * np.maximum(least_risk, problem.level)
        if not (iteration or sound.all()):
            raise ValueError(
                "the first iteration gave NaN or infinity: check A, the prior's denoiser, and "
                "that the prior's scale suits A and y"
            )
        end(~sound, Status.DIVERGED, None)
        better = sound & (estimate.risk <= least_risk)
        best.update(dict.fromkeys(map(int, np.flatnonzero(better)), estimate))
        least_risk[better] = estimate.risk[better]
        stop = len(ended) < rows and report(estimate, change if iteration else np.ones_like(size))
        if tol is None:
            # A few entries that y cannot settle may dwarf the rest, so the fit must be steady too.
            risk, last_risk = np.maximum(estimate.risk, 1e-12 * problem.level), risk
            steady = np.abs(risk - last_risk) <= 0.02 * risk
            still = steady & (pace.moved <= _SETTLED * n * estimate.mse)
            end(still | (change <= 30 * problem.eps), Status.CONVERGED, estimate)
        elif tol > 0:
            end(change <= max(tol, 30 * problem.eps), Status.CONVERGED, estimate)
        if average is not None:
            end(average[0], Status.CONVERGED, average[1])
        if stop or len(ended) == rows:
            break
    end(np.ones(rows), Status.STOPPED if stop else Status.MAX_ITER, estimate)
    return [ended[k] for k in range(rows)]


def _row(estimate: Estimate, k: int) -> Estimate:
    """One row, copied out of a batch so that the rest can be freed."""
    if len(estimate.x) == 1:
        return estimate
    return Estimate(*(getattr(estimate, part.name)[k : k + 1].copy() for part in fields(Estimate)))
