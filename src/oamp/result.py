"""What a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from oamp._types import Array, Numbers
from oamp.channels import Channel
from oamp.methods import Method
from oamp.methods.sampling.gibbs import Gibbs
from oamp.noise_law import NoiseLaw
from oamp.priors import Prior
from oamp.status import Status, Step  # stored results also name these two by this module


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
    inclusion: Array | None = field(default=None, repr=False)
    """Each entry's probability of being non-zero. None if the prior has no mass at zero."""
    noise: NoiseLaw | tuple[NoiseLaw | None, ...] | None = None
    """None, unless the noise was found to grow with the reading or to have outliers.

    Then ``noise_var`` is its mean without the outliers. K right-hand sides give a tuple of K.
    """

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED
