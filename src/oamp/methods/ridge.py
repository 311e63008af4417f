"""Ridge regression with its penalty learnt: the answer that every other must beat."""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.message import Message, Posterior
from oamp.methods.loop import Steps, iterate
from oamp.methods.oamp import OAMP
from oamp.methods.updates import Damping
from oamp.priors import Gaussian, Prior
from oamp.priors.site import PriorSite


class GaussianSite(PriorSite):
    """N(0, v) for each row, where v is what the linear ``step`` last found most likely."""

    step: LinearStep
    by_row = ()

    def __init__(self) -> None:
        self.bayesian = self.gaussian = self.learns = True

    def start(self, power: Array) -> Message:
        return Message(np.zeros_like(power), power)

    def __call__(self, given: Message) -> Posterior:
        r, slope = given.mean, self.step.trace
        mse, real = slope * given.var, r.real.dtype
        return Posterior(r * slope.astype(real), np.full(r.shape, mse, real), slope, mse)

    def prior(self, row: int) -> Prior:
        return Gaussian(var=self.step.v[row, 0])


@dataclass(frozen=True)
class Ridge(OAMP):
    """Ridge regression (Hoerl and Kennard 1970), with the penalty of greatest marginal likelihood.

    It is OAMP under a Gaussian prior, where the message s stays zero and only its variance changes.
    """

    def _iterate(self, problem: Problem, site: PriorSite, damping: Damping) -> Steps:
        assert isinstance(site, GaussianSite)
        site.step = step = LinearStep(problem, self.linear, "ml")

        def update(old: Message, given: Message, post: Posterior) -> Message:
            return Message(old.mean, step.v)

        return iterate(step, site, update, problem.first_guess(site.start), problem.measured)
