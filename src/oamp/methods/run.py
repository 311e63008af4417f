"""Run one method to its end, and say how it ended."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from oamp._vectors import energy
from oamp.linear.problem import Problem
from oamp.methods import EP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.pace import P, Pace
from oamp.priors import Prior
from oamp.priors.belief import Belief
from oamp.result import Array, Status

_SETTLED = 1e-4  # by default, stop once x moves by less than this share of its squared error
_BLOWN_UP = 1e6  # growth in the error of r that no run recovers from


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
    rows = len(problem.y)
    pace = Pace(
        method.damping, rows, first=P.get("ep", 0.7) if isinstance(method, EP) else P["first"]
    )
    ended: dict[int, Outcome] = {}
    best: dict[int, Estimate] = {}
    least = np.full(rows, np.inf)

    def end(which: Array, status: Status, estimate: Estimate | None) -> None:
        for k in map(int, np.flatnonzero(which)):
            if k not in ended:
                ended[k] = Outcome(_row(estimate or best[k], k), belief.prior(k), status, method)

    iterations = method._iterate(problem, belief, pace)
    for iteration in range(max_iter):
        with np.errstate(all="ignore"):  # an overflow ends as a status
            estimate = next(iterations)
            pace.watch(estimate.x)
            size = energy(estimate.x)
            change = (
                np.sqrt(np.where(pace.moved > 0, pace.moved / size, 0)) if iteration else size**0
            )
            risk = estimate.risk[:, 0]
            sound = np.isfinite(size + estimate.mse)[:, 0] & (
                risk <= _BLOWN_UP * np.maximum(least, problem.level[:, 0])
            )
        if not (iteration or sound.all()):
            raise ValueError(
                "the first iteration gave NaN or infinity: check the prior's denoiser, and that "
                "its scale suits A and y"
            )
        end(~sound, Status.DIVERGED, None)
        better = sound & (risk <= least)
        best.update(dict.fromkeys(map(int, np.flatnonzero(better)), estimate))
        least[better] = risk[better]
        stop = len(ended) < rows and report(estimate, change)
        if tol is None:
            error = _SETTLED * estimate.x.shape[1] * estimate.mse
            end(pace.moved <= error + (30 * problem.eps) ** 2 * size, Status.CONVERGED, estimate)
        elif tol > 0:
            end(change <= max(tol, 30 * problem.eps), Status.CONVERGED, estimate)
        if stop or len(ended) == rows:
            break
    end(np.ones(rows), Status.STOPPED if stop else Status.MAX_ITER, estimate)
    return [ended[k] for k in range(rows)]


def _row(estimate: Estimate, k: int) -> Estimate:
    """One row, copied out of a batch so that the rest can be freed."""
    if len(estimate.x) == 1:
        return estimate
    return Estimate(*(getattr(estimate, part.name)[k : k + 1].copy() for part in fields(Estimate)))
