"""What x ≥ 0 adds to the plan: non-negative least squares as a last resort, and the projection."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.auto.candidate import Candidate
from oamp.auto.model import Model
from oamp.auto.rehearsal import look_alike
from oamp.methods import SBL
from oamp.methods.estimate import Estimate
from oamp.methods.nnls import NNLS, nnls
from oamp.methods.run import Monitor
from oamp.priors import BernoulliGaussian, NonNegative
from oamp.status import Status

_DOUBTED_GCV = 2.0  # a run whose variances are wrong may understate its GCV by this factor


def or_nnls(model: Model, k: int, best: Candidate, monitor: Monitor) -> Candidate:
    """NNLS's answer for row k instead, if x ≥ 0 and this one is doubted, unsampled and worse."""
    suits = model.positive and model.plain and model.problem.y.dtype.kind != "c"
    doubted = best.failed or best.variance_refuted or isinstance(best.method, SBL)
    if not (suits and monitor.budget and (doubted or best.inconclusive)) or best.draws is not None:
        return best
    other = run_nnls(model, k)
    fits = other.gcv < best.gcv * (_DOUBTED_GCV if doubted else 1)
    return other if fits and (best.failed or other.of_x.mse < best.of_x.mse) else best


def run_nnls(model: Model, k: int) -> Candidate:
    """Row k's answer. NNLS has no theory of its error, so that comes from a rehearsal."""
    problem, rng = model.problem, np.random.default_rng(0)
    system, y, (m, n) = problem.system, problem.y[k], problem.system.shape
    x, ended = nnls(system, y)
    dof = min(np.count_nonzero(x), m - 1)
    noise = squared(y - system.A.forward(x)).sum() / (m - dof) + problem.least_noise[k, 0]
    truth = look_alike(x[None], np.zeros(1), True, rng)[0]
    errors = squared(
        nnls(system, system.A.forward(truth) + rng.normal(0, noise**0.5, m))[0] - truth
    )
    var = ((errors + errors.mean()) / 2 + problem.least_var[k, 0])[None]
    slope, noise_var, risk = (np.full((1, 1), v) for v in (dof / n, noise, noise * m / (m - dof)))
    estimate = Estimate(x[None], var, x[None], var, row_mean(var), slope, noise_var, risk)
    prior = NonNegative(max(dof, 1) / n, np.sum(x * x) / max(dof, 1) + var.mean())
    status = Status.CONVERGED if ended else Status.MAX_ITER
    return Candidate(estimate, model.prior or prior, status, NNLS(), m, problem.level[k, 0])


def projected(candidate: Candidate) -> Candidate:
    """With x moved to the nearest x ≥ 0, which can only bring it nearer the truth."""
    x: Array = candidate.estimate.x
    prior, estimate = (
        candidate.prior,
        replace(candidate.estimate, x=np.maximum(x.real, 0).astype(x.dtype)),
    )
    if isinstance(prior, BernoulliGaussian):  # which its site has cut off at zero
        prior = NonNegative(prior.rho, prior.var)
    return replace(candidate, estimate=estimate, prior=prior)
