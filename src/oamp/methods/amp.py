"""Approximate message passing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oamp._checks import positive
from oamp._vectors import combine, energy
from oamp.linear.problem import Problem
from oamp.message import Fit, Message, Posterior
from oamp.methods.pace import Damping
from oamp.priors.belief import Belief


@dataclass(frozen=True)
class AMP:
    """Donoho, Maleki and Montanari's iteration: two products a step, for IID matrices only.

    ``damping`` is the share of each new message to take; 1 is undamped.

    Notes
    -----
    Equation (2) of Ma and Ping (2017), for columns of mean squared norm g::

        z = y − A s + (N/M) mean(η'(r)) z       the last term is Onsager's
        r = s + Aᴴ z / g,   τ² = ‖z‖² / (M g)
        s = η(r)
    """

    damping: float = 1.0
    _first_damping = 1.0

    def __post_init__(self) -> None:
        positive(self.damping, "damping", 1)

    def _iterate(
        self, problem: Problem, belief: Belief, damping: Damping
    ) -> Iterator[tuple[Fit, Posterior]]:
        A, gain, (m, n) = problem.system.A, problem.system.gain, problem.system.shape
        first, measured = problem.first_guess(belief.start), problem.measured
        s, v, z = first.mean, first.var, problem.residual(first.mean, measured)
        while True:
            level = np.maximum(energy(z) / m, problem.least_noise)
            r = combine((1, s), (1 / gain, A.adjoint(z).astype(s.dtype, copy=False)))
            fit = Fit(Message(r, level / gain), level, problem.noise_beside(level, v, measured))
            post = belief(fit.r)
            yield fit, post
            new, v = damping.share, post.mse
            s = combine((new, post.mean), (1 - new, s))
            onsager = n / m * post.slope
            z = combine((new, problem.residual(s, measured)), (new * onsager + 1 - new, z))
