"""Approximate message passing."""

from dataclasses import dataclass

import numpy as np

from oamp._checks import positive
from oamp._vectors import as_column, combine, energy, narrowed, plain
from oamp.linear.problem import Problem
from oamp.message import Fit, Message
from oamp.methods.loop import Steps
from oamp.methods.updates import Damping
from oamp.priors.site import PriorSite


@dataclass(frozen=True)
class AMP:
    """Approximate message passing (Donoho, Maleki and Montanari, PNAS 2009).

    It takes two products a step, and holds only for matrices with independent, identically
    distributed (IID) entries. Under a channel it is GAMP (Rangan 2011).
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

    def _iterate(self, problem: Problem, site: PriorSite, damping: Damping) -> Steps:
        A, gain, (m, n) = problem.system.A, problem.system.gain, problem.system.shape
        first, measured = problem.first_guess(site.start), problem.measured
        s, v = first.mean, first.var
        z = problem.residual(s, measured) if np.count_nonzero(s) else measured.mean
        least = plain(problem.least_noise)
        while True:
            level = as_column(plain(energy(z)) / m + least)
            r = combine((1 / gain, A.adjoint(z).astype(s.dtype, copy=False)), (1, s))
            fit = Fit(Message(r, level / gain), level, problem.noise_beside(level, v, measured))
            post = site(fit.r)
            if (rows := (yield fit, post)) is not None:
                problem, s, z, post, _ = narrowed((problem, s, z, post, site), rows)
                measured, least = problem.measured, plain(problem.least_noise)
            new, v, onsager = self.damping, post.mse, n / m * plain(post.slope)
            s = post.mean if new == 1 else combine((new, post.mean), (1 - new, s))
            z = combine((new * onsager + 1 - new, z), (new, problem.residual(s, measured)))
