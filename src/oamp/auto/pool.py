"""The candidates made so far for each right-hand side, and the best of them."""

from functools import cached_property

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check
from oamp.auto.model import Model
from oamp.auto.nonnegative import projected
from oamp.auto.running import Setup, run_candidates
from oamp.auto.scaling import Scaling, scalings
from oamp.auto.uncertainty import widen_by_rehearsal, widen_on_support
from oamp.methods import MessagePassing
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors.site import PriorSite


class Pool:
    """If ``evened``, runs take place on columns of equal norms."""

    def __init__(self, model: Model, monitor: Monitor, evened: bool) -> None:
        self.model, self.monitor, self._evened = model, monitor, evened
        self.pooled: dict[int, Candidate] = {}
        """The candidates of SBL, which cross-validation alone cannot rank among the rest."""
        self.tried: list[list[Candidate]] = [[] for _ in model.problem.y]

    @cached_property
    def scalings(self) -> tuple[Scaling, Scaling | None]:
        """The raw scaling, and the normalised one if there is one."""
        system = self.model.problem.system
        return scalings(system) if self._evened else (Scaling(system), None)

    @property
    def leaders(self) -> list[Candidate | None]:
        return [self.best(k) if tried else None for k, tried in enumerate(self.tried)]

    def rehearsed(self, row: int) -> Candidate:
        """The best candidate, once a rehearsal has checked its error if there was need."""
        tried, best, (raw, normalised) = self.tried[row], self.best(row), self.scalings
        scaling = normalised if normalised and best.units is not None else raw
        tried[tried.index(best)] = best = widen_by_rehearsal(self.model, row, best, scaling)
        return best

    def run(
        self, method: MessagePassing, site: PriorSite, scaling: Scaling, rows: list[int]
    ) -> None:
        """Run a method on these rows, check its candidates, and add them."""
        if not (rows and self.monitor.budget):
            return
        rows = list(range(len(self.tried))) if self.model.joint else rows
        setup = Setup.of(self.model, rows, site, scaling)
        candidates = run_candidates(setup, method, self.monitor, self.leaders)
        if self.model.positive and isinstance(method, Ridge):
            candidates = [projected(candidate) for candidate in candidates]
        candidates = check(setup, candidates)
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
