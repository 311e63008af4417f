"""Widen an answer's error by what its rivals say, as far as the data cannot rule them out.

A learnt prior and noise level are treated as certain within a run. With few measurements quite
different ones fit about as well: a few large entries in much noise, or many in none.
"""

from dataclasses import replace

import numpy as np

from oamp._vectors import row_mean, squared
from oamp.methods.outcome import Outcome
from oamp.priors.evidence import half, information
from oamp.priors.mixture import Mixture

_TEMPER = 3.0  # the winner was picked for its fit, so its lead in evidence is divided by this


def widened(best: Outcome, rivals: list[Outcome], m: int) -> Outcome:
    """The best outcome, with the variance that it has under the weighted mix of them all."""
    rivals = [o for o in rivals if o is not best and not o.failed and isinstance(o.prior, Mixture)]
    own = best.shown
    if not rivals or not isinstance(best.prior, Mixture):
        return replace(best, estimate=own, units=None)
    scores = np.array([evidence(outcome, m) for outcome in (best, *rivals)]) / _TEMPER
    weights = np.exp(scores - scores.max())
    var = own.var * weights[0]
    for weight, rival in zip(weights[1:], (rival.shown for rival in rivals), strict=True):
        var = var + weight * (rival.var + squared(rival.x - own.x))
    var = (var / weights.sum()).astype(own.var.dtype)
    if (mse := row_mean(var)) > own.mse:
        own = replace(own, var=var, mse=mse)
    return replace(best, estimate=own, units=None)


def evidence(outcome: Outcome, m: int) -> float:
    """log p(y) under the outcome's prior and noise, up to a constant: the Bethe approximation."""
    estimate, risk = outcome.estimate, outcome.estimate.risk.item()
    assert isinstance(outcome.prior, Mixture)
    fit = (
        half(estimate.r)
        * m
        * (np.log(risk + 1e-300) + min(estimate.noise_var.item() / (risk + 1e-300), 1))
    )
    return -fit - information(estimate.r, estimate.tau, outcome.prior) - len(outcome.prior._law[0])
