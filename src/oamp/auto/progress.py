"""Show the monitor a whole batch while a run works on only some of its rows."""

from dataclasses import replace
from typing import cast

import numpy as np

from oamp._types import Array
from oamp._vectors import as_column, row_mean
from oamp.auto.candidate import Candidate
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor


class Progress:
    """The run estimates norms · x in its ``live`` rows. The rest show their last candidate."""

    def __init__(
        self, monitor: Monitor, others: list[Candidate | None], live: list[int], norms: Array | None
    ) -> None:
        self._monitor, self._others, self.live, self._norms = monitor, list(others), live, norms
        self._backgrounds: dict[str, Array] = {}

    def end(self, row: int, candidate: Candidate) -> None:
        norms = self._norms
        self._others[row] = candidate if norms is None else replace(candidate, units=norms)

    def narrow(self, kept: Array) -> None:
        live = [self.live[k] for k in kept]
        for row in set(self.live) - set(live):
            for name, batch in self._backgrounds.items():
                batch[row] = getattr(cast(Candidate, self._others[row]).of_x, name)[0]
        self.live = live

    def report(self, estimate: Estimate, change: Array) -> None:
        norms = self._norms
        mse = estimate.mse if norms is None else row_mean(estimate.var / norms**2)
        if len(self.live) < len(self._others):
            change, part = np.zeros((len(self._others), 1)), as_column(change)
            change[self.live] = part
        self._monitor.record(
            lambda: self._whole(estimate.divided(norms).x, "x"), self._whole(mse, "mse"), change
        )

    def _whole(self, part: Array, name: str) -> Array:
        if len(self.live) == len(self._others):
            return part
        if name not in self._backgrounds:
            blank = np.zeros_like(part[:1])
            self._backgrounds[name] = np.concatenate(
                [getattr(other.of_x, name) if other else blank for other in self._others]
            )
        batch = self._backgrounds[name].copy()
        batch[self.live] = part
        return batch
