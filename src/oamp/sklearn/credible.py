"""Credible sets: a few similar columns, of which one very probably has an effect."""

import numpy as np

from oamp._types import Array
from oamp.operators.adjusted import Adjusted

LEVEL = 0.95
MET = {"any": 0.975, "few": 0.95}
"""The share of the draws that a set must meet, under each prior. Among many small effects, a set
picked on a few hundred draws meets fewer of all there are."""
_PURITY = 0.5  # the least correlation within a set; without it, any large set would do
_SAME = 0.999  # columns this alike go in together, since a short run visits only some of them
_POOL = 512  # the most columns from which sets of more than one are made


def credible_sets(A: Adjusted, supports: list[Array], met: float) -> list[Array]:
    """Disjoint sets of A's columns that meet this share of the supports drawn, smallest first."""
    counts, needed = np.bincount(np.concatenate(supports)), met * len(supports)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    certain = np.count_nonzero(counts >= needed)
    sets, pool = list(order[:certain, None]), order[certain : certain + _POOL]
    if not pool.size:
        return sets
    hits = np.array([np.isin(pool, support, kind="table") for support in supports])
    part = A.take(pool)
    alike = np.abs(part.scale_columns(part.column_energies() ** -0.5).gram())
    free = np.ones(len(pool), bool)
    for seed in range(len(pool)):
        members, missed = [seed], ~hits[:, seed]
        allowed = free & (alike[seed] >= _PURITY)
        while free[seed] and missed.sum() > len(supports) - needed:
            candidates = np.flatnonzero(allowed)
            gains = hits[:, candidates][missed]
            if (~gains.any(axis=1)).sum() > len(supports) - needed:
                break
            members.append(best := candidates[gains.sum(axis=0).argmax()])
            missed &= ~hits[:, best]
            allowed &= alike[best] >= _PURITY
        else:
            if free[seed]:
                chosen = free & (alike[members] >= _SAME).any(axis=0)
                sets.append(np.sort(pool[chosen]))
                free &= ~chosen
    return sorted(sets, key=len)
