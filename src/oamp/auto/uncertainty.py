"""Widen a candidate's variances by what its run could not see. Only here do they change."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.auto.averaging import TEMPERATURE, bic, error_over_runs, error_over_supports
from oamp.auto.candidate import NEGLIGIBLE, Candidate
from oamp.auto.model import Model
from oamp.auto.rehearsal import mixes, rehearse
from oamp.auto.running import Setup
from oamp.auto.scaling import Scaling
from oamp.auto.support import exact_errors
from oamp.linear.refit import WeightedSupport
from oamp.linear.system import System
from oamp.methods import OAMP
from oamp.priors.groups import non_zero_part
from oamp.priors.mixture import Mixture, is_gaussian
from oamp.status import Status

_UNDERSTATED = 2.0  # an exact error this many times the claim refutes it
_CHANCE = 1.25  # and up to this many times, the difference is the support's luck
_MOST_AVERAGED = 300  # measurements, beyond which other models are too unlikely to be worth it
_TELLING = 32  # M²/N, which is four times the nats by which a residual shows that it is noise


def widen_on_support(setup: Setup, k: int, candidate: Candidate) -> Candidate:
    """Row k of a run, with the exact errors on its support if those are clearly larger.

    This follows every run, since the plan goes on where they refute the run's own.
    """
    if candidate.channel_fit is not None:
        return _widen_under_channel(setup, candidate)
    if (found := exact_errors(setup, k, candidate)) is None:
        return candidate
    (exact, clear), estimate = found, candidate.estimate
    excess = exact.sum() / (estimate.x.size * estimate.mse.item())
    if excess > (_CHANCE if clear else _UNDERSTATED):
        candidate = _with_var(candidate, np.maximum(estimate.var, exact))
    elif not clear:
        return candidate
    refuted = bool(excess > _UNDERSTATED and exact.sum() > NEGLIGIBLE * squared(estimate.x).sum())
    return replace(candidate, variance_refuted=refuted, confirmed=not refuted)


def widen_by_rehearsal(model: Model, k: int, best: Candidate, scaling: Scaling) -> Candidate:
    """Row k's candidate from OAMP, with a rehearsal's error if that is needed and larger."""
    if best.mixed is not None or best.failed or best.confirmed or type(best.method) is not OAMP:
        return best
    if is_gaussian(best.prior) and not model.positive:  # ridge regression is exact for any A
        return best
    if model.symmetric or model.joint or non_zero_part(best.prior) is None:
        return best
    best = replace(best, mixed=mixes(scaling.system, best))
    if best.mixed or (errors := rehearse(model, k, best, scaling)) is None:
        return best
    excess = errors.mean() / (best.estimate.mse.item() + 1e-300)
    if not excess > _UNDERSTATED or errors.sum() < NEGLIGIBLE * squared(best.estimate.x).sum():
        return best
    # One draw says little of any one entry, so half of its error is shared out evenly.
    var = best.estimate.var + (errors + errors.mean()) / 2 * (1 - 1 / excess)
    return replace(_with_var(best, var), variance_refuted=True, understated=excess)


def widen(
    model: Model, k: int, best: Candidate, others: list[Candidate], normalised: System
) -> Candidate:
    """Row k's winner, with its error averaged over the other explanations that y leaves open.

    ``normalised`` is A with unit columns, for a winner that has units.
    """
    problem, groups, estimate = model.problem, model.groups, best.estimate
    if not model.plain:
        choices = float(problem.system.shape[1])
        if groups is not None:
            choices = choices if groups.labels is None else groups.labels.max() + 1
            choices /= len(problem.y) if groups.joint else 1
        if not (others or model.symmetric):
            return best
        var, units = error_over_runs(best, others, choices), 1 if best.units is None else best.units
        return _with_var(best, var * units**2) if row_mean(var) > best.of_x.mse else best
    system = problem.system if best.units is None else normalised
    if model.prior is not None or best.trusted or not _few_measurements(best, system):
        return best
    var = error_over_supports(estimate, system, problem.y[k], problem.noise_var)
    if not var.mean() > estimate.mse.item():
        return best
    return _with_var(best, estimate.var + var * (1 - estimate.mse / var.mean()))


def widen_by(candidate: Candidate, factor: float) -> Candidate:
    """For a row that was spared the checks which found so much more error in rows like it."""
    return _with_var(candidate, candidate.estimate.var * factor)


def widen_between(*sampled: Candidate) -> Candidate:
    """The likelier of two runs of the sampler, widened as far as the other is likely and differs.

    Chains that start apart can stay in different modes of the posterior.
    """
    weights = softmax([-bic(run) / TEMPERATURE for run in sampled])
    best = sampled[weights.argmax()]
    errors = [run.estimate.var + squared(run.estimate.x - best.estimate.x) for run in sampled]
    return _with_var(best, np.average(errors, axis=0, weights=weights))


def _few_measurements(best: Candidate, system: System) -> bool:
    """Whether there are so few that signal missed under a learnt prior could pass for noise."""
    m, n = system.shape
    if not (2 < m < min(n, _MOST_AVERAGED) and (best.inconclusive or m * m < _TELLING * n)):
        return False
    assert isinstance(best.prior, Mixture)
    weights, means, _ = best.prior._law
    alphabet = n * weights[means != 0].sum() > m / 2  # which can pin down more entries than M
    usable = system.dense is not None and best.status != Status.DIVERGED
    return usable and not alphabet and bool(best.estimate.x.any())


def _widen_under_channel(setup: Setup, candidate: Candidate) -> Candidate:
    """An entry may be seen by saturated rows alone, or be shared among columns much alike."""
    estimate, fit, survey = candidate.estimate, candidate.channel_fit, setup.model.survey
    assert fit is not None and survey is not None
    if candidate.status == Status.DIVERGED:
        return candidate
    support = WeightedSupport(setup.problem.system, estimate.x[0], estimate.tau[0], fit.precisions)
    exact = support.variances(up_to_scale=survey.signs)
    refuted = bool(exact.sum() > _UNDERSTATED * estimate.var.sum())
    var = np.maximum(estimate.var, exact) if refuted else estimate.var
    if setup.free_scale and not (survey.signs or refuted):
        slope, curvature, assumed = fit.scale
        # The scale is uncertain, and may also have stopped short of where y puts it.
        scale_var = max((slope / (curvature + 1)) ** 2, 1 / (curvature + 1)) - 1 / (assumed + 1)
        var = var + np.clip(scale_var, 0, 1) * squared(estimate.x)
    return replace(_with_var(candidate, var), variance_refuted=refuted)


def _with_var(candidate: Candidate, var: Array) -> Candidate:
    var = var.astype(candidate.estimate.var.dtype)
    return replace(candidate, estimate=replace(candidate.estimate, var=var, mse=row_mean(var)))
