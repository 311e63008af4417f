"""What a solver returns, and how it says that something went wrong."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.random import Generator, SeedSequence
from numpy.typing import NDArray

if TYPE_CHECKING:
    from oamp.channels import Channel
    from oamp.methods import Method
    from oamp.methods.sampling.gibbs import Gibbs
    from oamp.priors import Prior

Array = NDArray[Any]
Numbers: TypeAlias = float | Array
Seed: TypeAlias = int | Sequence[int] | SeedSequence | Generator | None


class ConvergenceWarning(UserWarning):
    """A run ended with any status but ``converged``."""


class Status(StrEnum):
    """How a run ended, from best to worst. Each member equals its string."""

    CONVERGED = "converged"
    STOPPED = "stopped"
    MAX_ITER = "max_iter"
    UNRELIABLE = "unreliable"
    DIVERGED = "diverged"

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


@dataclass(frozen=True, eq=False)
class Result:
    """An estimate of x with its error.

    With K right-hand sides, ``mse`` and ``noise_var`` have shape (K,), a learnt ``prior`` is a
    tuple of K priors, and ``iterations`` and ``status`` are those of the worst column.
    """

    x: Array = field(repr=False)
    var: Array = field(repr=False)
    """The estimated error variance of each entry of x. It may be a read-only broadcast."""
    mse: Numbers
    """The solver's own estimate of its error per entry."""
    prior: Prior | tuple[Prior, ...] | Callable[..., object]
    noise_var: Numbers
    iterations: int
    status: Status
    history: tuple[Step, ...] = field(repr=False)
    method: Method | Gibbs | None = None
    """The method that produced x."""
    channel: Channel | tuple[Channel, ...] | None = None
    """The channel, with all that was learnt of it: for K right-hand sides, a tuple of K."""
    mse_is_lower_bound: bool = False
    """Whether an image's ``mse`` rests on a guess at detail that the data cannot show."""

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED
