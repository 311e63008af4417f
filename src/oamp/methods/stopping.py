"""Stopping rules for runs on vectors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import distance, energy, plain, row_mean, some, squared
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate
from oamp.methods.updates import Damping

_STILL = 1e-4  # a squared step below this share of the squared error of x is not worth taking
_FASTEST_DECAY = 0.1  # the next squared step is never predicted to be under this share of the last
_STEADY_RISK = 0.02  # the relative change in the risk below which it is steady
_NOISE_DROP = 0.5  # a learnt noise variance that falls by this factor may yet uncover more of x
_RISK_FLOOR = 1e-12  # changes in a risk below this share of y's power do not matter
_ROUNDING_ERRORS = 30  # a change in x of so many rounding errors is no change
_MOST_CYCLING = 1 << 20  # unknowns. Cycles are a finite-size effect, not worth the memory beyond
_BLOWN_UP = 1e6  # growth in the risk from which no run recovers
_CHANNEL_FLOOR = 1e-10  # under a channel, a risk below this share of z's power ends the run
_RISK_GAIN, _STEP_GAIN = 0.97, 0.5  # the factors that make a new low of the risk and of the step
_IDLE_ITERATIONS = 64  # without one, which is time enough for `CycleAverage` to settle
_CYCLE_WINDOW = 16  # iterations in each average. The first window is skipped: most runs end in it


class VectorStop:
    """The `StoppingRule` of `oamp.solve`. It also shows each estimate to the run's damping.

    With a ``tol``, a row stops once its relative change is no more than that. By default it stops
    when its next step would be under 1% of its estimated error, and both its risk and its learnt
    noise are steady; or when `CycleAverage` has settled.
    """

    by_row = ("_problem", "_damping", "_cycle", "_last")

    def __init__(self, problem: Problem, tol: float | None, damping: Damping) -> None:
        self._problem, self._tol, self._damping = problem, tol, damping
        self._cycle = CycleAverage() if problem.system.shape[1] <= _MOST_CYCLING else None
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
        done = change <= max(self._tol or 0, _ROUNDING_ERRORS * problem.eps)
        if self._tol is None:
            floor, (last_risk, last_noise, last_moved) = (
                _RISK_FLOOR * plain(problem.level),
                self._last,
            )
            risk, noise = plain(estimate.risk) + floor, plain(estimate.noise_var) + floor
            self._last = risk, noise, moved
            # A damped step stands for a longer one.
            least = _STILL * estimate.x.shape[1] * plain(estimate.mse) * share**2
            predicted = (moved * moved <= least * last_moved) & (_FASTEST_DECAY * moved <= least)
            still = (moved <= least) | (predicted & (risk > 2 * floor))  # an exact fit still gains
            steady = (abs(risk - last_risk) <= _STEADY_RISK * risk) & (
                noise > _NOISE_DROP * last_noise
            )
            done |= still & steady
        if some(done):
            yield done, estimate
        if self._tol is None and self._cycle and (average := self._cycle.add(estimate)):
            yield average


class ChannelStop(VectorStop):
    """The same under a channel, where a noiseless run may gain a decibel an iteration for ever.

    No row stops while its risk is above ``most_risk`` times z's power: from a random start, small
    steps are then a slow beginning and not an end.
    """

    def __init__(
        self, problem: Problem, tol: float | None, damping: Damping, most_risk: float
    ) -> None:
        super().__init__(problem, tol, damping)
        self._most_risk = most_risk

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        share = plain(estimate.risk / self._problem.level)
        if self._tol is None:
            size = energy(estimate.x) / estimate.x.shape[1] / self._problem.power
            yield share < _CHANNEL_FLOOR * plain(size), estimate
        for rows, answer in super().settled(estimate, moved, change):
            yield rows & (share < self._most_risk), answer


class Patience:
    """Gives up on a row once neither its risk nor its step has reached a new low for a while."""

    by_row = ("_risk", "_moved", "_idle")

    def __init__(self) -> None:
        self._risk: Numbers = np.inf
        self._moved: Numbers = np.inf
        self._idle: Any = 0

    def is_out(self, risk: Array, moved: Array) -> Array:
        gained = (risk < _RISK_GAIN * self._risk) | (moved < _STEP_GAIN * self._moved)
        if some(gained):
            self._risk = np.where(gained, np.fmin(risk, self._risk), self._risk)
            self._moved = np.where(gained, np.fmin(moved, self._moved), self._moved)
        self._idle = (self._idle + 1) * ~gained
        return self._idle >= _IDLE_ITERATIONS


class CycleAverage:
    """Averages the estimates over successive windows of iterations.

    Where the data cannot decide between near-duplicate columns, the iteration enters a limit cycle,
    handing a few entries from one column to the other. The average is then a better estimate than
    any iterate, and the cycle's own variance is added to the error.
    """

    by_row = ("_origin", "_sums", "_last")

    def __init__(self) -> None:
        self._origin = np.zeros(0)
        self._sums: list[Numbers] = []
        self._seen = 0
        self._last: Estimate | None = None

    def add(self, estimate: Estimate) -> tuple[Array, Estimate] | None:
        """At the end of a window: the rows whose average has stopped changing, and the average."""
        self._seen += 1
        if self._seen <= _CYCLE_WINDOW:
            return None
        if self._seen % _CYCLE_WINDOW == 1:
            self._origin, self._sums = estimate.x, [0.0] * 4
        offset = estimate.x - self._origin
        terms = offset, squared(offset), estimate.var, estimate.risk
        for i, term in enumerate(terms):
            self._sums[i] += term / _CYCLE_WINDOW
        if self._seen % _CYCLE_WINDOW:
            return None
        shift, square, var, risk = map(np.asarray, self._sums)
        swing = np.maximum(square - np.abs(shift) ** 2, 0)
        x, mse = self._origin + shift, row_mean(var + swing)
        last, self._last = self._last, replace(estimate, x=x, var=var + swing, mse=mse, risk=risk)
        if last is None:
            return None
        still = distance(x, last.x) <= 0.1 * x.shape[1] * mse
        level = (np.abs(np.log(risk / last.risk)) < 0.03) & (mse > 0.7 * last.mse)
        return still & level & (row_mean(swing) <= mse / 2), self._last
