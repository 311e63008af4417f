"""Hold a finished run's claims against the data."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import energy, inner, row_mean, squared
from oamp.auto.candidate import Candidate, gather
from oamp.linear.crowds import crowded
from oamp.linear.problem import Problem
from oamp.methods import OAMP
from oamp.methods.estimate import Estimate
from oamp.priors import Prior
from oamp.priors.mixture import is_gaussian
from oamp.status import Status

_FAR_OFF = 10.0  # y this far from a given prior's power, and left unfitted, is suspect
_CLEAR = 25.0  # five standard errors, squared
_ROUNDING = 1e-5  # a relative misfit that single precision may leave
_LEADS = 3  # the largest entries of x, whose columns stand for all
_CROWDED = 0.02  # OAMP goes astray where a crowd leaves less than this of a column
_CROWDING = (
    "columns of A nearly depend on their neighbours, so other x fit y as well; "
    "give A as an array or a sparse matrix, and leave out the prior and the method"
)


def verified(
    problem: Problem, candidates: list[Candidate], excess: Array | None
) -> list[Candidate]:
    """The candidates, with any that converged on a claim the data refute marked unreliable.

    ``excess`` is `scale_of_y`, if the prior is the caller's and has been used as it is.
    """
    x = gather(candidates, "x").astype(problem.y.dtype, copy=False)
    with np.errstate(all="ignore"):
        residual = problem.residual(x, problem.measured)
        levels = energy(residual) / problem.y.shape[1]
    scales = np.ones_like(levels) if excess is None else excess
    checked = []
    for k, (candidate, level) in enumerate(zip(candidates, levels[:, 0], strict=True)):
        if candidate.status == Status.CONVERGED:
            cause = flaw(problem, k, candidate, level, scales[k, 0])
            if not cause and excess is not None:
                cause = _stretch(problem.y[k], residual[k], candidate.estimate)
            if cause:
                candidate = replace(candidate, status=Status.UNRELIABLE, cause=cause)
        if level > candidate.estimate.risk:  # none predicts new measurements better than the old
            candidate = replace(
                candidate, estimate=replace(candidate.estimate, risk=levels[k : k + 1])
            )
        checked.append(candidate)
    return checked


def scale_of_y(problem: Problem, prior: Prior) -> Array:
    """The power of y, over what the prior and any given noise account for."""
    if not prior._has_moments:
        return np.ones_like(problem.level)
    return 1 / (prior.power / problem.power + (problem.noise_var or 0) / problem.level + 1e-300)


def flaw(problem: Problem, k: int, candidate: Candidate, level: float, scale: float) -> str:
    estimate, (m, n) = candidate.estimate, problem.system.shape
    rounding, whole = 1e4 * problem.least_noise[k, 0], problem.level[k, 0]
    mse, off, blame = estimate.mse.item(), max(scale, 1 / scale), ""
    if off > _FAR_OFF:
        size = f"{off**0.5:.3g} times {'larger' if scale > 1 else 'smaller'}"
        blame = f"y is {size} than the prior given accounts for; correct its scale"
        # Unless some measurements see only noise, nothing shows that what is left of y is noise.
        guessed = problem.noise_var is None and m <= n and level > whole / _FAR_OFF
        if guessed and mse < problem.power[k, 0] / _FAR_OFF:
            return f"{blame}, or give noise_var if y is mostly noise"
    # The residual can hold no more than the noise and the error that x admits to.
    expected = estimate.noise_var.item() + mse * whole / problem.power[k, 0]
    if not level <= (2 + 5 * (2 / m) ** 0.5) * expected + rounding:
        return blame or "x does not fit y as well as it claims"
    if not candidate.prior.bayesian or level <= rounding:
        return ""
    # By Stein's lemma, a true posterior mean lies (1 − slope) τ² from r on average.
    pulled = row_mean(squared(estimate.x - estimate.r) / estimate.tau).item()
    if not pulled - (1 - estimate.slope.item()) <= 0.5 + 5 * (2 / n) ** 0.5:
        return blame or "the prior does not fit what y says of x"
    return ""


def uncrowded(problem: Problem, k: int, candidate: Candidate) -> Candidate:
    """Row k's answer, unreliable if OAMP is sure of it among crowded columns of a large A.

    A smaller A has had the exact check of `support`, and EP.
    """
    system, prior = problem.system, candidate.prior
    if not isinstance(candidate.method, OAMP) or system.dense or system.A.row_norms is not None:
        return candidate
    if is_gaussian(prior) or candidate.vague(system.shape[0], problem.level[k, 0]):
        return candidate
    if not crowded(system, np.argsort(-squared(candidate.estimate.x[0]))[:_LEADS], _CROWDED):
        return candidate
    return replace(candidate, status=Status.UNRELIABLE, cause=_CROWDING)


def _stretch(y: Array, residual: Array, estimate: Estimate) -> str:
    """A complaint if some multiple of x fits y clearly better, and lies beyond x's error.

    An alphabet that is a little out is decoded with certainty, and learnt noise takes the rest.
    """
    fit, residual = (y - residual)[None], residual[None]
    size = energy(fit).item()
    excess = inner(fit, residual).item() / size if size else 0.0
    clear = excess**2 * size > _CLEAR * energy(residual).item() / len(y)
    gap = excess**2 * energy(estimate.x).item() / estimate.x.size
    if clear and abs(excess) > _ROUNDING and gap > _FAR_OFF * estimate.mse.item():
        return f"x seems {1 + excess:.3g} times what the prior given allows; correct its scale"
    return ""
