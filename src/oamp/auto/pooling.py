"""When to learn a variance for each entry by pooling, and how to set that run up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from oamp._types import Array
from oamp._vectors import reals, squared
from oamp.auto.candidate import Candidate, gather
from oamp.auto.model import Model
from oamp.auto.progress import Progress
from oamp.channels import Channel, Clipped
from oamp.linear.problem import Problem
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor, run
from oamp.methods.sbl import HELD_OUT, SBL, Pooling, SBLStop, sbl
from oamp.operators.derived import apart
from oamp.priors import Gaussian
from oamp.priors.neighbours import Grid

_LEAST_ROWS, _LEAST_COLUMNS = 64, 256
_SPREAD_OUT = 0.75  # the share of the measurements that a fit which is not sparse uses up
# For the error, variances are pooled this much more widely, and a share of them far more widely
# still. That stands for what y cannot show, such as a jump across a gap at the edge of a gather.
_BROADER, _BROADEST, _BROADEST_SHARE = 2.0, 10.0, 0.25
_CLUSTERED = 6.0  # `Grid.clustering` of a support at random is 1, and up to 4 under a blur
# The fewest iterations on all of y. Stopping early keeps the variances from overfitting.
_FOR_NEIGHBOURS, _FOR_BOUNDS, _FOR_GROUPS = 7, 15, 25


def can_pool(model: Model) -> bool:
    """Whether SBL takes this model. It has a prior of its own, and no channel but clipping."""
    if model.observed is not None and not isinstance(model.observed.channel, Clipped):
        return False
    return model.prior is None and not (model.joint and model.observed is not None)


def worth_pooling(model: Model, best: Candidate) -> bool:
    """Whether the entries that a run has fitted lie together, in groups or as neighbours."""
    if model.groups is not None:
        return best.inconclusive
    return clustered(model, squared(best.estimate.x[0]), best.dof)


def clustered(model: Model, sizes: Array, count: float) -> bool:
    """Whether the ``count`` largest of these N sizes lie together, if there are enough to tell."""
    (m, n), count = model.problem.system.shape, max(int(count), 1)
    if m < _LEAST_ROWS or n < _LEAST_COLUMNS:
        return False
    count = min(count, m, n // 4)
    return model.grid.clustering(np.argpartition(-sizes, count - 1)[:count]) > _CLUSTERED


def pooling_wins(pooled: Candidate, sparse: Candidate, grouped: bool) -> bool:
    """Whether SBL's candidate is better than that of a sparse prior.

    Where A does not mix x, a new measurement is easy to predict even from a wrong x. A sparse fit
    then stands only if it is much the simpler.
    """
    if grouped:  # the same prior but for its shape, so only a fit with no room left is beaten
        return sparse.failed or sparse.dof > _SPREAD_OUT * sparse.m or pooled.gcv < sparse.gcv / 2
    if sparse.variance_refuted:  # its error is then a rough guess, which a clear lead outweighs
        return pooled.of_x.mse.item() < 2 * sparse.of_x.mse.item() or pooled.gcv < sparse.gcv / 2
    sampling_error = 2 * (2 / (HELD_OUT * pooled.m)) ** 0.5
    if pooled.gcv * (1 + sampling_error) < sparse.gcv:
        return True
    return not sparse.mixed and sparse.dof > pooled.dof / 2


def is_spread_out(pooled: Candidate) -> bool:
    """Whether SBL needed nearly every measurement, so that no sparse x lies within its clusters."""
    return pooled.dof > _SPREAD_OUT * pooled.m


def run_sbl(
    model: Model, rows: list[int], monitor: Monitor, others: list[Candidate | None]
) -> dict[int, Candidate]:
    """A candidate for each of these rows. If they run one by one, they count as one step in all."""
    if not (rows and monitor.budget):
        return {}
    monitor.method, progress = SBL.__name__, Progress(monitor, others, rows, None)
    if model.joint or len(rows) == 1:
        return _run_block(model, rows, others[rows[0]], monitor, progress.report)
    found: dict[int, Candidate] = {}
    for k in rows:
        alone = Monitor(monitor.budget, monitor.tol, None, np.asarray)
        found |= _run_block(model, [k], others[k], alone, lambda *_: None)
    estimate = Estimate(*(gather(list(found.values()), name) for name in Estimate.by_row))
    progress.report(estimate, np.ones((len(rows), 1)))
    return found


def _run_block(
    model: Model,
    rows: list[int],
    sparse: Candidate | None,
    monitor: Monitor,
    report: Callable[[Estimate, Array], None],
) -> dict[int, Candidate]:
    """For rows that share their variances. ``sparse`` is the first one's best candidate so far."""
    problem, sides, channel = replace(model.problem, y=model.problem.y[rows]), None, None
    (m, n), readings, least = problem.system.shape, 1.0, _FOR_NEIGHBOURS
    if model.observed is not None:
        problem, sides, channel = _censored(model, rows[0])
        readings, least = max(float(np.mean(sides == 0)), 0.1), _FOR_BOUNDS
    pool: Pooling = partial(model.grid.average, ratio=readings * m / n)
    broadly: Pooling = partial(_broad_average, model.grid, readings * m / n)
    if sparse and sparse.mixed:  # then y hides no part of x
        broadly = pool
    if model.groups is not None:
        pool, broadly, least = model.groups.average, model.groups.average, _FOR_GROUPS
    found = {}
    estimates, rule = (
        sbl(problem, pool, broadly, sides),
        SBLStop(monitor.tol, least, problem.level.sum()),
    )
    for k, estimate, status in run(estimates, rule, monitor, report):
        power = float(np.mean(squared(estimate.x) + estimate.var)) + 1e-300
        level = model.problem.level[rows[k], 0]
        found[rows[k]] = Candidate(
            estimate, Gaussian(var=power), status, SBL(), m, level, channel=channel
        )
    return found


def _broad_average(grid: Grid, ratio: float, values: Array) -> Array:
    tails = _BROADEST_SHARE * grid.average(values, ratio, _BROADEST)
    return grid.average(values, ratio, _BROADER) + tails


def _censored(model: Model, k: int) -> tuple[Problem, Array, Channel]:
    """Row k under clipping: its readings, which of them are only bounds, and the limits found."""
    observed = model.observed
    assert observed is not None and isinstance(observed.channel, Clipped)
    y = observed.y[k : k + 1]
    first = observed.channel._first(y, model.problem.level[k : k + 1])
    limits = {name: first[name] for name in first.keys() & {"low", "high"}}
    channel = observed.channel._learnt(limits, 0)
    low, high = channel._limits
    sides = (1.0 * (reals(y) >= high) - (reals(y) <= low)).view(y.dtype)
    y = y if observed.norms is None else y / observed.norms
    if observed.stacked:
        y, sides = apart(y), apart(sides)
    noise_var = None if channel.noise_var is None else channel.noise_var / observed.unit
    problem = replace(model.problem, y=y.astype(model.problem.y.dtype), noise_var=noise_var)
    return problem, sides.astype(np.result_type(problem.y, float)), channel
