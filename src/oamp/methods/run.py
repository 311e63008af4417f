"""The driver: take iterations until each row has ended, keep the history, and say how it ended."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from oamp._checks import count, variance
from oamp._types import Array, Numbers
from oamp._vectors import distance, energy, narrowed, plain, some
from oamp.methods.estimate import Estimate
from oamp.methods.stopping import Patience
from oamp.status import Status, Step

MAX_ITER = 200  # for each run, unless the caller sets a limit for all together
_THINNED = 7 / 8  # ended rows are dropped from a batch once no more than this share is left


class Monitor:
    """The caller's limits on a solve, and its history over all the runs that it takes.

    ``present`` turns a batch of estimates into the caller's x. Unless ``batched``, there is one
    row, and a `Step` holds plain numbers.
    """

    def __init__(
        self,
        max_iter: int | None,
        tol: float | None,
        callback: Callable[[Step], object] | None,
        present: Callable[[Array], Array],
        batched: bool = False,
    ) -> None:
        self.max_iter = None if max_iter is None else count(max_iter, "max_iter")
        self.tol = None if tol is None else variance(tol, "tol")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        self._callback, self.present, self._batched = callback, present, batched
        self.history: list[Step] = []
        self.stopped = False
        self.method: str | None = None
        """The name of the method now running."""
        self.unit = 1.0
        """The caller's error per entry for each unit of the estimates'."""

    @classmethod
    def unseen(cls, batched: bool = False) -> Self:
        """For a run that is no part of the caller's history."""
        return cls(None, None, None, np.asarray, batched)

    @property
    def budget(self) -> int:
        """How many iterations the next run may take."""
        if self.stopped or (self.history and self.tol == 0):
            return 0
        return MAX_ITER if self.max_iter is None else self.max_iter - len(self.history)

    @property
    def unfinished(self) -> Status:
        """The status of a run that these limits ended before it settled."""
        return Status.STOPPED if self.stopped else Status.MAX_ITER

    @property
    def watched(self) -> bool:
        """Whether a callback sees x."""
        return self._callback is not None

    def per_row(self, values: Numbers) -> Numbers:
        if self._batched:
            return np.ravel(values).copy()
        return values if type(values) is float else float(np.asarray(values).item())

    def record(self, x: Callable[[], Array], mse: Numbers, change: Numbers) -> None:
        """Add a step. x is computed only if there is a callback to see it."""
        error, number = self.per_row(mse) * self.unit, len(self.history) + 1
        step = Step(number, error, self.per_row(change), None, self.method)
        self.history.append(step)
        if self._callback is not None:
            view = self.present(x()).view()
            view.flags.writeable = False
            try:
                self._callback(replace(step, x=view))
            except StopIteration:
                self.stopped = True


class StoppingRule(Protocol):
    """When each of a run's K rows has failed or finished. Risks and masks are (K, 1)."""

    def ceiling(self, least_risk: Array) -> Array:
        """The risk above which a row has diverged, given the least that it has had."""

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        """The rows that are finished, with their answer.

        ``moved`` is ‖x − previous x‖², and ``change`` is its root over ‖x‖. For one row they
        are scalars.
        """


def run(
    estimates: Iterator[Estimate],
    rule: StoppingRule,
    monitor: Monitor,
    report: Callable[[Estimate, Array], None],
    narrow: Callable[[Array], None] | None = None,
    patience: Patience | None = None,
) -> Iterator[tuple[int, Estimate, Status]]:
    """Yield each row as it ends. ``report`` enters an estimate and its change in the monitor.

    ``narrow``, if given, is told when to go on with only some of the rows. They are then
    numbered afresh. A row ends as ``max_iter`` once ``patience`` with it is out.
    """
    budget, (estimate, moved, change, finite) = monitor.budget, _advance(estimates, None)
    if not finite.all():
        raise ValueError(
            "the first iteration gave NaN or infinity: check A, the prior's denoiser, and "
            "that the prior's scale suits A and y"
        )
    running, least_risk = np.ones((len(estimate.x), 1), bool), plain(estimate.risk)
    best = np.full(running.shape, estimate)

    def end(rows: Array, status: Status, answer: Estimate | None) -> Iterator[tuple]:
        for k in (rows & running).nonzero()[0].tolist():
            running[k] = False
            yield k, (answer or best[k, 0]).row(k), status

    for iteration in range(budget):
        if narrow and len(running) > 1 and running.sum() <= _THINNED * len(running):
            kept = np.flatnonzero(running)
            narrow(kept)
            whole = estimate
            estimate, running, least_risk, _ = narrowed(
                (estimate, running, least_risk, patience), kept
            )
            best = np.array(
                [[estimate if best[k, 0] is whole else best[k, 0].row(k)] for k in kept]
            )
        if iteration:
            estimate, moved, change, finite = _advance(estimates, estimate)
            risk = plain(estimate.risk)
            if some(lost := ~(finite & (risk <= rule.ceiling(least_risk)))):
                yield from end(lost, Status.DIVERGED, None)
                if not running.any():
                    return
            if some(risk > least_risk):
                best[risk <= least_risk], least_risk = estimate, np.fmin(least_risk, risk)
            else:
                best.fill(estimate)
                least_risk = risk
        report(estimate, change)
        endings = _endings(rule, estimate, moved, change)
        for rows, answer in endings:
            yield from end(rows, Status.CONVERGED, answer)
        if patience and some(stalled := patience.is_out(plain(estimate.risk), moved)):
            endings.append((stalled, estimate))
            yield from end(stalled, Status.MAX_ITER, estimate)
        if monitor.stopped or (endings and not running.any()):
            break
    yield from end(running, monitor.unfinished, estimate)


@np.errstate(all="ignore")
def _endings(rule: StoppingRule, estimate: Estimate, moved: Array, change: Array) -> list[tuple]:
    return list(rule.settled(estimate, moved, change))


@np.errstate(all="ignore")  # an overflow ends as a status
def _advance(
    estimates: Iterator[Estimate], last: Estimate | None
) -> tuple[Estimate, Array, Array, Array]:
    """The next estimate, how far it moved and changed, and which of its rows are finite."""
    estimate = next(estimates)
    size = plain(energy(estimate.x))
    finite = abs(size + plain(estimate.mse) + plain(estimate.risk)) < np.inf
    if last is None:
        return estimate, size + np.inf, size**0, finite
    moved = plain(distance(estimate.x, last.x))
    return estimate, moved, (moved / (size + (moved == 0))) ** 0.5, finite
