"""Run a table of attempts, and keep each row's best outcome."""

from dataclasses import dataclass, field, replace
from itertools import starmap

import numpy as np

from oamp._vectors import row_mean
from oamp.linear.problem import Problem
from oamp.methods import OAMP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.outcome import Outcome, gather
from oamp.methods.pace import Damping
from oamp.methods.plan import Attempt, Rows, named, plan
from oamp.methods.ridge import GaussianBelief, Ridge
from oamp.methods.run import Course, run
from oamp.methods.settling import Settling
from oamp.methods.verify import verified
from oamp.priors import BernoulliGaussian, Prior
from oamp.priors.belief import Belief, Learner, Rescaled
from oamp.priors.enrich import richer_law
from oamp.result import Array, Status


@dataclass
class Search:
    """Outcomes are ranked by how well they are expected to predict a new measurement."""

    problem: Problem
    prior: Prior | None
    course: Course
    sparse: list[Outcome] = field(default_factory=list, init=False)
    """The best outcomes but for ridge regression's, which say nothing of the support."""
    _best: list[Outcome] = field(default_factory=list, init=False)
    _norms: Array | None = field(default=None, init=False)
    """If the columns have been evened: the norms taken out."""

    def solve(self, method: Method | None) -> list[Outcome]:
        belief, learnt, self._even = self._belief(), self.prior is None, self.problem.system
        if method is not None or belief.gaussian:
            table = named(method or OAMP(), learnt)
        else:
            if belief.bayesian and self._even.balanced:
                self._even, self._norms = self._even.balanced
            table = plan(self._even, belief.bayesian, learnt)
        for attempt in table:
            if not self.course.budget:
                break
            if attempt.method is None:
                self._enrich()
            elif rows := self._rows(attempt.rows):
                ridge = isinstance(attempt.method, Ridge)
                self._try(attempt, rows, GaussianBelief() if ridge else self._belief())
        return [self._shown(outcome) for outcome in self._best]

    def _belief(self) -> Belief:
        m, n = self.problem.system.shape
        return Learner(ratio=m / n) if self.prior is None else Belief(self.prior)

    def _rows(self, which: Rows) -> list[int]:
        rows, m = self.problem.y.shape
        if which is Rows.ALL:
            return list(range(rows))
        vague = which is Rows.VAGUE
        return [k for k, best in enumerate(self._best) if (best.vague(m) if vague else best.failed)]

    def _enrich(self) -> None:
        """Solve again with a richer prior wherever the learnt one visibly misfits."""
        found: dict[Attempt, dict[int, tuple]] = {}
        for k, best in enumerate(self._best):
            assert isinstance(best.prior, BernoulliGaussian)
            if best.status == Status.DIVERGED:
                continue
            if law := richer_law(best.estimate.r, best.estimate.tau, best.prior):
                found.setdefault(Attempt(Rows.MISFIT, best.method, best.markup), {})[k] = law
        for attempt, laws in found.items():
            weights, means, variances = map(np.vstack, zip(*laws.values(), strict=True))
            if self.course.budget:
                self._try(attempt, list(laws), Learner((weights, means, variances)))

    def _try(self, attempt: Attempt, rows: list[int], belief: Belief) -> None:
        method, course, m = attempt.method, self.course, self.problem.y.shape[1]
        assert method is not None
        whole = len(rows) == len(self.problem.y)
        problem = self.problem if whole else replace(self.problem, y=self.problem.y[rows])
        norms = None if belief.gaussian else self._norms
        if norms is not None:
            problem, belief = replace(problem, system=self._even), Rescaled(belief, norms)

        def among_all(part: Array, name: str) -> Array:
            if whole:
                return part
            batch = gather(self._best, name)
            batch[rows] = part
            return batch

        def report(estimate: Estimate, change: Array) -> None:
            changes = np.zeros((len(self.problem.y), 1))
            changes[rows] = change
            mse = estimate.mse if norms is None else row_mean(estimate.var / norms**2)
            course.record(
                lambda: among_all(_unscaled(estimate, norms).x, "x"), among_all(mse, "mse"), changes
            )

        damping = Damping(method.damping, len(rows), method._first_damping)
        estimates = starmap(Estimate.of, method._iterate(problem, belief, damping))
        endings = run(estimates, Settling(problem, course.tol, damping), course, report)
        ended = {
            k: Outcome(estimate, belief.prior(k), status, method, attempt.markup)
            for k, estimate, status in endings
        }
        outcomes = verified(problem, [ended[k] for k in range(len(rows))])
        outcomes = [replace(o, estimate=_unscaled(o.estimate, norms)) for o in outcomes]
        if isinstance(method, Ridge) and self.prior is None:
            # Ridge wins a tie within sampling error: a sparse fit's risk errs on the low side.
            outcomes = [replace(o, markup=1 / (1 + 2 * o.freedom**0.5 / m)) for o in outcomes]
        self._best = self._best or outcomes
        for k, outcome in zip(rows, outcomes, strict=True):
            self._best[k] = min(self._best[k], outcome, key=lambda o: o.rank(m))
        if not isinstance(method, Ridge):
            self.sparse = list(self._best)

    def _shown(self, outcome: Outcome) -> Outcome:
        """Ridge is OAMP to the caller, and unreliable where it displaced the caller's prior."""
        if not isinstance(outcome.method, Ridge):
            return outcome
        status = outcome.status if self.prior is None else Status.UNRELIABLE
        return replace(outcome, status=status, method=OAMP())


def _unscaled(estimate: Estimate, norms: Array | None) -> Estimate:
    """An estimate of norms · x as one of x."""
    if norms is None:
        return estimate
    scale = (1 / norms).astype(estimate.var.dtype)
    var = estimate.var * scale * scale
    r, tau, x = estimate.r * scale, estimate.tau / norms**2, estimate.x * scale
    return replace(estimate, r=r, tau=tau, x=x, var=var, mse=row_mean(var))
