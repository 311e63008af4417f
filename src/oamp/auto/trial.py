"""One method on some rows of a problem, from its first iteration to the check of its answer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import as_column, narrowed, row_mean
from oamp.auto.candidate import Candidate, gather
from oamp.auto.columns import Columns, divided
from oamp.auto.support import checked
from oamp.auto.verify import scale_of_y, verified
from oamp.linear.problem import Problem
from oamp.methods import Method
from oamp.methods.estimate import Estimate
from oamp.methods.loop import Steps
from oamp.methods.run import Monitor, run
from oamp.methods.settling import VectorStop
from oamp.methods.updates import Damping
from oamp.priors.learning import PriorSite, ScaledSite


class Trial:
    """While it runs, the monitor sees its ``rows`` among the ``others``' candidates."""

    narrows = True
    """Whether rows that have ended may be dropped from the batch."""

    def __init__(
        self, problem: Problem, monitor: Monitor, others: list[Candidate], rows: list[int]
    ) -> None:
        self._size, self._monitor, self._rows = len(problem.y), monitor, rows
        self._problem = problem if len(rows) == self._size else narrowed(problem, np.array(rows))
        self._live, self._shown = rows, dict(enumerate(others))
        self._rest: dict[str, Array] = {}
        self._kept: Array | None = None

    def run(self, method: Method, site: PriorSite, columns: Columns) -> list[Candidate]:
        problem, scales, units = self._problem, columns.scales, columns.units
        narrow = self._narrow if self.narrows and "by_row" in vars(type(site)) else None
        excess = scale_of_y(problem, site.prior(0)) if type(site) is PriorSite else None
        if columns.system is not problem.system and (units is not None or not site.gaussian):
            problem = replace(problem, system=columns.system)
        if site.resumed:
            problem = replace(problem, unexplained=site.resumed[1])
        if site.gaussian:  # ridge regression needs no even columns
            scales = None
        elif scales is not None:
            site = ScaledSite(site, scales)
        self._norms = units if scales is None else scales if units is None else scales * units
        self._scales, self._separable = scales, site.separable
        (steps, self._rule), ended = self._begin(method, problem, site), {}

        def estimates() -> Iterator[Estimate]:
            while True:
                kept, self._kept = self._kept, None
                yield Estimate.of(*steps.send(kept))

        for k, estimate, status in run(
            estimates(), self._rule, self._monitor, self._report, narrow
        ):
            candidate = self._ended(k, Candidate(estimate, site.prior(k), status, method))
            ended[self._live[k]] = candidate
            self._shown[self._live[k]] = replace(candidate, units=self._norms)
        candidates = self._verified(problem, [ended[k] for k in self._rows], excess)
        if self._norms is None:
            return candidates
        return [replace(o, estimate=divided(o.estimate, scales), units=units) for o in candidates]

    def _begin(self, method: Method, problem: Problem, site: PriorSite) -> tuple[Steps, VectorStop]:
        damping = Damping(method.damping, len(problem.y), method._first_damping)
        steps = method._iterate(problem, site, damping)
        return steps, VectorStop(problem, self._monitor.tol, damping)

    def _ended(self, k: int, candidate: Candidate) -> Candidate:
        """Row k's candidate, at the moment that it ends."""
        return candidate

    def _verified(
        self, problem: Problem, candidates: list[Candidate], excess: Array | None
    ) -> list[Candidate]:
        candidates = verified(problem, candidates, excess)
        return [
            checked(problem, k, o, self._scales, self._separable) for k, o in enumerate(candidates)
        ]

    def _narrow(self, kept: Array) -> None:
        narrowed(self._rule, kept)
        self._kept, self._live, self._rest = kept, [self._live[k] for k in kept], {}

    def _report(self, estimate: Estimate, change: Array) -> None:
        norms = self._norms
        mse = estimate.mse if norms is None else row_mean(estimate.var / norms**2)
        if len(self._live) < self._size:
            change, part = np.zeros((self._size, 1)), as_column(change)
            change[self._live] = part
        self._monitor.record(
            lambda: self._among_all(divided(estimate, norms).x, "x"),
            self._among_all(mse, "mse"),
            change,
        )

    def _among_all(self, part: Array, name: str) -> Array:
        if len(self._live) == self._size:
            return part
        if name not in self._rest:
            filler = next(iter(self._shown.values()))
            self._rest[name] = gather([self._shown.get(k, filler) for k in range(self._size)], name)
        batch = self._rest[name].copy()
        batch[self._live] = part
        return batch
