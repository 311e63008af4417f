"""The search when entries of x may be zero together."""

import numpy as np

from oamp.linear.problem import Problem
from oamp.methods.columns import Columns
from oamp.methods.extended.rivals import among
from oamp.methods.outcome import Outcome
from oamp.methods.plan import Attempt, Rows
from oamp.methods.run import Course
from oamp.methods.search import Search
from oamp.priors import Prior
from oamp.priors.belief import Belief
from oamp.priors.shared import LADDER, Shared, SharedLearner, uneven_groups
from oamp.priors.support import Support
from oamp.result import Status


class SharedSearch(Search):
    """Without a ``support`` it is the plain search."""

    def __init__(
        self, support: Support | None, problem: Problem, prior: Prior | None, course: Course
    ) -> None:
        super().__init__(problem, prior, course)
        self._support, self._ratio = support, self._m / problem.system.shape[1]

    def _belief(self) -> Belief:
        if self._support is None:
            return super()._belief()
        if self.prior is None:
            return SharedLearner(self._support, self._ratio)
        return Shared(self.prior, self._support)

    def _try(self, attempt: Attempt, columns: Columns, rows: list[int], belief: Belief) -> None:
        joint = self._support is not None and self._support.joint
        super()._try(attempt, columns, list(range(len(self._all))) if joint else rows, belief)

    def _enrich(self, columns: Columns, rows: list[int]) -> None:
        """Solve again with several widths of slab, if the groups are far from equally strong."""
        if self._support is None:
            return super()._enrich(columns, rows)
        sound = [self._best[k] for k in rows if self._best[k].status != Status.DIVERGED]
        if sound:
            x, var = (np.vstack([getattr(o.estimate, n) for o in sound]) for n in ("x", "var"))
            if uneven_groups(x, var, self._support):
                attempt = Attempt(Rows.ALL, sound[0].method, sound[0].markup)
                self._try(attempt, columns, rows, SharedLearner(self._support, self._ratio, LADDER))

    def _rescale(self, columns: Columns, rows: list[int]) -> None:
        if self._support is None:
            super()._rescale(columns, rows)

    def _doubted(self, k: int) -> Outcome:
        return super()._doubted(k) if self._support is None else self._among(k, self._all[k])

    def _among(self, k: int, runs: list[Outcome]) -> Outcome:
        best, support, choices = self._best[k], self._support, float(self.problem.system.shape[1])
        if support is not None:
            choices = choices if support.groups is None else support.groups.max() + 1
            choices /= len(self._all) if support.joint else 1
        others = [outcome for outcome in runs if outcome is not best]
        return among(best, others, self._m, choices) if others else best
