"""Probit regression by Orthogonal AMP, with an intercept and covariates, under a fixed prior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.channels import Channel, Sign
from oamp.channels.base import Parameters
from oamp.channels.largest import Largest
from oamp.channels.site import ChannelSite, Observed
from oamp.linear.iterative import ConjugateGradients
from oamp.linear.problem import Problem
from oamp.linear.resolvent import Resolvent
from oamp.linear.step import LinearStep
from oamp.linear.system import System
from oamp.message import Fit, Message, Posterior, extrinsic, extrinsic_var
from oamp.methods.estimate import Estimate
from oamp.methods.generalised import undamped
from oamp.methods.loop import Steps, iterate
from oamp.methods.run import Monitor, run
from oamp.methods.updates import Damping, DivergenceFree
from oamp.operators import Dense
from oamp.operators.convert import MatrixLike
from oamp.priors import Prior
from oamp.priors.site import PriorSite
from oamp.sklearn.labels import Labels, Member
from oamp.status import Status

_STILL = 3e-3  # a run ends once the scores' squared step is this share of their variance
# Most samples are far from any boundary and tell nothing, while a rare feature is seen by a few
# that tell much. Steps can then be far too long for it, which this bound on the slope prevents.
_CAUTIOUS_SLOPE = 0.96
_LOGIT = 1.7  # the slope at which the logistic curve is closest to the normal one
_STEPS = 30  # of Lanczos. The probit's own noise keeps every shift large, so few are needed


class Samples(System):
    """Features, over their rows' ``norms``, less ``free`` @ ``loadings``.

    That leaves them orthogonal to the ``free`` columns, which have a flat prior.
    """

    def __init__(self, A: MatrixLike, norms: Array, free: Array, loadings: Array) -> None:
        super().__init__(A)
        self.norms, self.free, self.loadings = norms, free, loadings

    @cached_property
    def dense(self) -> Dense | None:
        return self.A if isinstance(self.A, Dense) else None

    @cached_property
    def _iterative(self) -> Resolvent:
        self._lanczos.resolves(_STEPS)
        return ConjugateGradients(self.A, self._lanczos)


def probit(samples: Samples, labels: Labels, prior: Prior, damping: float) -> Member:
    """The posterior mean, as log odds. A run that fails is repeated with shorter steps."""
    first = _fit(samples, labels, prior, damping, 1.0, _STILL)
    if first.status == Status.CONVERGED:
        return first
    second = _fit(samples, labels, prior, damping, _CAUTIOUS_SLOPE, _STILL / 10)
    return replace(second, iterations=first.iterations + second.iterations)


def _fit(
    samples: Samples, labels: Labels, prior: Prior, damping: float, most_slope: float, still: float
) -> Member:
    y = labels.marks if len(labels.marks) > 2 else labels.marks[1:]
    (m, n), rows, norms = samples.shape, len(y), samples.norms
    power = np.full((rows, 1), prior.power * samples.gain * n / m)
    problem = Problem(samples, np.sqrt(power) * np.ones(m), 0.0, float(np.finfo(float).eps))
    channel: Channel = Largest() if rows > 1 else Sign(0, noise_var=1)
    observed = _Weighted(channel, y if rows > 1 else 2.0 * y - 1, norms, weights=labels.weights)
    site = _Bounded(observed, power, most_slope)
    step = _FreeStep(LinearStep(problem, "lmmse", "propagate"), samples.free)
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
    monitor = Monitor.unseen()
    _, estimates, statuses = zip(
        *run(rule.watch(steps), rule, monitor, lambda *_: None), strict=True
    )
    x, p = np.vstack([estimate.x for estimate in estimates]), rule.p
    # Two classes have one score between them.
    to_odds = (np.eye(rows) if rows > 1 else np.array([[-0.5], [0.5]])) * (
        _LOGIT / np.sqrt(1 + p.var.mean())
    )
    parts = x, step.coef - x @ samples.loadings.T, p.mean * norms
    coef, fixed_coef, left_out = (to_odds @ part for part in parts)
    return Member(coef, fixed_coef, left_out, rule.iterations, statuses[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Weighted(Observed):
    """Labels that count ``weights`` times: so many copies of each one's Gaussian message."""

    weights: Array

    def denoise(self, p: Array, var: Array, now: Parameters) -> tuple[Array, Array, Parameters]:
        mean, spread, better = super().denoise(p, var, now)
        gain = var / (spread + self.weights * np.maximum(var - spread, 0))
        return p + self.weights * gain * (mean - p), gain * spread, better


class _FreeStep:
    """A two-way linear step whose z also holds the ``free`` columns, under a flat prior."""

    def __init__(self, step: LinearStep, free: Array) -> None:
        self._step, self._free, self._inverse = step, free, np.linalg.pinv(free)

    def __call__(self, s: Message, z: Message) -> Fit:
        A, fit = self._step.problem.system.A, self._step(s, z)
        self.coef, gain = z.mean @ self._inverse.T, self._step.v / (self._step.v + fit.r.var)
        image = A.forward(s.mean + gain * (fit.r.mean - s.mean)) + self.coef @ self._free.T
        slope = np.minimum((gain * A.shape[1] + len(self._inverse)) / A.shape[0], 1 - 1e-12)
        return replace(fit, p=Message(extrinsic(z.mean, image, slope), extrinsic_var(z.var, slope)))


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
