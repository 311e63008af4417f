"""Recognise an iteration that circles its answer and never lands on it."""

from dataclasses import replace

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import distance, row_mean, squared
from oamp.methods.estimate import Estimate

_WINDOW = 16
_EARLY = _WINDOW  # most runs are over by then, and none is circling yet


class CycleAverage:
    """Averages the estimates over successive windows of iterations.

    Where the data cannot decide between near twins among the columns, the iteration keeps
    handing a few entries from one to the other. The average is then a better estimate than any
    iterate, and the swing belongs in its variance.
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
        if self._seen <= _EARLY:
            return None
        if self._seen % _WINDOW == 1:
            self._origin, self._sums = estimate.x, [0.0] * 4
        offset = estimate.x - self._origin
        terms = offset, squared(offset), estimate.var, estimate.risk
        for i, term in enumerate(terms):
            self._sums[i] += term / _WINDOW
        if self._seen % _WINDOW:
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
