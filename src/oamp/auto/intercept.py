"""Under a channel: solve with its threshold or background at zero, and learn that if y objects.

Learning it from the start would cost accuracy where it is zero, and would take the place of a
column of ones in A.
"""

from dataclasses import replace

import numpy as np

from oamp._vectors import energy, squared
from oamp.auto.candidate import Candidate
from oamp.auto.model import Model
from oamp.auto.select import select
from oamp.channels.noisy import parts
from oamp.linear.system import System
from oamp.methods import Method
from oamp.methods.run import Monitor

_LEANING = 3.0  # ‖Aᵀ1‖² over ‖A‖², which is one if A's entries have no mean
_CLEAR_BIAS = 3.0  # standard errors of the residual's mean
_CLEARLY_LESS = 0.7  # a factor in estimated error that decides between the two attempts


def select_under_channel(model: Model, method: Method | None, monitor: Monitor) -> list[Candidate]:
    """`select`, with a second attempt for a channel that has an intercept to learn."""
    observed = model.observed
    assert observed is not None
    held = select(model, method, monitor)
    if observed.channel._intercept is None or not monitor.budget:
        return held
    biased = [_is_biased(model, candidate) for candidate in held]
    unsure = any(candidate.inconclusive for candidate in held)
    # An A with a mean can imitate an intercept by a dense x, which leaves no bias.
    if not (any(biased) or (unsure and has_mean(model.problem.system))):
        return held
    model = replace(model, observed=replace(observed, learns_intercept=True))
    return list(map(_better, held, select(model, method, monitor), biased))


def has_mean(system: System) -> bool:
    """Whether A's columns lean towards a constant, as masks of 0 and 1 do."""
    m, n = system.shape
    return bool(squared(system.A.adjoint(np.ones(m))).sum() > _LEANING * n * system.gain)


def _is_biased(model: Model, candidate: Candidate) -> bool:
    """The score test for a constant added to z."""
    observed, fit = model.observed, candidate.channel_fit
    if observed is None or fit is None:
        return False
    with np.errstate(all="ignore"):  # a run that diverged has left infinities
        scores = model.problem.residual(candidate.of_x.x, fit.z) / fit.z.var
        if observed.norms is not None:
            scores = scores / np.tile(observed.norms, 1 + observed.stacked)
        bias = parts(scores).sum() / np.sqrt(energy(scores).item())
    return bool((bias if observed.channel._counts_photons else abs(bias)) > _CLEAR_BIAS)


def _better(held: Candidate, learnt: Candidate, biased: bool) -> Candidate:
    if held.failed or learnt.failed:
        return learnt if biased or not learnt.failed else held
    # The two may differ in scale, so each error is taken over its own ‖x‖².
    first, second = held.of_x, learnt.of_x
    factor = 1 / _CLEARLY_LESS if biased else _CLEARLY_LESS
    less = second.mse * energy(first.x) < factor * first.mse * energy(second.x)
    return learnt if less.item() else held
