"""Annealed expectation propagation with a site for each variable, finished by a tree search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oamp.mimo import _ep_kernel, _lanes, _search_kernel
from oamp.mimo.belief import Belief, prior_moments
from oamp.mimo.system import System
from oamp.result import Array


@dataclass(frozen=True)
class Effort:
    updates: int
    temperature: float
    """The first factor on the cavity variances. It falls to 1, so that EP commits slowly."""
    width: int
    """The paths kept by the search that follows; half as many if each has over four children."""
    alarm: float
    """Search only where EP's residual exceeds the noise's by this many standard deviations."""


EFFORTS = {
    "low": Effort(5, 1.7, 0, np.inf),
    "normal": Effort(7, 2.0, 16, 0.5),
    "high": Effort(11, 2.2, 64, -np.inf),
    "max": Effort(23, 2.6, 1024, -np.inf),
}

_KEEP = 0.4  # the share of its old value that a site keeps in an update
_WIDEN = 4 / 3  # the first sites have this times the prior's variance
_EARLY = 2  # after this many updates EP has gained much, and is not yet sure of a wrong answer
_LEAST_VARIANCE = 1e-6
_SMALL = 16  # with no more coordinates than this a search is cheap, and the residual says little


def lmmse(system: System) -> Array:
    """Level probabilities from the unbiased LMMSE estimate. Priors cancel interference softly."""
    _, cavities = _propagate(system, np.empty(0), 1.0, (0,))
    return Belief.given(system, cavities[0]).probability


def expectation_propagation(system: System, effort: Effort) -> Array:
    """Level probabilities, (B, variables, levels)."""
    temperatures = np.linspace(effort.temperature, 1, effort.updates)
    sites, cavities = _propagate(system, temperatures, _WIDEN, (_EARLY, effort.updates))
    early, final = (Belief.given(system, cavity) for cavity in cavities)

    # EP is as sure of a wrong fixed point as of the right one, but only the right one leaves a
    # chi-square residual. Doubt stays below a half: it softens decisions and seldom turns them.
    excess = _excess(system, final.best)
    doubt = 0.45 / (1 + np.exp(np.minimum(1.5 * (3 - excess), 50)))
    share = doubt[:, None, None]
    probability = (1 - share) * final.probability + share * early.probability

    n = system.matched.shape[1]
    rows = np.flatnonzero((excess > effort.alarm) | (n <= _SMALL))
    if effort.width and len(rows):
        guide = sites[0, rows], cavities[0, rows], early.log_total[rows]
        width = effort.width if len(system.levels) <= 4 else effort.width // 2
        width = max(width, _SMALL**2 // n)
        # A noise variance set too low makes any finished path look worse than the pruned ones.
        trust = 1 - doubt[rows]
        listed, missed = _search(system.take(rows), *guide, final.best[rows], width, trust)
        # The tree holds nothing of the far tail, so EP always keeps a small say.
        outside = (probability[rows] + early.probability[rows]) / 2
        probability[rows] = listed + (missed[..., None] + 1e-9) * outside
    return probability


def _propagate(
    system: System, temperatures: Array, widen: float, steps: tuple[int, ...]
) -> tuple[Array, Array]:
    """The sites and the cavities after each number of updates in `steps`."""
    mean, var = prior_moments(system)
    precision = 1 / np.maximum(widen * var, _LEAST_VARIANCE)
    start = np.stack([precision, precision * mean], axis=1)
    sites, cavities = np.empty((2, len(steps), *start.shape))
    n = mean.shape[1] + mean.shape[1] % 2
    _, variables, count = system.log_prior.shape
    # Rows are padded so that their stride is no power of two, which would thrash the cache.
    shapes = (n, n + 1), (n, n + 1), (8, n), (variables, count), (count,)
    scratch = tuple(_lanes.zeros(*shape) for shape in shapes)
    _ep_kernel.iterate(
        system.arrays, temperatures, _KEEP, start, np.array(steps), sites, cavities, scratch
    )
    return sites, cavities


def _excess(system: System, decision: Array) -> Array:
    """How far a decision's residual is above that of the noise alone, in standard deviations."""
    x = system.levels[decision].reshape(system.matched.shape)
    m = system.observations
    return (system.gain * system.residual(x) - m) / np.sqrt(2 * m)


def _search(
    system: System,
    site: Array,
    cavity: Array,
    log_total: Array,
    incumbent: Array,
    width: int,
    trust: Array,
) -> tuple[Array, Array]:
    """The probability that the tree gives each level, and what it leaves to each variable.

    Early sites guide the search best: late ones would only lead it back to EP's own answer.
    """
    precision, pull = (site + cavity).swapaxes(0, 1)
    log_gaussian = (pull**2 / precision - np.log(precision)) / 2
    log_scales = log_total - log_gaussian.reshape(*incumbent.shape, -1).sum(axis=2)
    listed, missed = np.empty(system.log_prior.shape), np.empty(incumbent.shape)
    n = site.shape[2]
    blocks = -(-n // _lanes.WIDTH)
    scratch = tuple(_lanes.zeros(*shape, blocks) for shape in ((n,), (), (n,), (2, width)))
    _search_kernel.search(
        system.arrays, site, log_scales, incumbent, width, trust, listed, missed, scratch
    )
    return listed, missed
