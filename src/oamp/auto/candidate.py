"""How a run ended for one row, and how far that is to be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oamp._types import Array
from oamp._vectors import energy, plain
from oamp.auto.columns import divided
from oamp.methods import EP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.sampling.draws import Draws
from oamp.methods.sampling.gibbs import Gibbs
from oamp.priors import Prior
from oamp.status import Status

_UNSETTLED = 2  # the risk of an estimate still in motion is a snapshot, and may be this much low
_SPENT = 0.75  # a fit that takes this share of the measurements has too few left to check it
FEW_ROWS = 100  # measurements, from which a prior and the noise are learnt only roughly
_NOISY = 0.01  # with so few, this much noise may be signal that was missed
NEGLIGIBLE = 1e-10  # a share of x or y that no wrong support leaves, and no other method betters
_POOR = 0.05  # a squared error above this share of x leaves room for another method


@dataclass(frozen=True, eq=False)
class Candidate:
    estimate: Estimate
    prior: Prior
    status: Status
    method: Method | Gibbs
    markup: float = 1.0
    """The factor on its risk when candidates are ranked."""
    units: Array | None = None
    """The estimate and the prior are those of units · x."""
    cause: str = ""
    """Why it is unreliable."""
    shaken: bool = False
    """Whether the columns that it found are too much alike for its method."""
    confirmed: bool = False
    """Whether its support is clear, and the exact errors there bear out its one variance."""
    draws: Draws | None = None
    """What a sampler saw of the posterior."""

    @cached_property
    def shown(self) -> Estimate:
        """The estimate of x itself."""
        return divided(self.estimate, self.units)

    @property
    def failed(self) -> bool:
        return self.status != Status.CONVERGED

    @property
    def dof(self) -> float:
        """How many measurements the fit has used up."""
        return self.estimate.x.size * self.estimate.slope.item()

    def vague(self, m: int, level: float) -> bool:
        """Whether a run on m measurements of this power failed, or may be stuck or mistaken."""
        estimate, n = self.estimate, self.estimate.x.size
        mse, size = estimate.mse.item(), energy(estimate.x).item()
        if self.failed or self.shaken or not size:
            return self.failed or self.shaken
        power, tau = size / n + mse, plain(estimate.tau)
        shares = power / (power + tau)
        gaussian = shares.sum() if tau.ndim else n * shares  # a Gaussian prior's dof
        noisy = m <= FEW_ROWS and estimate.risk.item() > _NOISY * level
        return noisy or mse > _POOR * power or bool(self.dof > min(gaussian / 2, _SPENT * m))

    def overfits(self, m: int) -> bool:
        """EP can fit too few measurements closely with a wrong support, and then wanders."""
        return isinstance(self.method, EP) and self.dof > m / 2

    def rank(self, m: int) -> tuple[bool, float]:
        """Lower is better: the risk, marked up as far as there is reason to doubt it."""
        overfit = m < self.estimate.x.size and self.overfits(m)
        risk = self.estimate.risk.item() * self.markup
        return self.failed and overfit, risk * _UNSETTLED if self.failed or self.shaken else risk


def gather(candidates: list[Candidate], name: str) -> Array:
    """One field of the candidates' estimates, as a batch."""
    parts = [getattr(candidate.shown, name) for candidate in candidates]
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
