"""What a regression says of whole groups of columns, such as the dummies of one category."""

import numpy as np
from scipy.special import expit, logit, logsumexp

from oamp._types import Array
from oamp.operators.adjusted import Adjusted
from oamp.result import Result
from oamp.sklearn.components import MOST_COMPONENTS, Components
from oamp.sklearn.credible import MET

_LEAST_GROUPS = 10  # from which the share that have an effect can be learnt
_NARROWEST, _RATIO = 0.75, 4.0  # a group's columns each add so many noise variances to y, or more
_LEAST_WIDTH = 1e-3  # in the same unit, below which a column's evidence is lost to rounding


def mostly_grouped(groups: Array) -> bool:
    """Whether message passing can learn a prior on these groups, and stands to gain by it."""
    sizes = np.bincount(groups)
    return bool(np.count_nonzero(sizes) >= _LEAST_GROUPS and np.sum(sizes == 1) < len(groups) / 2)


def is_sparse(result: Result) -> bool:
    """If it is not, a learnt prior includes every group, whatever the evidence for it."""
    return bool(result.converged and result.inclusion is not None and result.inclusion.mean() < 0.5)


def group_inclusion(A: Adjusted, y: Array, result: Result, included: Array, groups: Array) -> Array:
    """Columns' inclusion probabilities from a fit that knew no groups, with each group's redone.

    Among many small effects some column of any large group seems to have one. So each group gets
    its own Bayes factor, of Gaussian coefficients against none, while every other coefficient has
    a Gaussian prior as wide as the fit found it. The prior odds are those of a typical column.
    """
    noise_var, sizes = float(result.noise_var), np.bincount(groups)
    unit = noise_var / A.column_energies().mean()
    deviations = np.sqrt(np.maximum(result.x**2 + result.var, _LEAST_WIDTH * unit))
    # In these units each coefficient's prior, and the noise, have variance one.
    components = Components(A.scale_columns(deviations / noise_var**0.5))
    values = components.values
    mean = components.coefficients(y @ components.scores / noise_var**0.5 / (1 + values))
    explained = components.coefficients(np.diag(np.sqrt(values / (1 + values))))
    count = max(int(np.log(y @ y / noise_var) / np.log(_RATIO)), 0) + 1
    widths = unit * _NARROWEST * _RATIO ** np.arange(count)[:, None]
    odds, included = logit(np.clip(included.mean(), 1 / len(groups), 0.5)), included.copy()
    for label in np.flatnonzero((sizes > 1) & (sizes <= MOST_COMPONENTS)):
        own = groups == label
        identity, scale = np.eye(sizes[label]), deviations[own]
        inverse = np.linalg.pinv(identity - explained[:, own].T @ explained[:, own], hermitian=True)
        # The group's likelihood is its posterior over its prior.
        precisions, axes = np.linalg.eigh((inverse - identity) / np.outer(scale, scale))
        pulls, spread = inverse @ mean[own] / scale @ axes, 1 + widths * np.maximum(precisions, 0)
        evidence = np.sum(pulls**2 * widths / spread - np.log(spread), axis=1) / 2
        included[own] = expit(odds + logsumexp(evidence) - np.log(count))
    return included


def whole_groups(groups: Array, included: Array, sets: list[Array]) -> tuple[Array, list[Array]]:
    """Each group's greatest probability at all its columns, and credible sets of whole groups."""
    chances = np.zeros(groups.max() + 1)
    np.maximum.at(chances, groups, included)
    shared = [groups[members] for members in sets if np.ptp(groups[members])]
    taken, whole = np.zeros(len(chances), bool), []
    for labels in [*np.argwhere(chances >= MET["any"]), *shared]:
        if not taken[labels].any():
            taken[labels] = True
            whole.append(np.flatnonzero(np.isin(groups, labels)))
    return chances[groups], sorted(whole, key=len)
