"""Ridge regression with its penalty learnt: the answer that every other must beat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.methods.estimate import Estimate
from oamp.methods.oamp import OAMP
from oamp.methods.pace import Pace
from oamp.priors import Gaussian, Prior
from oamp.priors.belief import Belief
from oamp.result import Array


class GaussianBelief(Belief):
    """N(0, var) for each row, with var set by `Ridge`."""

    bayesian = gaussian = True
    var: Array

    def __init__(self) -> None:
        pass

    def prior(self, row: int) -> Prior:
        return Gaussian(var=self.var[row, 0])


@dataclass(frozen=True)
class Ridge(OAMP):
    """OAMP under a Gaussian prior, where s stays zero and only the variances iterate."""

    def _iterate(self, problem: Problem, belief: Belief, pace: Pace) -> Iterator[Estimate]:
        assert isinstance(belief, GaussianBelief)
        step = LinearStep(problem, self.linear, "ml")
        s = np.zeros((len(problem.y), problem.system.shape[1]), problem.y.dtype)
        belief.var = problem.power
        while True:
            r, tau = step(s, belief.var)
            belief.var, mse = step.v, step.trace * tau
            x = r * step.trace.astype(r.real.dtype)
            var = np.full(r.shape, mse, r.real.dtype)
            yield Estimate(r, tau, x, var, mse, step.trace, step.noise_var, step.risk)
