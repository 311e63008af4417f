"""A given prior whose shape is kept, and whose scale is learnt."""

from dataclasses import dataclass, replace

import numpy as np

from oamp.message import Message
from oamp.priors.base import Prior, SpikeAndSlab
from oamp.priors.belief import Belief, seen_power
from oamp.result import Array, Numbers, Seed


@dataclass(frozen=True)
class Scaled(Prior):
    """The law of ``factor`` times an x drawn from ``prior``."""

    prior: Prior
    factor: float

    def denoise(self, r: Array, noise_var: Numbers) -> tuple[Array, Array]:
        x, var = self.prior.denoise(r / self.factor, noise_var / self.factor**2)
        return x * self.factor, var * self.factor**2

    def sample(self, size: int | tuple[int, ...], rng: Seed = None, complex: bool = False) -> Array:
        return self.prior.sample(size, rng, complex) * self.factor

    @property
    def is_complex(self) -> bool:
        return self.prior.is_complex


class ScaleLearner(Belief):
    """Gives the prior, for each row, the power that r shows beyond its noise."""

    by_row = ("_power",)

    def __init__(self, prior: Prior) -> None:
        super().__init__(prior)
        self._unit, self.gaussian = prior.power, False

    def start(self, power: Array) -> Message:
        self._power = power
        return Message(np.zeros_like(power), power)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        self._power = seen_power(r, tau, self._power)
        factor = np.sqrt(self._power / self._unit).astype(r.real.dtype)
        x, var = super().denoise(r / factor, tau / factor**2)
        return x * factor, var * factor**2

    def prior(self, row: int) -> Prior:
        square = float(self._power[row, 0] / self._unit)
        if isinstance(self._prior, SpikeAndSlab):
            return replace(self._prior, var=self._prior.var * square)
        return Scaled(self._prior, square**0.5)
