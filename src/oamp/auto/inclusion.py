"""The posterior probability that each entry of x is not zero."""

import numpy as np
from scipy.special import expit, logit

from oamp._types import Array
from oamp.auto.candidate import Candidate
from oamp.priors.evidence import log_ratio
from oamp.priors.groups import Groups, non_zero_part


def inclusion(candidates: list[Candidate], groups: Groups | None) -> Array | None:
    """A row for each candidate, or None if no candidate's prior lets an entry be zero."""
    known = [c.inclusion if c.draws is None else c.draws.inclusion for c in candidates]
    if all(row is not None for row in known):
        return np.array(known)
    rates, ratios = np.ones((len(candidates), 1)), []
    for k, candidate in enumerate(candidates):
        estimate, row = candidate.estimate, known[k]
        rate, slab = (row is None and non_zero_part(candidate.prior)) or (1.0, None)
        if row is not None:
            rate, ratio = 0.5, logit(row)[None]
        elif rate < 1 and slab is not None:
            with np.errstate(over="ignore"):
                ratio = log_ratio(slab, estimate.r, estimate.tau)
        else:
            ratio = np.zeros(estimate.x.shape)
        rates[k] = min(rate, 1)
        ratios.append(ratio)
    if (rates == 1).all():
        return None
    odds = np.vstack(ratios) if len(ratios) > 1 else ratios[0]
    if groups is not None:
        odds = groups.spread(groups.pool(odds))
    return expit(odds + logit(rates))
