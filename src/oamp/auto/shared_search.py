"""The search when entries of x may be zero together."""

import numpy as np

from oamp.auto.candidate import Candidate
from oamp.auto.columns import Columns
from oamp.auto.plan import Attempt, Rows
from oamp.auto.rivals import among
from oamp.auto.search import Search
from oamp.linear.problem import Problem
from oamp.methods.run import Monitor
from oamp.priors import Prior
from oamp.priors.learning import PriorSite
from oamp.priors.shared import LADDER, EMGroups, GroupSite, uneven_groups
from oamp.priors.support import Support
from oamp.status import Status


class SharedSearch(Search):
    """Without a ``support`` it is the plain search."""

    def __init__(
        self, support: Support | None, problem: Problem, prior: Prior | None, monitor: Monitor
    ) -> None:
        super().__init__(problem, prior, monitor)
        self._support, self._ratio = support, self._m / problem.system.shape[1]

    def _belief(self) -> PriorSite:
        if self._support is None:
            return super()._belief()
        if self.prior is None:
            return EMGroups(self._support, self._ratio)
        return GroupSite(self.prior, self._support)

    def _try(self, attempt: Attempt, columns: Columns, rows: list[int], site: PriorSite) -> None:
        joint = self._support is not None and self._support.joint
        super()._try(attempt, columns, list(range(len(self._all))) if joint else rows, site)

    def _enrich(self, columns: Columns, rows: list[int]) -> None:
        """Solve again with several widths of slab, if the groups are far from equally strong."""
        if self._support is None:
            return super()._enrich(columns, rows)
        sound = [self._best[k] for k in rows if self._best[k].status != Status.DIVERGED]
        if sound:
            x, var = (np.vstack([getattr(o.estimate, n) for o in sound]) for n in ("x", "var"))
            if uneven_groups(x, var, self._support):
                attempt = Attempt(Rows.ALL, sound[0].method, sound[0].markup)
                self._try(attempt, columns, rows, EMGroups(self._support, self._ratio, LADDER))

    def _rescale(self, columns: Columns, rows: list[int]) -> None:
        if self._support is None:
            super()._rescale(columns, rows)

    def _doubted(self, k: int) -> Candidate:
        return super()._doubted(k) if self._support is None else self._among(k, self._all[k])

    def _among(self, k: int, runs: list[Candidate]) -> Candidate:
        best, support, choices = self._best[k], self._support, float(self.problem.system.shape[1])
        if support is not None:
            choices = choices if support.groups is None else support.groups.max() + 1
            choices /= len(self._all) if support.joint else 1
        others = [candidate for candidate in runs if candidate is not best]
        return among(best, others, self._m, choices) if others else best
