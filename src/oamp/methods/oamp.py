"""Orthogonal AMP, also known as vector AMP (VAMP)."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

from oamp._checks import one_of, positive
from oamp.linear.eigenvalues import FILTERS
from oamp.linear.memory import MemoryStep
from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.message import Linear
from oamp.methods.loop import Steps, iterate
from oamp.methods.updates import Damping, DivergenceFree
from oamp.priors.denoiser import PriorLike, as_prior
from oamp.priors.site import PriorSite


@dataclass(frozen=True)
class OAMP:
    """Orthogonal approximate message passing (Ma and Ping, IEEE Access 2017).

    It alternates a de-correlated linear step with a divergence-free denoiser. With the LMMSE step
    it is also VAMP (Rangan, Schniter and Fletcher 2019), and with a learnt prior, EM-VAMP.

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
    output: PriorLike | None = None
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
    def paper(
        cls, linear: str = "lmmse", *, c: float | None = None, output: PriorLike | None = None
    ) -> Self:
        """The paper's algorithm exactly: undamped, with the estimators (30) and (31)."""
        return cls(linear, damping=1, variance="residual", c=c, output=output)

    def _iterate(self, problem: Problem, site: PriorSite, damping: Damping) -> Steps:
        update = DivergenceFree(damping, problem.least_var, site.bayesian, self.c)
        s = problem.first_guess(site.start)
        steps = iterate(self._linear(problem, site), site, update, s, problem.measured)
        return steps if self.output is None else _finished(steps, PriorSite(as_prior(self.output)))

    def _linear(self, problem: Problem, site: PriorSite) -> Linear:
        if self.linear == "memory":
            return MemoryStep(problem)
        # A Gaussian prior's variance is exact, and gives ridge regression in one step.
        exact = site.gaussian and self.variance == "ml"
        return LinearStep(problem, self.linear, "propagate" if exact else self.variance)


def _finished(steps: Steps, output: PriorSite) -> Steps:
    """The steps, with another denoiser's estimate in place of the loop's."""
    rows = None
    while True:
        fit, _ = steps.send(rows)
        rows = yield fit, output(fit.r)
