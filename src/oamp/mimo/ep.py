"""Annealed expectation propagation with a site for each variable, finished by a tree search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from oamp._types import Array
from oamp.mimo import _search_kernel
from oamp.mimo.equations import Equations
from oamp.mimo.marginals import Marginals
from oamp.mimo.propagate import first_sites, propagate


@dataclass(frozen=True)
class Effort:
    updates: int
    temperature: float
    """The first factor on the cavity variances. It falls to 1, so that EP commits slowly."""
    width: int
    """The paths kept by the search that follows; half as many if each has over four children."""
    thrifty: bool = False
    """Save work on the vectors that look easy."""


EFFORTS = {
    "low": Effort(5, 1.7, 0),
    "normal": Effort(7, 2.0, 16, thrifty=True),
    "high": Effort(11, 2.2, 64),
    "max": Effort(23, 2.6, 1024),
}

# A thrifty effort takes a vector as easy if after this many updates its `_excess` is below this,
# which chance alone passes 1 time in 30. It then gets no more updates, and the quicker order...
_BRIEF, _EASY = 3, 2.0
# ...and no search, if the early iteration expects fewer wrong decisions in it than this.
# That is for a square channel. In a taller one the noise hides more errors from the residual, so
# the limit falls with this power of the shape: on 3GPP channels no errors are then left to find.
_GATE, _TALL = 0.05, 3
_SEARCHABLE = 96  # with more coordinates than this, the search cannot make up for fewer updates
_WIDEN = 4 / 3  # the first sites have this times the prior's variance
_EARLY = 2  # after this many updates EP has gained much, and is not yet sure of a wrong answer
_SMALL = 16  # with no more coordinates than this a search is cheap: all get one, and a wider one
_FEW_LEVELS = 4  # a path with more children than this costs about twice as much
_MOST_DOUBT = 0.45  # below a half, so that doubt softens decisions and seldom turns them
_SUSPECT = 3.0  # the standard deviations of excess residual at which doubt is half of that
_ONSET = 1.5  # how fast it rises there: chance alone then leaves a doubt of about 1%
_FAINT = 0.01  # at a lower SNR a variable's evidence is below the error of the search's histogram


def lmmse(equations: Equations) -> Array:
    """Level probabilities from the unbiased LMMSE estimate. Priors cancel interference softly."""
    _, cavities = propagate(equations, first_sites(equations, 1.0), np.empty(0), (0,))
    return _marginals(equations, cavities[0]).probability


def expectation_propagation(equations: Equations, effort: Effort) -> Array:
    """Level probabilities, (B, variables, levels)."""
    n = equations.matched.shape[1]
    temperatures = np.linspace(effort.temperature, 1, effort.updates)
    pause = _BRIEF if effort.thrifty and n <= _SEARCHABLE else effort.updates
    start = first_sites(equations, _WIDEN)
    sites, cavities = propagate(equations, start, temperatures[:pause], (_EARLY, pause))
    early, final = (_marginals(equations, cavity) for cavity in cavities)
    probability, decision, excess = final.probability, final.best, _excess(equations, final.best)
    if pause < effort.updates and len(rows := np.flatnonzero(excess > _EASY)):
        rest, remaining = equations.take(rows), temperatures[pause:]
        _, cavity = propagate(rest, sites[1, rows], remaining, (len(remaining),))
        final = _marginals(rest, cavity[0])
        probability[rows], decision[rows] = final.probability, final.best
        excess[rows] = _excess(rest, final.best)

    # EP is as sure of a wrong fixed point as of the right one, but only the right one leaves a
    # chi-square residual.
    doubt = _MOST_DOUBT * expit(_ONSET * (excess - _SUSPECT))
    share = doubt[:, None, None]
    probability = (1 - share) * probability + share * early.probability
    if not effort.width:
        return probability

    hard = (excess > _EASY) | (not effort.thrifty)
    disputed = 1 - np.take_along_axis(early.probability, decision[..., None], axis=2)
    gate = _GATE * min(n / equations.observations, 1) ** _TALL
    rows = np.flatnonzero(hard | (disputed.sum(axis=(1, 2)) > gate) | (n <= _SMALL))
    if len(rows):
        searched = equations.take(rows)
        guide = sites[0, rows], cavities[0, rows], early.log_total[rows], decision[rows]
        width = effort.width if equations.levels.shape[1] <= _FEW_LEVELS else effort.width // 2
        width = max(width, _SMALL**2 // n)
        # A noise variance set too low makes any finished path look worse than the pruned ones.
        listed, missed = _search(searched, *guide, width, 1 - doubt[rows], hard[rows])
        faint = searched.snr[:, :: equations.levels.shape[2]] < _FAINT
        _search_kernel.merge(listed, missed, faint, early.probability, rows, probability)
    return probability


def _marginals(equations: Equations, cavity: Array) -> Marginals:
    return Marginals.given(cavity, equations.levels, equations.log_prior)


def _excess(equations: Equations, decision: Array) -> Array:
    """How far a decision's residual is above that of the noise alone, in standard deviations."""
    x = equations.levels[np.arange(decision.shape[1]), decision].reshape(equations.matched.shape)
    m = equations.observations
    return (equations.gain * equations.residual(x) - m) / np.sqrt(2 * m)


def _search(
    equations: Equations,
    site: Array,
    cavity: Array,
    log_total: Array,
    incumbent: Array,
    width: int,
    trust: Array,
    hard: Array,
) -> tuple[Array, Array]:
    """The probability that the tree gives each level, and what it leaves to each variable.

    Early sites guide the search best: late ones would only lead it back to EP's own answer.
    """
    precision, pull = (site + cavity).swapaxes(0, 1)
    log_gaussian = (pull**2 / precision - np.log(precision)) / 2
    log_scales = log_total - log_gaussian.reshape(*incumbent.shape, -1).sum(axis=2)
    listed, missed = np.empty(equations.log_prior.shape), np.empty(incumbent.shape)
    scratch = _search_kernel.scratch(site.shape[2], equations.levels.shape[1], width)
    _search_kernel.search(
        equations.arrays, site, log_scales, incumbent, width, trust, hard, listed, missed, scratch
    )
    return listed, missed
