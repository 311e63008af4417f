"""The candidates made so far for each right-hand side, and the best of them."""

from functools import cached_property

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check
from oamp.auto.iid import run_amp
from oamp.auto.model import Model
from oamp.auto.nonnegative import projected
from oamp.auto.running import Setup, run_candidates
from oamp.auto.scaling import Scaling, scalings
from oamp.auto.uncertainty import widen_by_rehearsal, widen_on_support
from oamp.methods import AMP, MessagePassing
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors.site import PriorSite

_SNAPSHOT = 2.0  # the factor by which the GCV of an estimate still in motion may be too low


class Pool:
    """If the caller has ``named`` the method, it is run as it is, and to its end."""

    def __init__(self, model: Model, monitor: Monitor, named: bool) -> None:
        self.model, self.monitor, self._named = model, monitor, named
        self._gives_up = not named and monitor.tol is None and monitor.max_iter is None
        self.open = list(range(len(model.problem.y)))
        """The rows that follow the plan. The rest were accepted at the first attempt."""
        self.pooled: dict[int, Candidate] = {}
        """The candidates of SBL, which cross-validation alone cannot rank among the rest."""
        self.tried: list[list[Candidate]] = [[] for _ in model.problem.y]

    @cached_property
    def scalings(self) -> tuple[Scaling, Scaling | None]:
        """The raw scaling, and the normalised one if there is one."""
        system, site = self.model.problem.system, self.model.site()
        evened = site.learns or (site.bayesian and not site.gaussian and not self._named)
        return scalings(system) if evened else (Scaling(system), None)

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
        candidates = run_candidates(setup, method, self.monitor, self.leaders, self._gives_up)
        if self.model.positive and isinstance(method, Ridge):
            candidates = [projected(candidate) for candidate in candidates]
        candidates = check(setup, candidates)
        for k, (row, candidate) in enumerate(zip(rows, candidates, strict=True)):
            self.tried[row].append(setup.unscaled(widen_on_support(setup, k, candidate)))

    def start_with_amp(self) -> None:
        """Make the first attempt on an IID matrix, and close the rows that it settles."""
        model = self.model
        candidates, accepted = run_amp(model, self.monitor)
        self.tried = [[candidate] for candidate in candidates]
        self.open = [k for k in self.open if not accepted[k]]

    def check_amp(self) -> None:
        """Put the rows that `start_with_amp` left open through the checks of any other run."""
        model, system = self.model, self.model.problem.system
        rows = [k for k in self.open if self.tried[k] and isinstance(self.tried[k][0].method, AMP)]
        if not rows:
            return
        setup = Setup.of(model, rows, model.site(), Scaling(system))
        settled = [not self.tried[row][0].failed for row in rows]
        for k, candidate in enumerate(check(setup, [self.tried[row][0] for row in rows])):
            # An unsettled run's GCV means little, and the other methods do not centre A.
            centred = system.as_iid is not None and system.as_iid.means is not None
            dropped = self.monitor.budget and (centred or not settled[k])
            self.tried[rows[k]] = [] if dropped else [widen_on_support(setup, k, candidate)]

    def best(self, row: int) -> Candidate:
        """The candidate with the least generalised cross-validation."""
        tried = self.tried[row]
        return tried[0] if len(tried) == 1 else min(tried, key=self._score)

    def _score(self, candidate: Candidate) -> float:
        """Its GCV, with a tie within sampling error going to the simpler explanation.

        That is ridge regression before a learnt sparse prior, whose GCV errs on the low side, and
        the caller's prior before a rescaled one. The GCV of a run that failed is only a snapshot.
        """
        given, ridge = self.model.prior, isinstance(candidate.method, Ridge)
        if candidate.failed:
            return candidate.gcv * _SNAPSHOT
        if ridge and given is None:
            return candidate.gcv / (1 + 2 * candidate.dof**0.5 / candidate.m)
        if not (ridge or given is None or candidate.prior is given):
            return candidate.gcv * (1 + 2 * (2 / candidate.m) ** 0.5)
        return candidate.gcv
