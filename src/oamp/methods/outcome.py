"""How a run ended for one row, and how far that is to be believed."""

from dataclasses import dataclass

import numpy as np

from oamp._vectors import energy, row_mean
from oamp.methods import EP, Method
from oamp.methods.estimate import Estimate
from oamp.priors import Prior
from oamp.result import Array, Status

_UNSETTLED = 2  # the risk of an estimate still in motion is a snapshot, and may be this much low
_SPENT = 0.75  # a fit that takes this share of the measurements has too few left to check it
_POOR = 0.05  # a squared error above this share of x leaves room for another method


@dataclass(frozen=True, eq=False)
class Outcome:
    estimate: Estimate
    prior: Prior
    status: Status
    method: Method
    markup: float = 1.0
    """The factor on its risk when outcomes are ranked."""

    @property
    def failed(self) -> bool:
        return self.status != Status.CONVERGED

    @property
    def freedom(self) -> float:
        """How many measurements the fit has used up."""
        return self.estimate.x.size * self.estimate.slope.item()

    def vague(self, m: int) -> bool:
        """Whether a run on m measurements failed, or may be stuck short of another's answer."""
        estimate, n = self.estimate, self.estimate.x.size
        if self.failed or not estimate.x.any():
            return self.failed
        power = energy(estimate.x) / n + estimate.mse
        gaussian = n * row_mean(power / (power + estimate.tau)).item()  # a Gaussian prior's freedom
        return self.freedom > min(gaussian / 2, _SPENT * m) or bool(estimate.mse > _POOR * power)

    def rank(self, m: int) -> tuple[bool, float]:
        """Lower is better: the risk, marked up as far as there is reason to doubt it."""
        # EP can fit too few measurements closely with a wrong support, and then wanders.
        overfit = isinstance(self.method, EP) and m < self.estimate.x.size and self.freedom > m / 2
        risk = self.estimate.risk.item() * self.markup
        return self.failed and overfit, risk * _UNSETTLED if self.failed else risk


def gather(outcomes: list[Outcome], name: str) -> Array:
    """One field of the outcomes' estimates, as a batch."""
    parts = [getattr(outcome.estimate, name) for outcome in outcomes]
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
