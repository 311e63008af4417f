"""A given prior of one slab, whose shape is kept, and whose scale is learnt."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp.message import Message
from oamp.priors.base import Prior, SpikeAndSlab
from oamp.priors.learning import PriorSite, seen_power
from oamp.priors.mixture import Gaussian


class EMScale(PriorSite):
    """Gives the prior, for each row, the power that r shows beyond its noise.

    That is near enough for a slab. An alphabet's points would have to be exact.
    """

    by_row = ("_power",)
    _prior: SpikeAndSlab | Gaussian

    def __init__(self, prior: SpikeAndSlab | Gaussian) -> None:
        self._prior, self.bayesian, self.gaussian = prior, True, False

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        self._power = seen_power(r, tau, self._power)
        factor = np.sqrt(self._power / self._prior.power).astype(r.real.dtype)
        x, var = super().denoise(r / factor, tau / factor**2)
        return x * factor, var * factor**2

    def prior(self, row: int) -> Prior:
        return replace(
            self._prior, var=self._prior.var * float(self._power[row, 0]) / self._prior.power
        )
