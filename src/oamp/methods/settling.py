"""When a run on vectors has finished."""

from collections.abc import Iterator

from oamp._types import Array
from oamp._vectors import plain, some
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate
from oamp.methods.orbit import CycleAverage
from oamp.methods.updates import Damping

_STILL = 1e-4  # by default, stop before x moves by less than this share of its squared error
_SLOWING = 0.1  # which the last two moves foretell, though never as less than this of the last
_STEADY = 0.02  # and once the risk moves by less than this share: a few entries may dwarf the rest
_FALLING = 0.5  # nor while the learnt noise falls faster than this, and may yet uncover more of x
_EXACT = 1e-12  # a share of y too small for its changes to matter
_ROUNDING = 30  # a change of so many rounding errors is no change
_CIRCLES = 1 << 20  # circling is a finite-size effect, not worth the memory to watch for beyond
_BLOWN_UP = 1e6  # growth in the residual's energy that no run recovers from


class VectorStop:
    """The `StoppingRule` of `oamp.solve`. It also shows each estimate to the run's damping."""

    by_row = ("_problem", "_damping", "_orbit", "_last")

    def __init__(self, problem: Problem, tol: float | None, damping: Damping) -> None:
        self._problem, self._tol, self._damping = problem, tol, damping
        self._orbit = CycleAverage() if problem.system.shape[1] <= _CIRCLES else None
        self._last = (0 * plain(problem.level),) * 3

    def ceiling(self, least_risk: Array) -> Array:
        return _BLOWN_UP * (least_risk + plain(self._problem.level))

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        problem, share = self._problem, self._damping.share
        self._damping.watch(estimate.x, moved)
        if self._tol == 0:
            return
        done = change <= max(self._tol or 0, _ROUNDING * problem.eps)
        if self._tol is None:
            floor, (last_risk, last_noise, last_moved) = _EXACT * plain(problem.level), self._last
            risk, noise = plain(estimate.risk) + floor, plain(estimate.noise_var) + floor
            self._last = risk, noise, moved
            # A damped step stands for a longer one.
            least = _STILL * estimate.x.shape[1] * plain(estimate.mse) * share**2
            foretold = (moved * moved <= least * last_moved) & (_SLOWING * moved <= least)
            still = (moved <= least) | (foretold & (risk > 2 * floor))  # an exact fit still gains
            steady = (abs(risk - last_risk) <= _STEADY * risk) & (noise > _FALLING * last_noise)
            done |= still & steady
        if some(done):
            yield done, estimate
        if self._tol is None and self._orbit and (average := self._orbit.add(estimate)):
            yield average
