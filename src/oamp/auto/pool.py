"""The candidates made so far for each right-hand side, and the best of them."""

from dataclasses import replace

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check
from oamp.auto.model import Model
from oamp.auto.running import Setup, run_candidates
from oamp.auto.scaling import Scaling
from oamp.auto.uncertainty import widen_on_support
from oamp.methods import EP, Method
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors.site import PriorSite


class Pool:
    def __init__(self, model: Model, monitor: Monitor) -> None:
        self.model, self.monitor = model, monitor
        self.tried: list[list[Candidate]] = [[] for _ in model.problem.y]

    def run(
        self, method: Method, site: PriorSite, scaling: Scaling, rows: list[int], markup=1.0
    ) -> None:
        """Run a method on these rows, check its candidates, and add them."""
        if not (rows and self.monitor.budget):
            return
        rows = list(range(len(self.tried))) if self.model.joint else rows
        setup = Setup.of(self.model, rows, site, scaling)
        others = [self.best(k) if tried else None for k, tried in enumerate(self.tried)]
        candidates = check(setup, run_candidates(setup, method, self.monitor, others))
        for k, (row, candidate) in enumerate(zip(rows, candidates, strict=True)):
            c = setup.unscaled(widen_on_support(setup, k, candidate))
            own = markup
            if isinstance(method, Ridge) and self.model.prior is None:
                own /= 1 + 2 * c.dof**0.5 / c.m
            self.tried[row].append(replace(c, markup=own))

    def best(self, row: int) -> Candidate:
        tried = self.tried[row]
        return tried[0] if len(tried) == 1 else min(tried, key=self._score)

    def _score(self, c: Candidate):
        overfit = c.m < c.estimate.x.size and isinstance(c.method, EP) and c.dof > c.m / 2
        risk = c.gcv * c.markup
        return c.failed and overfit, risk * 2 if c.failed or c.variance_refuted else risk
