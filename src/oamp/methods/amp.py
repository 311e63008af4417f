"""Approximate message passing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oamp._checks import positive
from oamp._vectors import combine, energy
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate, denoise, first_guess
from oamp.methods.pace import Pace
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

    def _iterate(self, problem: Problem, belief: Belief, pace: Pace) -> Iterator[Estimate]:
        A, gain, (m, n) = problem.system.A, problem.system.gain, problem.system.shape
        s, v = first_guess(problem, belief)
        z = problem.residual(s)
        while True:
            level = np.maximum(energy(z) / m, problem.least_noise)
            r = combine((1, s), (1 / gain, A.adjoint(z).astype(s.dtype, copy=False)))
            estimate = denoise(belief, r, level / gain, problem.noise_beside(level, v), level)
            yield estimate
            new, v = pace.damping, estimate.mse
            s = combine((new, estimate.x), (1 - new, s))
            onsager = n / m * estimate.divergence
            z = combine((new, problem.residual(s)), (new * onsager + 1 - new, z))
