"""Run a table of attempts, and keep each row's best candidate."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp.auto.candidate import Candidate
from oamp.auto.columns import Columns, prefers_given_units, readings
from oamp.auto.doubt import in_doubt, widened
from oamp.auto.plan import Attempt, Rows, named, plan
from oamp.auto.trial import Trial
from oamp.auto.verify import scale_of_y
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.message import Message
from oamp.methods import EP, OAMP, Method
from oamp.methods.ridge import GaussianSite, Ridge
from oamp.methods.run import Monitor
from oamp.priors import BernoulliGaussian, Prior
from oamp.priors.base import SpikeAndSlab
from oamp.priors.enrich import select_mixture, stacked
from oamp.priors.learning import EMBernoulliGaussian, EMMixture, PriorSite
from oamp.priors.mixture import Mixture, is_centred
from oamp.priors.scaled import EMScale
from oamp.status import Status

_ENRICHMENTS = 3  # each that halves the risk may uncover entries smaller still
_UNCOVERED = 0.7  # entries that really hid in the noise leave no more than this share of it
_OFF_SCALE = 2.0  # the factor between y's power and a given prior's that is worth a second look
_CLEAN = 0.01  # a risk below this share of y leaves nothing for another scale to explain
_DISOWNED = 2.0  # the markup of a candidate in units that its own r speaks against
_DROPPED = "the prior given does not fit y, so x is from ridge regression"


class Search:
    """Outcomes are ranked by how well they are expected to predict a new measurement."""

    def __init__(self, problem: Problem, prior: Prior | None, monitor: Monitor) -> None:
        self.problem, self.prior, self.monitor = problem, prior, monitor
        self._m = problem.y.shape[1]
        self._best: list[Candidate] = []
        self._all: list[list[Candidate]] = [[] for _ in problem.y]

    def solve(self, method: Method | None, any_units: bool = True) -> list[Candidate]:
        """Unless ``any_units``, a learnt prior is one of x itself, however uneven A's columns."""
        site, learnt, system = self._belief(), self.prior is None, self.problem.system
        self._given, self._own = Columns(system), None
        if learnt or (site.bayesian and not site.gaussian and method is None):
            self._given, self._own = readings(system)
        table = self._table(method, self._given.system, site)
        rows = list(range(len(self.problem.y)))
        if self._own and learnt and any_units:
            rows = self._follow(table, self._own, rows)
        self._follow(table, self._given, rows)
        return [self._answer(k) for k in range(len(self._best))]

    def _table(self, method: Method | None, system: System, site: PriorSite) -> list[Attempt]:
        if method is not None or site.gaussian:
            return named(method or OAMP(), self.prior is None)
        checkable = site.separable and (self.prior is None or is_centred(self.prior))
        return plan(system, site.bayesian, self.prior is None, checkable)

    def _trial(self, rows: list[int]) -> Trial:
        return Trial(self.problem, self.monitor, self._best, rows)

    def _follow(self, table: list[Attempt], columns: Columns, rows: list[int]) -> list[int]:
        """Make the attempts. Return the rows that turned out to prefer the units as given."""
        left: list[int] = []
        for attempt in table:
            if attempt.rows is Rows.MISFIT:
                self._enrich(columns, rows)
            elif attempt.rows is Rows.OFF_SCALE:
                self._rescale(columns, rows)
                if self._own:
                    self._rescale(self._own, rows)
            elif chosen := [k for k in rows if self._wants(attempt.rows, k)]:
                ridge = isinstance(attempt.method, Ridge)
                self._try(attempt, columns, chosen, GaussianSite() if ridge else self._belief())
                left += [k for k in chosen if self._disowns(k)]
                rows = sorted(set(rows) - set(left))
        return sorted(left)

    def _belief(self) -> PriorSite:
        m, n = self.problem.system.shape
        return EMBernoulliGaussian(m / n) if self.prior is None else PriorSite(self.prior)

    def _wants(self, which: Rows, k: int) -> bool:
        if which is Rows.ALL or (best := self._best[k]).failed:
            return True
        if which is Rows.UNCONFIRMED and not best.confirmed:
            return True
        if which in (Rows.UNCONFIRMED, Rows.VAGUE):
            return best.vague(self._m, self.problem.level[k, 0])
        return which is Rows.SHAKEN and best.shaken

    def _disowns(self, k: int) -> bool:
        best = self._best[k]
        if best.units is None or not isinstance(best.prior, BernoulliGaussian):
            return False
        if best.status == Status.DIVERGED or not prefers_given_units(
            best.estimate, best.prior, best.units
        ):
            return False
        self._all[k] = [replace(o, markup=o.markup * _DISOWNED) for o in self._all[k]]
        self._best[k] = self._least(self._all[k])
        return True

    def _enrich(self, columns: Columns, rows: list[int]) -> None:
        """Solve again with a richer prior wherever the learnt one visibly misfits."""
        for _ in range(_ENRICHMENTS):
            found: dict[tuple[Attempt, bool], dict] = {}
            proven: dict[int, bool] = {}
            before = {k: self._best[k] for k in rows if self.monitor.budget}
            for k, best in before.items():
                assert isinstance(best.prior, Mixture)
                if best.status == Status.DIVERGED or best.units is not columns.units:
                    continue
                # Only EP's τ² is not fitted to the residual, and so leaves chance in r's width.
                overlap = columns.system.overlap if isinstance(best.method, EP) else 1.0
                if richer := select_mixture(
                    best.estimate.r, best.estimate.tau, best.prior, overlap
                ):
                    law, proven[k] = richer
                    # From scratch, small entries would pass for noise again while the large settle.
                    resume = self.problem.noise_var is None and not (law[1].any() or best.failed)
                    attempt = Attempt(Rows.ALL, best.method, best.markup)
                    found.setdefault((attempt, resume), {})[k] = law
            for (attempt, resume), laws in found.items():
                learner = EMMixture(stacked(list(laws.values())))
                learner.resumed = self._resumed(list(laws), columns) if resume else None
                self._try(attempt, columns, list(laws), learner)
            for k, old in before.items():
                if not (proven.get(k, True) or old.failed or _uncovered(self._best[k], old)):
                    self._all[k] = [o for o in self._all[k] if o is old or o is not self._best[k]]
                    self._best[k] = self._least(self._all[k])
            rows = [
                k
                for k, old in before.items()
                if self._best[k].estimate.risk < old.estimate.risk / 2
            ]

    def _resumed(self, rows: list[int], columns: Columns) -> tuple[Message, Array]:
        """These rows' answers, with the error that they have if all that they left is signal."""
        x, left = (
            np.vstack([getattr(self._best[k].estimate, n) for k in rows]) for n in ("x", "risk")
        )
        gain = (self.problem.system if columns.units is None else columns.system).gain
        return Message(x, left * self._m / x.shape[1] / gain), left

    def _rescale(self, columns: Columns, rows: list[int]) -> None:
        """Solve again with the given prior's scale learnt, wherever y suggests another.

        In units other than the caller's, the scale is unknown from the start.
        """
        if not isinstance(self.prior, SpikeAndSlab):
            return
        scale = scale_of_y(self.problem, self.prior)[:, 0]
        found: dict[Attempt, list[int]] = {}
        for k in rows:
            best, level = self._best[k], self.problem.level[k, 0]
            clean = not best.failed and best.estimate.risk < _CLEAN * level
            fits = columns.units is None and 1 / _OFF_SCALE < scale[k] < _OFF_SCALE
            if not (clean or fits):
                # The caller's scale stands unless another does better beyond sampling error.
                markup = best.markup * (1 + 2 * (2 / self._m) ** 0.5)
                found.setdefault(Attempt(Rows.ALL, best.method, markup), []).append(k)
        for attempt, chosen in found.items():
            self._try(attempt, columns, chosen, EMScale(self.prior))

    def _try(self, attempt: Attempt, columns: Columns, rows: list[int], site: PriorSite) -> None:
        if not self.monitor.budget:
            return
        assert attempt.method is not None
        trial = self._trial(rows)
        for k, candidate in zip(rows, trial.run(attempt.method, site, columns), strict=True):
            markup = attempt.markup
            if isinstance(attempt.method, Ridge) and self.prior is None:
                # Ridge wins a tie within sampling error: a sparse fit's risk errs on the low side.
                markup /= 1 + 2 * candidate.dof**0.5 / self._m
            self._all[k].append(replace(candidate, markup=markup))
        self._best = [self._least(row) for row in self._all]

    def _least(self, candidates: list[Candidate]) -> Candidate:
        return (
            candidates[0]
            if len(candidates) == 1
            else min(candidates, key=lambda o: o.rank(self._m))
        )

    def _doubted(self, k: int) -> Candidate:
        """Row k's best candidate, with the error that few measurements leave open."""
        best, problem = self._best[k], self.problem
        system = problem.system if best.units is None else self._given.system
        if self.prior is not None or not in_doubt(best, system, self._wants(Rows.VAGUE, k)):
            return best
        return replace(
            best, estimate=widened(best.estimate, system, problem.y[k], problem.noise_var)
        )

    def _answer(self, k: int) -> Candidate:
        """Ridge is OAMP to the caller, and unreliable where it displaced the caller's prior."""
        best = self._doubted(k)
        if isinstance(best.method, Ridge):
            best = replace(best, method=OAMP())
            if self.prior is not None:
                cause = next((o.cause for o in self._all[k] if o.cause), _DROPPED)
                best = replace(best, status=Status.UNRELIABLE, cause=cause)
        return best if best.units is None else replace(best, estimate=best.shown, units=None)


def _uncovered(new: Candidate, old: Candidate) -> bool:
    """Whether a run that looked for entries hidden in the noise found more than chance gives."""
    after, before = new.estimate, old.estimate
    return bool(
        after.noise_var < _UNCOVERED * before.noise_var or after.risk < _UNCOVERED * before.risk
    )
