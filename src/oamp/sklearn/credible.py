"""Credible sets: a few similar columns, of which one very probably has an effect."""

import numpy as np

from oamp._types import Array
from oamp.operators.adjusted import Adjusted

LEVEL = 0.95
MET = {"any": 0.975, "few": LEVEL}
"""The share of the draws that a set must meet. Among many small effects, some do so by chance."""
_AIM = 0.99  # a set picked on a few hundred draws meets fewer of all there are, so it grows to this
_PURITY = 0.5  # the least correlation within a set; without it, any large set would do
_SAME = 0.999  # columns this alike go in together, since a short run visits only some of them
_POOL = 512  # the most columns from which sets of more than one are made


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
    for seed in np.flatnonzero(reached >= needed).tolist():
        if not free[seed]:
            continue
        members, share = _grow(seed, hits, alike, free)
        if share >= met:
            chosen = free & (alike[members] >= _SAME).any(axis=0)
            sets.append(np.sort(pool[chosen]))
            free &= ~chosen
    return sorted(sets, key=len)


def _grow(seed: int, hits: Array, alike: Array, free: Array) -> tuple[list[int], float]:
    """Add the like column that meets most missed draws, in turn. Also gives the share then met."""
    members, missed = [seed], hits[~hits[:, seed]]
    allowed = free & (alike[seed] >= _PURITY)
    while len(missed) > (1 - _AIM) * len(hits) and (gains := missed.sum(axis=0) * allowed).any():
        members.append(best := int(gains.argmax()))
        missed = missed[~missed[:, best]]
        allowed &= alike[best] >= _PURITY
    return members, 1 - len(missed) / len(hits)
