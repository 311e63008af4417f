"""The candidates made so far for each right-hand side, and the best of them."""

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check
from oamp.auto.model import Model
from oamp.auto.running import Setup, run_candidates
from oamp.auto.scaling import Scaling
from oamp.auto.uncertainty import widen_on_support
from oamp.methods import Method
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors.site import PriorSite


class Pool:
    def __init__(self, model: Model, monitor: Monitor) -> None:
        self.model, self.monitor = model, monitor
        self.tried: list[list[Candidate]] = [[] for _ in model.problem.y]

    def run(self, method: Method, site: PriorSite, scaling: Scaling, rows: list[int]) -> None:
        """Run a method on these rows, check its candidates, and add them."""
        if not (rows and self.monitor.budget):
            return
        rows = list(range(len(self.tried))) if self.model.joint else rows
        setup = Setup.of(self.model, rows, site, scaling)
        others = [self.best(k) if tried else None for k, tried in enumerate(self.tried)]
        candidates = check(setup, run_candidates(setup, method, self.monitor, others))
        for k, (row, candidate) in enumerate(zip(rows, candidates, strict=True)):
            self.tried[row].append(setup.unscaled(widen_on_support(setup, k, candidate)))

    def best(self, row: int) -> Candidate:
        """The candidate with the least generalised cross-validation."""
        tried = self.tried[row]
        return tried[0] if len(tried) == 1 else min(tried, key=self._score)

    def _score(self, candidate: Candidate) -> float:
        """Its GCV, with a tie within sampling error going to the simpler explanation.

        That is ridge regression before a learnt sparse prior, whose GCV errs on the low side, and
        the caller's prior before a rescaled one.
        """
        given, ridge = self.model.prior, isinstance(candidate.method, Ridge)
        if ridge and given is None:
            return candidate.gcv / (1 + 2 * candidate.dof**0.5 / candidate.m)
        if not (ridge or given is None or candidate.prior is given):
            return candidate.gcv * (1 + 2 * (2 / candidate.m) ** 0.5)
        return candidate.gcv
