"""A site that holds a fixed prior until the estimate is good enough to learn one from."""

from copy import copy
from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import narrowed, row_mean
from oamp.message import Message
from oamp.priors.base import Prior, SpikeAndSlab
from oamp.priors.learning import EMMixture
from oamp.priors.site import PriorSite

_WARM = 0.25  # an error below this share of x's power shows that a random start has found x


class WarmUp(PriorSite):
    """Each row uses a ``fixed`` sparse prior of unit power, at its own power, then the ``learner``.

    From a random start r is at first all noise, and a prior learnt from it would only confirm it.
    If ``joint``, the rows change over together.
    """

    bayesian, gaussian, learns = True, False, True

    def __init__(self, fixed: PriorSite, learner: PriorSite, joint: bool) -> None:
        self._fixed, self._learner, self._joint = fixed, learner, joint
        self._learning: dict[int, PriorSite] = {}

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        x, var = np.empty_like(r), np.empty(r.shape, r.real.dtype)
        blocks = np.arange(len(r)).reshape((1, -1) if self._joint else (-1, 1))
        for block, rows in enumerate(blocks):
            if block not in self._learning:
                power = self._power[rows]
                mean, spread = self._fixed.denoise(r[rows] / power**0.5, tau[rows] / power)
                x[rows], var[rows] = mean * power**0.5, spread * power
                if not row_mean(spread).mean() < _WARM:
                    continue
                self._learning[block] = _for_rows(self._learner, rows)
                self._learning[block].start(power)
            x[rows], var[rows] = self._learning[block].denoise(r[rows], tau[rows])
        return x, var

    def prior(self, row: int) -> Prior:
        block, within = (0, row) if self._joint else (row, 0)
        if block in self._learning:
            return self._learning[block].prior(within)
        fixed = self._fixed.prior(row)
        assert isinstance(fixed, SpikeAndSlab)
        return replace(fixed, var=fixed.var * self._power[row, 0])


def _for_rows(unused: PriorSite, rows: Array) -> PriorSite:
    return (
        EMMixture(narrowed(unused.law, rows), unused.positive)
        if isinstance(unused, EMMixture)
        else copy(unused)
    )
