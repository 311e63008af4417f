"""Widen an answer's error by what the other runs say, as far as the data cannot rule them out.

This serves under a channel or a shared support, where `doubt` cannot work out the evidence.
"""

from dataclasses import replace

import numpy as np
from scipy.special import entr, softmax

from oamp._vectors import energy, row_mean, squared
from oamp.auto.candidate import Candidate
from oamp.priors.evidence import half
from oamp.priors.support import non_zero_part
from oamp.status import Status

_TEMPER = 3.0  # the evidence is rough, so a lead in it is divided by this
_UNPAID = 0.25  # the share of the price of a support that the risk has not already paid


def among(best: Candidate, others: list[Candidate], m: int, choices: float) -> Candidate:
    """The best of some runs on m measurements, each of which made ``choices`` of zero or not."""
    runs = [best, *(o for o in others if o.status in (Status.CONVERGED, Status.MAX_ITER))]
    own = best.shown
    weights = softmax(np.array([_evidence(candidate, m, choices) for candidate in runs]) / _TEMPER)
    errors = [candidate.shown.var + squared(candidate.shown.x - own.x) for candidate in runs]
    var = np.average(errors, axis=0, weights=weights).astype(own.var.dtype)
    if not row_mean(var) > own.mse:
        return best
    return replace(best, estimate=replace(own, var=var, mse=row_mean(var)), units=None)


def _evidence(candidate: Candidate, m: int, choices: float) -> float:
    """How well it predicts, in nats, less what it took to pick the support that it found."""
    estimate, (rho, _) = candidate.estimate, non_zero_part(candidate.prior) or (1.0, None)
    entropy = choices * (entr(rho) + entr(max(1 - rho, 0)))
    size = energy(estimate.x).item() / estimate.x.size
    picked = entropy * size / (size + estimate.mse.item() + 1e-300)
    return -half(estimate.x) * m * np.log(estimate.risk.item() + 1e-300) - _UNPAID * picked
