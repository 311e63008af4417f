"""One run under a channel, from its first iteration to the check of its answer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from oamp._types import Array
from oamp._vectors import energy, narrowed, plain, row_mean, squared
from oamp.auto.candidate import Candidate
from oamp.auto.columns import Columns
from oamp.auto.support import UNDERSTATED
from oamp.auto.trial import Trial
from oamp.auto.verify import flaw
from oamp.channels import Channel
from oamp.channels.site import Observed
from oamp.channels.survey import Survey
from oamp.linear.found import Found
from oamp.linear.problem import Problem
from oamp.methods import Method
from oamp.methods.estimate import Estimate
from oamp.methods.generalised import TwoSided
from oamp.methods.loop import Steps
from oamp.methods.run import Monitor
from oamp.methods.settling import VectorStop
from oamp.methods.updates import Damping
from oamp.priors.learning import PriorSite
from oamp.priors.shared import GroupSite
from oamp.status import Status

_FIRST_DAMPING = 0.8  # undamped, the two sides overshoot each other at the start
_SEED = 1972  # anything unlikely to have made x too
_EXACT = 1e-10  # a risk below this share of z's power ends a run
_MOVING = 0.5  # above this share, small steps from a random start are a slow beginning and no end


@dataclass(frozen=True, eq=False)
class Heard(Candidate):
    """A candidate under a channel."""

    channel: Channel = field(kw_only=True)


class _Settling(VectorStop):
    """Near a threshold a noiseless run gains a decibel an iteration, and must stop somewhere."""

    def __init__(
        self, problem: Problem, tol: float | None, damping: Damping, moving: float
    ) -> None:
        super().__init__(problem, tol, damping)
        self._moving = moving

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        share = plain(estimate.risk / self._problem.level)
        if self._tol is None:
            size = energy(estimate.x) / estimate.x.shape[1] / self._problem.power
            yield share < _EXACT * plain(size), estimate
        for rows, answer in super().settled(estimate, moved, change):
            yield rows & (share < self._moving), answer


class ChannelTrial(Trial):
    """The problem's y stands in for what was ``observed``."""

    narrows = False

    def __init__(
        self,
        observed: Observed,
        facts: Survey,
        problem: Problem,
        monitor: Monitor,
        others: list[Candidate],
        rows: list[int],
    ) -> None:
        super().__init__(problem, monitor, others, rows)
        self._observed, self._facts = replace(observed, y=observed.y[rows]), facts

    def run(self, method: Method, site: PriorSite, columns: Columns) -> list[Candidate]:
        given = type(site) in (PriorSite, GroupSite)
        self._free = not (given and site.prior(0)._has_moments)
        return super().run(method, site, columns)

    def _begin(self, method: Method, problem: Problem, site: PriorSite) -> tuple[Steps, VectorStop]:
        damping = Damping(method.damping, len(problem.y), _FIRST_DAMPING)
        self._parts = TwoSided(problem, self._observed, self._facts, self._free)
        rng = np.random.default_rng([_SEED, len(self._monitor.history)])  # new for each run
        steps = self._parts.steps(method, site, damping, rng)
        moving = _MOVING if self._facts.symmetric else np.inf
        return steps, _Settling(problem, self._monitor.tol, damping, moving)

    def _ended(self, k: int, candidate: Candidate) -> Candidate:
        """A row is checked as it ends, while the channel's last messages are still its own."""
        channel = self._observed.channel._learnt(self._parts.site.parameters, k)
        if candidate.status != Status.DIVERGED:
            estimate, parts = candidate.estimate, self._parts
            found = Found(
                parts.problem.system, estimate.x[0], estimate.tau[0], parts.site.precisions(k)
            )
            if not candidate.failed and (cause := self._flaw(k, candidate, found)):
                candidate = replace(candidate, status=Status.UNRELIABLE, cause=cause)
            candidate = self._widened(k, candidate, found)
        return Heard(**vars(candidate), channel=channel)

    def _verified(
        self, problem: Problem, candidates: list[Candidate], excess: Array | None
    ) -> list[Candidate]:
        return candidates

    def _flaw(self, k: int, candidate: Candidate, found: Found) -> str:
        if self._free and not self._facts.scaled[self._rows[k], 0]:
            return "y does not show the scale of x, as when every measurement is saturated"
        if found.in_the_dark():
            return "some entries of x are seen only by saturated rows, among columns much alike"
        # The channel's last message stands for y, and its variance for the noise.
        problem, z = self._parts.problem, narrowed(self._parts.z, np.array([k]))
        estimate = replace(candidate.estimate, noise_var=row_mean(z.var))
        level = row_mean(squared(problem.residual(estimate.x, z)) / z.var) * estimate.noise_var
        return flaw(problem, k, replace(candidate, estimate=estimate), level.item(), 1.0)

    def _widened(self, k: int, candidate: Candidate, found: Found) -> Candidate:
        """The candidate, with the errors that inexact variances have hidden.

        An entry may be seen by saturated rows alone, or be shared among near-twin columns.
        """
        estimate, site, signs = candidate.estimate, self._parts.site, self._facts.signs
        exact = found.variances(up_to_scale=signs)
        shaken = bool(exact.sum() > UNDERSTATED * estimate.var.sum())
        var = np.maximum(estimate.var, exact) if shaken else estimate.var
        if self._free and not (signs or shaken):
            slope, curvature, assumed = (part[k, 0] for part in site.scale())
            # The scale is uncertain, and may also have stopped short of where y puts it.
            doubt = max((slope / (curvature + 1)) ** 2, 1 / (curvature + 1)) - 1 / (assumed + 1)
            var = var + np.clip(doubt, 0, 1) * squared(estimate.x)
        estimate = replace(estimate, var=var.astype(estimate.var.dtype), mse=row_mean(var))
        return replace(candidate, estimate=estimate, shaken=shaken)
