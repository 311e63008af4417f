"""The first attempt on a matrix like an IID one, and the test that lets most rows stop there.

On such a matrix a settled run of AMP is as good as any method's. So its checks are made on the
whole batch at once, and only the rows that they leave in doubt follow the rest of the plan.
"""

from typing import Any, NamedTuple

import numpy as np

from oamp._types import Array
from oamp._vectors import half, larger, plain, row_mean, squared
from oamp.auto.candidate import FEW_ROWS, Candidate
from oamp.auto.model import Model
from oamp.linear.collinearity import may_be_collinear
from oamp.linear.working_matrix import WorkingMatrix
from oamp.methods import AMP
from oamp.methods.em_amp import AMPState, em_amp
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor
from oamp.priors import BernoulliGaussian
from oamp.priors.selection import misfits
from oamp.status import Status

LEAST_SIDE = 16  # of a matrix on which AMP settles more often than not
_MOST_ONSAGER = 0.5, 0.65  # of few rows and of more: a fit that uses up more may be bettered
_CLEAN_FIT = 0.01  # a risk below this share of y's power leaves little that could be missed signal
_ROUGH_SIDE = 35  # measurements, beyond which a noisier fit is trusted,
_NOISIEST_FIT = 0.3  # though never one so noisy that a dense x could explain y better
_MANY_TESTS, _BY_CHANCE = 32, 0.15  # in so many rows, up to this share fail a test by chance
_STRICTER_NATS, _STRICTER_SCORE = 4.0, 1.0  # so then each must fail it by this much more
_TELLING_SHAPE = 16  # the M²/N from which a residual shows that it is noise, and not a dense x
_AMP = AMP()


class Answers(NamedTuple):
    """What `em_amp` found for a batch, in the caller's units."""

    estimate: Estimate
    rho: Array
    slab: Array
    inclusion: Array
    settled: Array
    trusted: Array
    """Whether each row needs no other method, unless its columns turn out to be collinear."""
    misfit: Array
    """Whether it may gain from a richer prior."""


def suits_em_amp(model: Model) -> bool:
    problem = model.problem
    if not model.plain or model.prior is not None or model.positive:
        return False
    if (
        min(problem.system.shape) < LEAST_SIDE
        or problem.y.dtype.kind != problem.system.A.dtype.kind
    ):
        return False
    return problem.system.as_iid is not None


def run_amp(model: Model, monitor: Monitor) -> tuple[list[Candidate], list[bool]]:
    """A candidate for each row of such a model, and whether it is accepted."""
    problem, A, m = model.problem, model.problem.system.as_iid, model.problem.y.shape[1]
    assert A is not None
    found = solve_batch(A, problem.y, problem.noise_var, problem.eps, monitor)
    trusted, included = found.trusted & (model.sampler is None), found.inclusion > 0.5
    (columns,) = np.nonzero(included.any(axis=0))
    if len(collinear := columns[may_be_collinear(A.matrix, columns)]):
        trusted = trusted & ~included[:, collinear].any(axis=1)
    unsettled, candidates = monitor.unfinished, []
    rows = (
        found.estimate.rows(),
        found.rho.flat,
        found.slab.flat,
        found.settled.flat,
        trusted.tolist(),
    )
    for k, (estimate, rho, slab, settled, trust) in enumerate(zip(*rows, strict=True)):
        status, prior = Status.CONVERGED if settled else unsettled, BernoulliGaussian(rho, slab)
        candidates.append(
            Candidate(
                estimate,
                prior,
                status,
                _AMP,
                m,
                problem.level[k, 0],
                trusted=trust,
                inclusion=found.inclusion[k],
            )
        )
    return candidates, (trusted & ~found.misfit).tolist()


def solve_batch(
    A: WorkingMatrix, y: Array, noise_var: float | None, eps: float, monitor: Monitor
) -> Answers:
    """Run AMP on a (K, M) batch, showing the monitor each iteration."""
    (count, m), n = y.shape, A.matrix.shape[-1]
    y = y if A.means is None else y - y.mean(axis=1, keepdims=True)
    level = np.vecdot(y, y, dtype=np.result_type(y, float)).real[:, None] / m
    root = np.sqrt(level) + (level == 0)
    unit = root * np.reshape(A.scale, (-1, 1))  # of x
    shown = np.zeros((count, n), y.dtype), np.zeros((count, 1))
    monitor.method, scale = "AMP", unit.item(0)

    def report(live: Array, x: Array, mse: Any, change: Any) -> bool:
        if x.ndim == 1:
            monitor.record(lambda: x[None] * unit, mse * scale * scale, change)
            return monitor.stopped
        changes, shown[1][live] = np.zeros((count, 1)), mse * unit[live] ** 2
        changes[live] = change
        if monitor.watched:
            shown[0][live] = x * unit[live]
        monitor.record(shown[0].copy, shown[1], changes)
        return monitor.stopped

    state = em_amp(A, y / root, eps, monitor.budget, report)
    return _judged(state, level, unit, m, noise_var, y.dtype)


@np.errstate(all="ignore")
def _judged(
    state: AMPState, level: Array, unit: Array, m: int, noise_var: float | None, dtype: np.dtype
) -> Answers:
    """The posterior of each row's last r, and the tests of it."""
    r, n, h = state.r, state.r.shape[1], half(state.r)
    tau, rho, slab = (plain(part).astype(r.real.dtype) for part in state[1:4])
    square, total = squared(r), slab + tau
    gain, in_slab = slab / total, np.log(rho) - h * (np.log(total) + square / total)
    against = np.exp(square * (-h * gain / tau)) * ((1 - rho) / rho * (total / tau) ** h)
    p = 1 / (1 + against)
    passed = p * gain
    var = passed * (against * passed * square + tau)
    mse = row_mean(var)
    hidden, misshapen = misfits(r, tau, tau, in_slab + np.log1p(against), p, slab)
    onsager, risk = plain(mse) * (n / m) / tau, plain(state.tau)
    # With few measurements a noisy fit may be a run that is stuck, and less so the more there are.
    allowance = max(m / _ROUGH_SIDE, 1) ** 4 if m * m >= _TELLING_SHAPE * n else 1
    trusted = risk < min(_CLEAN_FIT * allowance, _NOISIEST_FIT)
    trusted &= plain(state.settled).astype(bool) & (onsager < _MOST_ONSAGER[m >= FEW_ROWS])
    noise = larger(risk * (1 - onsager), risk / m) * level
    if noise_var is not None:  # which the residual must bear out
        trusted &= abs(np.log(plain(noise) / (noise_var + 1e-300))) < 5 * (2 / m) ** 0.5
        noise = np.full_like(level, noise_var)
    real, square_unit = np.finfo(dtype).dtype, unit * unit
    r = (r * unit).astype(dtype, copy=False)
    estimate = Estimate(
        r,
        state.tau * square_unit,
        (r * passed).astype(dtype, copy=False),
        (var * square_unit).astype(real, copy=False),
        mse * square_unit,
        mse / state.tau,
        noise,
        state.tau * level,
    )
    misfit = (hidden > 0) | (misshapen > 0)
    if len(r) >= _MANY_TESTS and misfit.mean() < _BY_CHANCE:
        misfit = (hidden > _STRICTER_NATS) | (misshapen > _STRICTER_SCORE)
    slab = state.slab * square_unit + 1e-300
    return Answers(estimate, state.rho, slab, p, state.settled, np.ravel(trusted), misfit)
