"""Credible sets: a few similar columns, of which one very probably has an effect."""

import numpy as np

from oamp._types import Array
from oamp.operators.adjusted import Adjusted

LEVEL = 0.95
MET = {"any": 0.975, "few": 0.96}
"""The share of the draws that a set must meet, under each prior. A set picked on a few hundred
draws meets fewer of all there are, and the more so among many small effects."""
_PURITY = 0.5  # the least correlation within a set; without it, any large set would do
_SAME = 0.999  # columns this alike go in together, since a short run visits only some of them
_POOL = 512  # the most columns from which sets of more than one are made


def by_group(
    groups: Array, included: Array, sets: list[Array], supports: list[Array]
) -> tuple[Array, list[Array]]:
    """Inclusion probabilities and credible sets of whole groups, from those of their columns.

    A group is included when any of its columns is, in the ``supports`` drawn if there are some.
    """
    chances = np.zeros(groups.max() + 1)
    for support in supports:
        chances[groups[support]] += 1 / len(supports)
    chances *= np.bincount(groups) > 1  # a column's own probability is the more precise
    np.maximum.at(chances, groups, included)
    taken, whole = np.zeros(len(chances), bool), []
    for labels in [*np.argwhere(chances >= MET["any"]), *(groups[members] for members in sets)]:
        if not taken[labels].any():
            taken[labels] = True
            whole.append(np.flatnonzero(np.isin(groups, labels)))
    return np.minimum(chances, 1)[groups], sorted(whole, key=len)


def credible_sets(A: Adjusted, supports: list[Array], met: float) -> list[Array]:
    """Disjoint sets of A's columns that meet this share of the supports drawn, smallest first."""
    drawn = np.concatenate(supports)
    counts, needed = np.bincount(drawn), met * len(supports)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    certain = np.count_nonzero(counts >= needed)
    sets, pool = list(order[:certain, None]), order[certain : certain + _POOL]
    if not pool.size:
        return sets
    place, hits = np.full(len(counts), -1), np.zeros((len(supports), len(pool) + 1), bool)
    place[pool] = np.arange(len(pool))
    hits[np.repeat(np.arange(len(supports)), list(map(len, supports))), place[drawn]] = True
    hits = hits[:, :-1]  # the last column took all that are not in the pool
    part = A.take(pool)
    alike = np.abs(part.scale_columns(part.column_energies() ** -0.5).gram())
    free = np.ones(len(pool), bool)
    reached = np.count_nonzero(hits.astype(np.float32) @ (alike >= _PURITY), axis=0)
    for seed in np.flatnonzero(reached >= needed):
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
