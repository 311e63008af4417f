"""How a run is going, and how it ended."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from oamp._types import Array, Numbers


class ConvergenceWarning(UserWarning):
    """A run ended with any status but ``converged``."""


class Status(StrEnum):
    """How a run ended, from best to worst. Each member equals its string."""

    CONVERGED = "converged"
    STOPPED = "stopped"
    MAX_ITER = "max_iter"
    UNRELIABLE = "unreliable"
    DIVERGED = "diverged"

    @classmethod
    def _worst(cls, statuses: Iterable["Status"]) -> "Status":
        return max(set(statuses), key=list(cls).index)

    @property
    def remedy(self) -> str:
        """What the status means and what to do about it."""
        return _REMEDIES[self]

    def warn(self, detail: str = "") -> None:
        """Warn the caller of the public function that calls this, unless the run converged."""
        if self is not Status.CONVERGED:
            warnings.warn(f"{self.value}{detail}: {self.remedy}", ConvergenceWarning, stacklevel=3)


_REMEDIES = {
    Status.CONVERGED: "the estimate has settled",
    Status.STOPPED: "the callback ended the run before the estimate settled; let it run longer",
    Status.MAX_ITER: "the estimate was still moving; raise max_iter or tol, or lower the damping",
    Status.UNRELIABLE: (
        "the data do not bear out the estimate, so its error may be far above mse; "
        "check the prior and noise variance if you gave them, or take more measurements"
    ),
    Status.DIVERGED: (
        "the iteration blew up, and x is the best estimate it had before; "
        "leave the method at its default, or lower the damping"
    ),
}


@dataclass(frozen=True)
class Step:
    """One iteration. Only a callback sees ``x``; ``Result.history`` keeps the rest."""

    iteration: int
    mse: Numbers
    """The estimated error per entry."""
    change: Numbers
    """‖x − previous x‖ / ‖x‖."""
    x: Array | None = field(default=None, repr=False)
    method: str | None = None
    """The name of the method that took it, where `oamp.solve` may try several."""
