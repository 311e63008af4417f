"""Hold a candidate's claims against the data. Only here does a run's own status change."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import energy, inner, row_mean, squared
from oamp.auto.candidate import Candidate, gather
from oamp.auto.model import Model
from oamp.auto.running import Setup
from oamp.linear.problem import Problem
from oamp.linear.refit import WeightedSupport
from oamp.methods.estimate import Estimate
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors import Prior
from oamp.status import Status

_FAR_OFF = 10.0  # a factor in power, between y and a given prior or an error and its claim
_FIVE_SIGMA = 25.0  # five standard errors, squared
_SINGLE_MISFIT = 1e-5  # a relative misfit that single precision may leave
_UNMIXED = (
    "A does not mix x, and a rehearsal on a like x had far more error than the run claimed; "
    "leave out the prior and the method, and give shape= if x is an array"
)
_PRIOR_DROPPED = "the prior given does not fit y, so x is from ridge regression"


def check(setup: Setup, candidates: list[Candidate]) -> list[Candidate]:
    """A run's candidates, with any that converged on a claim the data refute marked unreliable."""
    if setup.model.observed is not None:
        return [
            c if c.failed else _unreliable(c, _channel_flaw(setup, k, c))
            for k, c in enumerate(candidates)
        ]
    problem, checked = setup.problem, []
    x = gather(candidates, "x").astype(problem.y.dtype, copy=False)
    with np.errstate(all="ignore"):
        residual = problem.residual(x, problem.measured)
        misfits = energy(residual) / problem.y.shape[1]
    as_given = not setup.site.learns and setup.model.groups is None
    scales = np.ones_like(misfits)
    if as_given:
        scales = scale_of_y(setup.model.problem, setup.site.prior(0))[setup.rows]
    for k, (candidate, misfit) in enumerate(zip(candidates, misfits[:, 0], strict=True)):
        if not candidate.failed:
            cause = _flaw(problem, k, candidate, misfit, scales[k, 0])
            if as_given and not cause:
                cause = _wrong_scale(problem.y[k], residual[k], candidate.estimate)
            candidate = _unreliable(candidate, cause)
        if misfit > candidate.gcv:  # nothing predicts new measurements better than the old ones
            estimate = replace(candidate.estimate, risk=misfits[k : k + 1])
            candidate = replace(candidate, estimate=estimate)
        checked.append(candidate)
    return checked


def check_winner(
    model: Model, best: Candidate, tried: list[Candidate], repeated: bool
) -> Candidate:
    """The best of the candidates ``tried``, unreliable if the way that it won speaks against it.

    ``repeated`` is false if random starts were needed, and no two of them agreed.
    """
    if not (repeated or best.failed):
        best = _unreliable(best, "no two random starts reached the same x")
    if best.understated > _FAR_OFF and not best.failed:
        best = _unreliable(best, _UNMIXED)
    if isinstance(best.method, Ridge) and model.prior is not None:
        best = _unreliable(best, next((c.cause for c in tried if c.cause), _PRIOR_DROPPED))
    return best


def cut_short(candidate: Candidate, monitor: Monitor) -> Candidate:
    """A candidate that called for another method, for which the caller's limits left no room."""
    return candidate if candidate.failed else replace(candidate, status=monitor.unfinished)


def scale_of_y(problem: Problem, prior: Prior) -> Array:
    """The power of y, over what the prior and any given noise account for."""
    if not prior._has_moments:
        return np.ones_like(problem.level)
    return 1 / (prior.power / problem.power + (problem.noise_var or 0) / problem.level + 1e-300)


def _unreliable(candidate: Candidate, cause: str) -> Candidate:
    return replace(candidate, status=Status.UNRELIABLE, cause=cause) if cause else candidate


def _flaw(problem: Problem, k: int, candidate: Candidate, misfit: float, scale: float) -> str:
    """What is wrong with row k's candidate, whose residual has mean square ``misfit``, or nothing.

    ``scale`` is `scale_of_y`.
    """
    estimate, (m, n) = candidate.estimate, problem.system.shape
    rounding, level = 1e4 * problem.least_noise[k, 0], problem.level[k, 0]
    mse, off, blame = estimate.mse.item(), max(scale, 1 / scale), ""
    if off > _FAR_OFF:
        size = f"{off**0.5:.3g} times {'larger' if scale > 1 else 'smaller'}"
        blame = f"y is {size} than the prior given accounts for; correct its scale"
        # Unless some measurements see only noise, nothing shows that what is left of y is noise.
        guessed = problem.noise_var is None and m <= n and misfit > level / _FAR_OFF
        if guessed and mse < problem.power[k, 0] / _FAR_OFF:
            return f"{blame}, or give noise_var if y is mostly noise"
    # The residual can hold no more than the noise and the error that x admits to.
    expected = estimate.noise_var.item() + mse * level / problem.power[k, 0]
    if not misfit <= (2 + 5 * (2 / m) ** 0.5) * expected + rounding:
        return blame or "x does not fit y as well as it claims"
    if not candidate.prior.bayesian or misfit <= rounding:
        return ""
    # By Stein's lemma, a true posterior mean lies (1 − slope) τ² from r on average.
    shrinkage = row_mean(squared(estimate.x - estimate.r) / estimate.tau).item()
    if not shrinkage - (1 - estimate.slope.item()) <= 0.5 + 5 * (2 / n) ** 0.5:
        return blame or "the prior does not fit what y says of x"
    return ""


def _channel_flaw(setup: Setup, k: int, candidate: Candidate) -> str:
    problem, survey, fit = setup.problem, setup.model.survey, candidate.channel_fit
    assert survey is not None and fit is not None
    if setup.free_scale and not survey.scaled[setup.rows[k], 0]:
        return "y does not show the scale of x, as when every measurement is saturated"
    estimate, z = replace(candidate.estimate, noise_var=row_mean(fit.z.var)), fit.z
    support = WeightedSupport(problem.system, estimate.x[0], estimate.tau[0], fit.precisions)
    if support.has_unseen_entry():
        return "some entries of x are seen only by saturated rows, among columns much alike"
    misfit = row_mean(squared(problem.residual(estimate.x, z)) / z.var) * estimate.noise_var
    return _flaw(problem, k, replace(candidate, estimate=estimate), misfit.item(), 1.0)


def _wrong_scale(y: Array, residual: Array, estimate: Estimate) -> str:
    """A complaint if some multiple of x fits y clearly better, and lies beyond x's error.

    An alphabet that is a little out is decoded with certainty, and learnt noise takes the rest.
    """
    fit, residual = (y - residual)[None], residual[None]
    size = energy(fit).item()
    excess = inner(fit, residual).item() / size if size else 0.0
    clear = excess**2 * size > _FIVE_SIGMA * energy(residual).item() / len(y)
    gap = excess**2 * energy(estimate.x).item() / estimate.x.size
    if clear and abs(excess) > _SINGLE_MISFIT and gap > _FAR_OFF * estimate.mse.item():
        return f"x seems {1 + excess:.3g} times what the prior given allows; correct its scale"
    return ""
