"""One run of one method on some rows of a model, from its first iteration to its candidates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from oamp._types import Array
from oamp._vectors import narrowed
from oamp.auto.candidate import Candidate, ChannelFit
from oamp.auto.model import Model
from oamp.auto.progress import Progress
from oamp.auto.scaling import Scaling
from oamp.linear.problem import Problem
from oamp.methods import MessagePassing
from oamp.methods.estimate import Estimate
from oamp.methods.generalised import GeneralisedRun
from oamp.methods.run import Monitor, run
from oamp.methods.stopping import ChannelStop, Patience, VectorStop
from oamp.methods.updates import Damping
from oamp.priors.site import PriorSite, ScaledSite

_CHANNEL_DAMPING = 0.8  # undamped, the prior's and the channel's sites overshoot each other
_START_SEED = 1972  # of random starts: anything unlikely to have made x too
_LOST_RISK = 0.5  # a run from a random start is still searching while its risk is this share of z


@dataclass(frozen=True, eq=False)
class Setup:
    """Some ``rows`` of a model as one run sees them: on even columns, under one site."""

    model: Model
    rows: list[int]
    problem: Problem
    site: PriorSite
    scales: Array | None
    """The problem's unknowns are these times the prior's."""
    units: Array | None
    """The prior's unknowns are these times x."""

    @classmethod
    def of(cls, model: Model, rows: list[int], site: PriorSite, scaling: Scaling) -> Self:
        problem = model.problem
        if len(rows) < len(problem.y):
            problem = narrowed(problem, np.array(rows))
        scales = None if site.gaussian else scaling.scales  # ridge regression needs no even columns
        if scaling.system is not problem.system and (
            scaling.units is not None or not site.gaussian
        ):
            problem = replace(problem, system=scaling.system)
        if site.resumed:
            problem = replace(problem, unexplained=site.resumed[1])
        site = site if scales is None else ScaledSite(site, scales)
        return cls(model, rows, problem, site, scales, scaling.units)

    @property
    def free_scale(self) -> bool:
        """Whether the prior leaves the scale of x to the data."""
        return self.site.learns or not self.site.prior(0)._has_moments

    def unscaled(self, candidate: Candidate) -> Candidate:
        """A candidate of the run, in terms of the prior's unknowns."""
        if self.scales is None and self.units is None:
            return candidate
        estimate = candidate.estimate.divided(self.scales)
        return replace(candidate, estimate=estimate, units=self.units)


def run_candidates(
    setup: Setup,
    method: MessagePassing,
    monitor: Monitor,
    others: list[Candidate | None],
    gives_up: bool = True,
) -> list[Candidate]:
    """A candidate for each row of the setup. The monitor sees the ``others`` in all other rows.

    If it ``gives_up``, a row that has stopped improving ends early.
    """
    model, problem, site = setup.model, setup.problem, setup.site
    scales, units, generalised = setup.scales, setup.units, None
    norms = units if scales is None else scales if units is None else scales * units
    monitor.method = type(method).__name__
    progress, ended = Progress(monitor, others, setup.rows, norms), {}
    if model.observed is None or model.survey is None:
        damping = Damping(method.damping, len(problem.y), method._first_damping)
        steps = method._iterate(problem, site, damping)
        rule = VectorStop(problem, monitor.tol, damping)
    else:
        damping = Damping(method.damping, len(problem.y), _CHANNEL_DAMPING)
        observed = replace(model.observed, y=model.observed.y[setup.rows])
        generalised = GeneralisedRun(problem, observed, model.survey, setup.free_scale)
        rng = np.random.default_rng([_START_SEED, len(monitor.history)])  # new for each run
        steps = generalised.steps(method, site, damping, rng)
        rule = ChannelStop(problem, monitor.tol, damping, _LOST_RISK if model.symmetric else np.inf)
    kept: list[Array] = []

    def narrow(rows: Array) -> None:
        narrowed(rule, rows)
        progress.narrow(rows)
        kept.append(rows)

    def estimates() -> Iterator[Estimate]:
        while True:
            yield Estimate.of(*steps.send(kept.pop() if kept else None))

    narrows = generalised is None and site.narrows
    patience = Patience() if gives_up and not model.symmetric else None
    m, levels = problem.y.shape[1], model.problem.level
    for k, estimate, status in run(
        estimates(), rule, monitor, progress.report, narrow if narrows else None, patience
    ):
        row = progress.live[k]
        candidate = Candidate(estimate, site.prior(k), status, method, m, levels[row, 0])
        if generalised is not None:
            candidate = _with_channel(candidate, generalised, k)
        ended[row] = candidate
        progress.end(row, candidate)
    return [ended[row] for row in setup.rows]


def _with_channel(candidate: Candidate, generalised: GeneralisedRun, k: int) -> Candidate:
    site = generalised.site
    with np.errstate(all="ignore"):  # a run that diverged has left infinities
        scale, precisions = tuple(part[k, 0] for part in site.scale()), site.precisions(k)
    fit = ChannelFit(narrowed(generalised.z, np.array([k])), precisions, scale)
    return replace(candidate, channel=site.channel(k), channel_fit=fit)
