"""Choose a method, check its answer, and fall back on others."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from oamp._vectors import energy, row_mean
from oamp.linear.problem import Problem
from oamp.methods import AMP, EP, OAMP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.ridge import GaussianBelief, Ridge
from oamp.methods.run import Outcome, run
from oamp.methods.verify import gather, verified
from oamp.priors import BernoulliGaussian, Gaussian, Prior
from oamp.priors.belief import Belief, Learner, Rescaled
from oamp.priors.enrich import richer_law
from oamp.result import Array, Status

_MAX_ITER = 200  # for each method, unless the caller sets a limit for all together
_TINY = 100  # so few unknowns or measurements that averages over them are not to be trusted
# The cost of one EP iteration, M²N, up to which it is tried at all, and tried on the off chance.
_AFFORDABLE, _CHEAP = 1e9, 1e8


@dataclass
class Search:
    """Tries methods and priors on the rows that need them, and keeps each row's best outcome.

    Outcomes are ranked by how well they are expected to predict a new measurement.
    """

    problem: Problem
    prior: Prior | None
    max_iter: int | None
    tol: float | None
    report: Callable[[Array, Array, Array], None]
    """Sees x, its error and its change at each iteration, and may raise ``StopIteration``."""
    sparse: list[Outcome] = field(default_factory=list, init=False)
    """The best outcomes but for ridge regression's, which say nothing of the support."""
    _best: list[Outcome] = field(default_factory=list)
    _ep_first: bool = False
    _spent: int = 0
    _stopped: bool = False

    def solve(self, method: Method | None) -> list[Outcome]:
        system, rows = self.problem.system, list(range(len(self.problem.y)))
        belief = self._belief()
        if method is not None or belief.gaussian:
            self._try(method or OAMP(), rows, belief)
            self._enrich(balance=False)
            return self._best
        cost = min(system.shape) ** 2 * max(system.shape)
        ep = belief.bayesian and system.dense is not None and cost <= _AFFORDABLE
        even = system.balanced[0] if belief.bayesian and system.balanced else system
        self._ep_first = ep and (min(system.shape) <= _TINY or even.coherent)
        if self._ep_first:
            self._try(EP(), rows, belief, balance=True)
            rows = self._rows(self._vague)
        elif belief.bayesian and even.looks_iid:
            self._try(AMP(), rows, belief, balance=True)
            rows = self._rows(self._vague if cost <= _AFFORDABLE else _failed)
        self._try(OAMP(), rows, self._belief(), balance=True)
        if ep and not self._ep_first:
            rows = self._rows(self._vague if cost <= _CHEAP else _failed)
            self._try(EP(), rows, self._belief(), balance=True)
        self._enrich(balance=True)
        self._fall_back_on_ridge()
        return self._best

    def _belief(self) -> Belief:
        m, n = self.problem.system.shape
        return Learner(ratio=m / n) if self.prior is None else Belief(self.prior)

    def _rows(self, wanting: Callable[[Outcome], bool]) -> list[int]:
        return [k for k, outcome in enumerate(self._best) if wanting(outcome)]

    def _enrich(self, balance: bool) -> None:
        """Solve again with a richer prior wherever the learnt one visibly misfits."""
        if self.prior is not None or not self._may_go_on:
            return
        found: dict[Method, dict[int, tuple]] = {}
        for k, outcome in enumerate(self._best):
            assert isinstance(outcome.prior, BernoulliGaussian)
            if outcome.status == Status.DIVERGED:
                continue
            if law := richer_law(outcome.estimate.r, outcome.estimate.tau, outcome.prior):
                found.setdefault(outcome.method, {})[k] = law
        for method, laws in found.items():
            weights, means, variances = map(np.vstack, zip(*laws.values(), strict=True))
            self._try(method, list(laws), Learner((weights, means, variances)), balance)

    def _fall_back_on_ridge(self) -> None:
        rows = self._rows(self._vague if self.prior is None else _failed)
        self.sparse = list(self._best)
        self._try(Ridge(), rows, GaussianBelief())
        for k in rows:
            if self._best[k] is not self.sparse[k]:
                status = self._best[k].status if self.prior is None else Status.UNRELIABLE
                self._best[k] = replace(self._best[k], status=status, method=OAMP())

    @property
    def _may_go_on(self) -> bool:
        return not self._stopped and self._spent < (self.max_iter or np.inf) and self.tol != 0

    def _try(self, method: Method, rows: list[int], belief: Belief, balance: bool = False) -> None:
        if not rows or (self._best and not self._may_go_on):
            return
        whole = len(rows) == len(self.problem.y)
        problem = attempt = self.problem if whole else replace(self.problem, y=self.problem.y[rows])
        norms = None
        if balance and belief.bayesian and problem.system.balanced:
            system, norms = problem.system.balanced
            attempt, belief = replace(problem, system=system), Rescaled(belief, norms)

        def report(estimate: Estimate, change: Array) -> bool:
            self._spent += 1
            estimate = _unscaled(estimate, norms)
            shown = [estimate.x, estimate.mse, change]
            if not whole:
                shown = [gather(self._best, "x"), gather(self._best, "mse")]
                shown.append(np.zeros_like(shown[1]))
                shown[0][rows], shown[1][rows], shown[2][rows] = estimate.x, estimate.mse, change
            try:
                self.report(*shown)
            except StopIteration:
                self._stopped = True
            return self._stopped

        budget = _MAX_ITER if self.max_iter is None else self.max_iter - self._spent
        outcomes = verified(attempt, run(method, attempt, belief, budget, self.tol, report))
        outcomes = [replace(o, estimate=_unscaled(o.estimate, norms)) for o in outcomes]
        if not self._best:
            self._best = outcomes
        for k, outcome in zip(rows, outcomes, strict=True):
            self._best[k] = min(self._best[k], outcome, key=self._score)

    def _vague(self, outcome: Outcome) -> bool:
        """Whether a run failed, or may be stuck short of what another would reach."""
        estimate, (m, n) = outcome.estimate, self.problem.system.shape
        if _failed(outcome) or not estimate.x.any():
            return _failed(outcome)
        power = energy(estimate.x) / n + estimate.mse
        gaussian = row_mean(power / (power + estimate.tau))  # the divergence of a Gaussian prior
        spent = estimate.divergence > np.minimum(0.5 * gaussian, 0.75 * m / n)
        return bool(spent or estimate.mse > 0.05 * power)

    def _score(self, outcome: Outcome) -> float:
        """The outcome's risk, marked up as far as there is reason to doubt it."""
        m, n = self.problem.system.shape
        risk, freedom = outcome.estimate.risk.item(), n * outcome.estimate.divergence.item()
        if _failed(outcome):
            # EP can fit too few measurements closely with a wrong support, and then wanders.
            overfit = isinstance(outcome.method, EP) and m < n and freedom > m / 2
            risk *= 1e6 if overfit else 2
        if self._ep_first and type(outcome.method) is OAMP:
            risk *= 1.5  # one variance for all entries is not to be believed here
        if self.prior is None and isinstance(outcome.prior, Gaussian):
            # Ridge wins a tie within sampling error: a sparse fit's risk errs on the low side.
            risk /= 1 + 2 * freedom**0.5 / m
        return risk


def _unscaled(estimate: Estimate, norms: Array | None) -> Estimate:
    """An estimate of norms · x as one of x."""
    if norms is None:
        return estimate
    scale = (1 / norms).astype(estimate.var.dtype)
    var = estimate.var * scale * scale
    r, tau, x = estimate.r * scale, estimate.tau / norms**2, estimate.x * scale
    return replace(estimate, r=r, tau=tau, x=x, var=var, mse=row_mean(var))


def _failed(outcome: Outcome) -> bool:
    return outcome.status != Status.CONVERGED
