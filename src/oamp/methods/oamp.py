"""Orthogonal AMP."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from oamp._checks import one_of, positive
from oamp._vectors import combine, energy, inner
from oamp.linear.memory import MemoryStep
from oamp.linear.problem import Problem
from oamp.linear.spectrum import FILTERS
from oamp.linear.step import LinearStep
from oamp.methods.estimate import Estimate, denoise, first_guess
from oamp.methods.pace import Pace
from oamp.priors.belief import Belief
from oamp.priors.denoiser import as_prior
from oamp.result import Array


@dataclass(frozen=True)
class OAMP:
    """A de-correlated linear step, then a divergence-free denoiser, in turn.

    Parameters
    ----------
    linear
        ``"lmmse"``, ``"pinv"`` or ``"mf"``, as in the paper. ``"cg"`` and ``"memory"`` reach
        LMMSE's answer from products with A alone. ``"auto"`` is LMMSE by the cheapest route.
    damping
        The share of each new message to take; 1 is undamped. The default adapts.
    variance
        Where the error of the linear step's input comes from: ``"ml"``, maximum likelihood from
        the residual; ``"residual"``, the paper's equation (30); or ``"propagate"``, the
        denoiser's own account.
    c
        The constant C of the divergence-free function. The default is the optimal one.
    output
        A prior or denoiser that makes the final estimate, if not the one in the loop.

    Notes
    -----
    Each iteration is equation (19) of Ma and Ping (2017), with η̂ the prior's denoiser::

        r = s + W (y − A s),        tr(I − W A) = 0
        s = C (η̂(r) − mean(η̂'(r)) r)
    """

    linear: str = "auto"
    _: KW_ONLY
    damping: float | None = None
    variance: str = "ml"
    c: float | None = None
    output: Any = None
    _first_damping = 1.0

    def __post_init__(self) -> None:
        one_of(self.linear, "linear", ("auto", *FILTERS, "cg", "memory"))
        one_of(self.variance, "variance", ("ml", "residual", "propagate"))
        if self.damping is not None:
            positive(self.damping, "damping", 1)
        if self.c is not None:
            positive(self.c, "c")
        if self.output is not None:
            object.__setattr__(self, "output", as_prior(self.output))

    @classmethod
    def paper(cls, linear: str = "lmmse", *, c: float | None = None, output: Any = None) -> Self:
        """The paper's algorithm exactly: undamped, with the estimators (30) and (31)."""
        return cls(linear, damping=1, variance="residual", c=c, output=output)

    def _iterate(self, problem: Problem, belief: Belief, pace: Pace) -> Iterator[Estimate]:
        linear_step: LinearStep | MemoryStep
        if self.linear == "memory":
            linear_step = MemoryStep(problem)
        else:  # A Gaussian prior's variance is exact, and gives ridge regression in one step.
            exact = belief.gaussian and self.variance == "ml"
            linear_step = LinearStep(problem, self.linear, "propagate" if exact else self.variance)
        s, v = first_guess(problem, belief)
        while True:
            r, tau = linear_step(s, v)
            estimate = final = denoise(belief, r, tau, linear_step.noise_var, linear_step.risk)
            if self.output is not None:
                final = denoise(Belief(self.output), r, tau, estimate.noise_var, estimate.risk)
            yield final
            c, alpha, new_v = divergence_free(estimate, belief.bayesian, self.c)
            new = pace.damping
            s = combine((new * c, estimate.x), (-new * c * alpha, r), (1 - new, s))
            v = np.maximum((new * np.sqrt(new_v) + (1 - new) * np.sqrt(v)) ** 2, problem.least_var)


def divergence_free(estimate: Estimate, bayesian: bool, c: Any) -> tuple[Array, Array, Array]:
    """C and α such that s = C (x − α r) is divergence-free, and the error variance of s."""
    r, tau, alpha = estimate.r, estimate.tau, estimate.divergence
    if bayesian and c is None:  # Lemma 1; a posterior wider than the noise has no such C
        alpha = np.where(alpha < 1, alpha, 0.99)
        return 1 / (1 - alpha), alpha, tau * alpha / (1 - alpha)
    # The error of s is orthogonal to the noise in r, so r can stand in for the truth.
    free = combine((1, estimate.x), (-alpha, r))
    if c is None:
        size = energy(free)
        c = np.divide(inner(free, r), size, out=np.zeros_like(size), where=size > 0)
    gap = energy(combine((c, free), (-1, r))) / r.shape[1] - tau
    return c, alpha, np.maximum(gap, estimate.mse)
