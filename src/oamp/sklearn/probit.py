"""Probit regression with an intercept, under a fixed prior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.channels import Channel, Sign
from oamp.channels.largest import Largest
from oamp.channels.site import ChannelSite, Observed
from oamp.linear.iterative import ConjugateGradients
from oamp.linear.problem import Problem
from oamp.linear.resolvent import Resolvent
from oamp.linear.step import LinearStep
from oamp.linear.system import System
from oamp.linear.two_way import TwoWayStep
from oamp.message import Message, Posterior
from oamp.methods.estimate import Estimate
from oamp.methods.generalised import undamped
from oamp.methods.loop import Steps, iterate
from oamp.methods.run import Monitor, run
from oamp.methods.updates import Damping, DivergenceFree
from oamp.operators import Dense
from oamp.operators.convert import MatrixLike
from oamp.priors import Prior
from oamp.priors.site import PriorSite
from oamp.status import Status

_STILL = 3e-3  # a run ends once the scores' squared step is this share of their variance
# Most samples are far from any boundary and tell nothing, while a rare feature is seen by a few
# that tell much. Steps can then be far too long for it, which this bound on the slope prevents.
_CAUTIOUS_SLOPE = 0.96
_STEPS = 30  # of Lanczos. The probit's own noise keeps every shift large, so few are needed


class Samples(System):
    """Features, whose columns must be orthogonal to 1 / ``norms``, over their rows' ``norms``."""

    def __init__(self, A: MatrixLike, norms: Array) -> None:
        super().__init__(A)
        self.norms = norms

    @cached_property
    def dense(self) -> Dense | None:
        return self.A if isinstance(self.A, Dense) else None

    @cached_property
    def _iterative(self) -> Resolvent:
        self._lanczos.resolves(_STEPS)
        return ConjugateGradients(self.A, self._lanczos)


@dataclass(frozen=True)
class Probit:
    """Each array has a row for each class, or one row for two classes."""

    x: Array
    intercept: Array
    left_out: Array
    """Each sample's score as the others predict it."""
    var: float
    """The error of such a score, for a row of unit norm."""
    status: Status
    iterations: int


def probit(samples: Samples, y: Array, prior: Prior, damping: float) -> Probit:
    """The fit to the classes that the booleans y mark: bold, or if that fails, cautious."""
    bold = _fit(samples, y, prior, damping, 1.0, _STILL)
    if bold.status == Status.CONVERGED:
        return bold
    cautious = _fit(samples, y, prior, damping, _CAUTIOUS_SLOPE, _STILL / 10)  # for shorter steps
    return replace(cautious, iterations=bold.iterations + cautious.iterations)


def _fit(
    samples: Samples, y: Array, prior: Prior, damping: float, most_slope: float, still: float
) -> Probit:
    (m, n), rows, norms = samples.shape, len(y), samples.norms
    power = np.full((rows, 1), prior.power * samples.gain * n / m)
    problem = Problem(samples, np.sqrt(power) * np.ones(m), 0.0, float(np.finfo(float).eps))
    channel: Channel = Largest() if rows > 1 else Sign(0, noise_var=1)
    site = _Bounded(Observed(channel, y if rows > 1 else 2.0 * y - 1, norms), power, most_slope)
    step = TwoWayStep(LinearStep(problem, "lmmse", "propagate"), free=1 / norms)
    prior_site, rule = PriorSite(prior), _Scores(Damping(None, rows, damping), still)
    steps = iterate(
        step,
        prior_site,
        DivergenceFree(rule.damping, problem.least_var),
        problem.first_guess(prior_site.start),
        undamped(site, Message(np.zeros((rows, m)), power), problem.least_noise),
        site,
        DivergenceFree(rule.damping, problem.least_noise),
    )
    monitor = Monitor(None, None, None, np.asarray)
    _, estimates, statuses = zip(
        *run(rule.watch(steps), rule, monitor, lambda *_: None), strict=True
    )
    x, p = np.vstack([estimate.x for estimate in estimates]), rule.p
    return Probit(x, step.offset, p.mean * norms, p.var.mean(), statuses[0], rule.iterations)


class _Bounded(ChannelSite):
    def __init__(self, observed: Observed, power: Array, most_slope: float) -> None:
        super().__init__(observed, power)
        self._most_slope = most_slope

    def __call__(self, given: Message) -> Posterior:
        post = super().__call__(given)
        return replace(post, slope=np.minimum(post.slope, self._most_slope))


class _Scores:
    """The `StoppingRule` that waits for the scores, which settle before the coefficients do."""

    def __init__(self, damping: Damping, still: float) -> None:
        self._still = still
        self.damping, self.iterations, self._moved = damping, 0, np.array(np.inf)

    def watch(self, steps: Steps) -> Iterator[Estimate]:
        for fit, post in steps:
            assert fit.p is not None
            if self.iterations:
                step = fit.p.mean - self.p.mean
                if len(step) > 1:  # what all classes' scores have in common decides nothing
                    step -= step.mean(axis=0)
                self._moved = row_mean(step * step)
            self.p: Message = fit.p
            self.iterations += 1
            yield Estimate.of(fit, post)

    def ceiling(self, least_risk: Array) -> Array:
        return least_risk + np.inf

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        self.damping.watch(estimate.x, moved)
        # A damped step stands for a longer one.
        if np.mean(self._moved / ((1 + self.p.var) * self.damping.share**2)) <= self._still:
            yield np.ones((len(estimate.x), 1), bool), estimate
