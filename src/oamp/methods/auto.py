"""Choose a method."""

from collections.abc import Callable
from dataclasses import dataclass

from oamp.linear.problem import Problem
from oamp.methods import OAMP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.run import Outcome, run
from oamp.priors import Prior
from oamp.priors.belief import Belief, Learner
from oamp.result import Array


@dataclass
class Search:
    problem: Problem
    prior: Prior | None
    max_iter: int
    tol: float | None
    report: Callable[[Array, Array, Array], None]

    def solve(self, method: Method | None) -> list[Outcome]:
        m, n = self.problem.system.shape
        belief = Learner("sparse", m / n) if self.prior is None else Belief(self.prior)

        def report(estimate: Estimate, change: Array) -> bool:
            try:
                self.report(estimate.x, estimate.mse, change)
            except StopIteration:
                return True
            return False

        return run(method or OAMP(), self.problem, belief, self.max_iter, self.tol, report)
