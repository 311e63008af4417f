"""Ridge regressions beside the sparse fit, and the weights with which to average them all.

Real tables break the sparse model's assumptions, with long tails and with noise that varies, and
its own evidence then misleads. So the fits are weighed by what they predict for samples that they
have not seen: the stacked regression of Breiman (1996).
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import softmax

from oamp._types import Array
from oamp.operators.adjusted import Adjusted, times
from oamp.sklearn.components import Components, per_sample, shorten_tails
from oamp.sklearn.covariance import Covariance
from oamp.sklearn.design import Design

_PLAUSIBLE = 2.0  # a log evidence this close to the best is as good
_STEPS = 10  # a member's weight is a multiple of one over this, before these are averaged
_LEAST_KEPT = 0.1  # of 1 − leverage; draws cannot tell less than this from none


class Ridge:
    """Bayesian ridge regression of y on A, averaged over penalties by their evidence."""

    def __init__(self, A: Adjusted, y: Array) -> None:
        self._A, self._components = A, Components(A)
        values, m = self._components.values, len(y)
        self._along = y @ self._components.scores / values
        penalties = 2 ** np.arange(np.log2(values.min()) - 10, np.log2(values.max()) + 5)
        gains, explained = values / (values + penalties[:, None]), self._along**2 * values
        noises = (max(y @ y - explained.sum(), 0) + (1 - gains) @ explained) / m
        evidence = (np.log1p(-gains).sum(axis=1) - m * np.log(noises)) / 2
        self._gains, spare = softmax(evidence) @ gains, np.maximum(m - gains.sum(axis=1), 1e-9)
        self.risk = softmax(evidence) @ (noises * m / spare) * m / max(m - 2, 1)
        """The squared error that it expects in a new sample."""
        plausible = evidence > evidence.max() - _PLAUSIBLE
        self.gross = np.min((noises / penalties)[plausible]) * values.sum() / (y @ y)
        """The energy of the columns' terms one by one, over y's: far above 1 if they cancel."""

    @cached_property
    def coef(self) -> Array:
        """Of the table's own columns."""
        return self._components.coefficients(self._gains * self._along) * self._A.factors

    def leverages(self) -> Array:
        """The slope of each sample's fitted value in its own y, apart from the fixed columns'."""
        scores = per_sample(self._A, self._components.scores)
        return scores**2 @ (self._gains / self._components.values) * self._A.weights


class Ridges:
    """The ridge regressions of a design, of which none is fitted until it is needed."""

    def __init__(self, design: Design, standardised: bool) -> None:
        self._design, self._standardised = design, standardised

    @cached_property
    def plain(self) -> Ridge:
        return Ridge(self._design.A, self._design.y)

    def stacked(
        self, coef: Array, covariance: Covariance, noise_var: float, dof: float
    ) -> tuple[Array, float]:
        """Their average with a sparse fit, whose posterior and degrees of freedom are given.

        Also gives the error that the fits expect on average, over that which the sparse one does.
        """
        design, ridges = self._design, [self.plain]
        A, q, live = design.A, design.coordinates, design.A.weights > 0
        if self._standardised:
            ridges.append(Ridge(shorten_tails(A), design.y))
        spare = 1 - A.weights * np.sum(q**2, axis=1)  # what the fixed columns leave of each sample
        # A fitted value's slope in its own y is its posterior variance over the noise's. Draws give
        # that only roughly, but their sum is known.
        own = A.weights * covariance.along(A.X, q, A.loadings) / noise_var
        kept, total = np.maximum(spare - own, _LEAST_KEPT * spare), max(len(design.y) - dof, 1)
        kept = [kept * total / kept[live].sum(), *(spare - ridge.leverages() for ridge in ridges)]
        coefs = np.array([coef, *(ridge.coef for ridge in ridges)])
        residuals = design.y - A.whiten(times(A.X, coefs.T).T)
        errors = per_sample(A, residuals.T).T * np.sqrt(A.weights) / np.maximum(kept, 1e-8)
        weights = stacking_weights(errors[:, live])
        risks = [noise_var * len(design.y) / total, *(ridge.risk for ridge in ridges)]
        return weights @ coefs, float(weights @ risks / risks[0])


def stacking_weights(errors: Array) -> Array:
    """The posterior mean of weights that sum to one, given each fit's left-out errors, (K, M).

    Half the prior is on the first fit alone, which then loses next to nothing where it is right.
    """
    count, m = errors.shape
    grid = [each for each in product(range(_STEPS + 1), repeat=count) if sum(each) == _STEPS]
    weights = np.array(grid) / _STEPS
    squares = np.sum(weights @ (errors @ errors.T) * weights, axis=1)
    prior = np.where(weights[:, 0] == 1, len(weights) - 1, 1)
    return softmax(np.log(prior) - m / 2 * np.log(np.maximum(squares, 1e-300))) @ weights
