"""One method on some rows of a problem, from its first iteration to the check of its answer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oamp._vectors import as_column, narrowed, row_mean
from oamp.linear.problem import Problem
from oamp.methods import Method
from oamp.methods.columns import Columns, divided
from oamp.methods.estimate import Estimate
from oamp.methods.loop import Steps
from oamp.methods.outcome import Outcome, gather
from oamp.methods.pace import Damping
from oamp.methods.run import Course, run
from oamp.methods.settling import Settling
from oamp.methods.support import checked
from oamp.methods.verify import scale_of_y, verified
from oamp.priors.belief import Belief, Rescaled
from oamp.result import Array


class Trial:
    """While it runs, the course sees its ``rows`` among the ``others``' outcomes."""

    narrows = True
    """Whether rows that have ended may be dropped from the batch."""

    def __init__(
        self, problem: Problem, course: Course, others: list[Outcome], rows: list[int]
    ) -> None:
        self._size, self._course, self._rows = len(problem.y), course, rows
        self._problem = problem if len(rows) == self._size else narrowed(problem, np.array(rows))
        self._live, self._shown = rows, dict(enumerate(others))
        self._rest: dict[str, Array] = {}
        self._kept: Array | None = None

    def run(self, method: Method, belief: Belief, columns: Columns) -> list[Outcome]:
        problem, scales, units = self._problem, columns.scales, columns.units
        narrow = self._narrow if self.narrows and "by_row" in vars(type(belief)) else None
        excess = scale_of_y(problem, belief.prior(0)) if type(belief) is Belief else None
        if columns.system is not problem.system and (units is not None or not belief.gaussian):
            problem = replace(problem, system=columns.system)
        if belief.resumed:
            problem = replace(problem, unexplained=belief.resumed[1])
        if belief.gaussian:  # ridge regression needs no even columns
            scales = None
        elif scales is not None:
            belief = Rescaled(belief, scales)
        self._norms = units if scales is None else scales if units is None else scales * units
        self._scales, self._separable = scales, belief.separable
        (steps, self._rule), ended = self._begin(method, problem, belief), {}

        def estimates() -> Iterator[Estimate]:
            while True:
                kept, self._kept = self._kept, None
                yield Estimate.of(*steps.send(kept))

        for k, estimate, status in run(estimates(), self._rule, self._course, self._report, narrow):
            outcome = self._ended(k, Outcome(estimate, belief.prior(k), status, method))
            ended[self._live[k]] = outcome
            self._shown[self._live[k]] = replace(outcome, units=self._norms)
        outcomes = self._verified(problem, [ended[k] for k in self._rows], excess)
        if self._norms is None:
            return outcomes
        return [replace(o, estimate=divided(o.estimate, scales), units=units) for o in outcomes]

    def _begin(self, method: Method, problem: Problem, belief: Belief) -> tuple[Steps, Settling]:
        damping = Damping(method.damping, len(problem.y), method._first_damping)
        steps = method._iterate(problem, belief, damping)
        return steps, Settling(problem, self._course.tol, damping)

    def _ended(self, k: int, outcome: Outcome) -> Outcome:
        """Row k's outcome, at the moment that it ends."""
        return outcome

    def _verified(
        self, problem: Problem, outcomes: list[Outcome], excess: Array | None
    ) -> list[Outcome]:
        outcomes = verified(problem, outcomes, excess)
        return [
            checked(problem, k, o, self._scales, self._separable) for k, o in enumerate(outcomes)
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
        self._course.record(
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
