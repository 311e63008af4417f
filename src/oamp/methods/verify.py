"""Hold a finished run's claims against the data."""

from dataclasses import replace

import numpy as np

from oamp._vectors import distance, energy, row_mean
from oamp.linear.problem import Problem
from oamp.methods.outcome import Outcome, gather
from oamp.result import Array, Status


def verified(problem: Problem, outcomes: list[Outcome]) -> list[Outcome]:
    """The outcomes, with any that converged on a claim the data refute marked unreliable."""
    x = gather(outcomes, "x").astype(problem.y.dtype, copy=False)
    with np.errstate(all="ignore"):
        levels = energy(problem.residual(x, problem.measured)) / problem.y.shape[1]
    checked = []
    for k, (outcome, level) in enumerate(zip(outcomes, levels, strict=True)):
        status = outcome.status
        if status == Status.CONVERGED and not _holds(problem, k, outcome, level):
            status = Status.UNRELIABLE
        # No estimate predicts new measurements better than it fits the old.
        estimate = replace(outcome.estimate, risk=np.maximum(outcome.estimate.risk, level))
        checked.append(replace(outcome, estimate=estimate, status=status))
    return checked


def _holds(problem: Problem, k: int, outcome: Outcome, level: Array) -> bool:
    estimate, (m, n) = outcome.estimate, problem.system.shape
    rounding = 1e4 * problem.least_noise[k]
    # The residual can hold no more than the noise and the error that x admits to.
    expected = estimate.noise_var + estimate.mse * problem.level[k] / problem.power[k]
    if not level <= (2 + 5 * (2 / m) ** 0.5) * expected + rounding:
        return False
    if not outcome.prior.bayesian or level <= rounding:
        return True
    # By Stein's lemma, a true posterior mean lies (1 − slope) τ² from r on average.
    r, tau, alpha = estimate.r, estimate.tau, estimate.slope
    if tau.size == 1:
        pulled = distance(estimate.x, r) / (n * tau)
    else:
        pulled = row_mean(np.abs(estimate.x - r) ** 2 / tau)
    return bool(pulled - (1 - alpha) <= 0.5 + 5 * (2 / n) ** 0.5)
