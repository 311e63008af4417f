"""One answer for one right-hand side, with what is known of how far to believe it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oamp._types import Array
from oamp._vectors import energy, plain
from oamp.channels import Channel
from oamp.message import Message
from oamp.methods import Method
from oamp.methods.estimate import Estimate
from oamp.methods.sampling.draws import Draws
from oamp.methods.sampling.gibbs import Gibbs
from oamp.priors import Prior
from oamp.status import Status

FEW_ROWS = 100  # from so few measurements, a prior and the noise are learnt only roughly
NEGLIGIBLE = 1e-10  # a share of x or y that no wrong support leaves, and no other method betters
_MOST_DOF = 0.75  # a fit that uses up this share of the measurements has too few left to check it
_NOISY = 0.01  # with few rows, noise of this share of y's power may be signal that was missed
_POOR = 0.05  # a squared error above this share of x leaves room for another method


class ChannelFit(NamedTuple):
    """What the channel's site held when the run ended."""

    z: Message
    """Its last message about Ax, which stands for y and its noise in the checks."""
    precisions: Array
    """What each measurement added to the precision of its entry of Ax."""
    scale: tuple[float, ...]
    """`ChannelSite.scale` for this row."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """An answer from ``m`` measurements, whose mean square is ``level``."""

    estimate: Estimate
    prior: Prior
    status: Status
    method: Method | Gibbs
    m: int
    level: float
    units: Array | None = None
    """If given, the estimate and the prior are those of units · x."""
    cause: str = ""
    """Why it is unreliable."""
    variance_refuted: bool = False
    """Whether the exact errors on its support, or a rehearsal's, are far above the run's claim."""
    confirmed: bool = False
    """Whether its support is clear, and the exact errors there bear out the claim."""
    trusted: bool = False
    """Whether it is AMP's on an IID matrix, and so good that no other method would gain."""
    mixed: bool | None = None
    """Whether A mixes such an x, once that has been tested."""
    understated: float = 1.0
    """The error of a rehearsal, over the error that the run claimed."""
    channel: Channel | None = None
    """With the parameters that were learnt."""
    channel_fit: ChannelFit | None = None
    inclusion: Array | None = None
    """Each entry's probability of not being zero, if the run worked it out."""
    draws: Draws | None = None
    """What a sampler saw of the posterior."""

    @cached_property
    def of_x(self) -> Estimate:
        """The estimate of x itself, whatever the units."""
        return self.estimate.divided(self.units)

    @property
    def failed(self) -> bool:
        return self.status != Status.CONVERGED

    @property
    def dof(self) -> float:
        """The degrees of freedom of the fit: how many measurements it has used up."""
        return self.estimate.x.size * self.estimate.slope.item()

    @property
    def nmse(self) -> float:
        """The claimed error, as a share of the power of x."""
        mse = self.estimate.mse.item()
        return mse / (energy(self.estimate.x).item() / self.estimate.x.size + mse + 1e-300)

    @property
    def gcv(self) -> float:
        """Generalised cross-validation: the squared error expected on a new measurement."""
        return self.estimate.risk.item()

    @cached_property
    def inconclusive(self) -> bool:
        """Whether it failed, has a large error, or is hardly sparser than ridge regression's."""
        estimate, n = self.estimate, self.estimate.x.size
        mse, size = estimate.mse.item(), energy(estimate.x).item()
        if self.failed or self.variance_refuted or self.trusted or not size:
            return self.failed or self.variance_refuted
        power, tau = size / n + mse, plain(estimate.tau)
        shares = power / (power + tau)
        ridge_dof = shares.sum() if tau.ndim else n * shares
        noisy = self.m <= FEW_ROWS and self.gcv > _NOISY * self.level
        dense = self.dof > min(ridge_dof / 2, _MOST_DOF * self.m)
        return bool(noisy or mse > _POOR * power or dense)


def gather(candidates: list[Candidate], name: str) -> Array:
    """One field of the candidates' estimates of x, as a batch."""
    parts = [getattr(c.estimate if c.units is None else c.of_x, name) for c in candidates]
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
