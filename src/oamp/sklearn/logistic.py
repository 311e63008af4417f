"""Multinomial logistic regression under a penalty whose strength leave-one-out chooses.

Each fit is exact, by Newton's method. What it would say of a sample that it had not seen is one
further Newton step: the approximate leave-one-out of Rad and Maleki, "A scalable estimate of the
out-of-sample prediction error via approximate leave-one-out cross-validation" (2020).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg
from scipy.special import softmax

from oamp._types import Array
from oamp.sklearn.labels import Labels, Member
from oamp.status import Status

_RIDGE_RATIO, _LASSO_RATIO = 4.0, 2.5  # between successive penalties
_PENALTIES = 22  # the most, enough to free a component with 10⁻¹² of the first one's energy
_HOPELESS = 8.0  # a left-out log-likelihood this far below the best ends the search
_BOLDNESS = 1.0  # the log-likelihood that each unit of the mean log odds must earn
_KNEE = 0.5  # the lasso's corner is rounded within this much over √M, a part of a standard error
_FIXED_SPREAD = 30.0  # the prior deviation of a fixed column's log odds: flat, yet always finite
_SETTLED = 1e-2  # a gain in log-likelihood that is not worth another step
_ROUNDING = 1e-13  # of the Hessian: so much more on its diagonal keeps it positive definite
_STEPS = 50  # for each penalty


def logistic(features: Array, labels: Labels, sparse: bool = False) -> Member:
    """The fits to (M, R) ``features`` under ever weaker penalties, averaged by their merit.

    The penalty is ridge regression's, or if ``sparse`` the group lasso's with its corner rounded.
    A fit's weight is its likelihood of left-out samples.
    """
    (m, r), energies = features.shape, labels.weights @ features**2
    most, least = (energies.max(), energies[energies > 0].min()) if r else (1.0, np.inf)
    newton = _Newton(np.hstack([features, labels.fixed]), labels)
    counts, flat = (r, labels.fixed.shape[1]), 1 / (m * _FIXED_SPREAD**2)
    knees = np.repeat([_KNEE / most**0.5 if sparse else np.inf, np.inf], counts)
    fits, losses = [], [np.inf]
    for precision in 4 * most / (_LASSO_RATIO if sparse else _RIDGE_RATIO) ** np.arange(_PENALTIES):
        newton.solve(_Penalty(np.repeat([precision, flat], counts), knees))
        fits.append((newton.contrasts @ newton.coef, newton.left_out()))
        losses.append(_demerit(fits[-1][1], labels))
        unpenalised = precision < least / 100 and abs(losses[-1] - losses[-2]) < _SETTLED
        if unpenalised or losses[-1] > min(losses) + _HOPELESS:
            break
    merits = softmax(-np.array(losses[1:]))
    coef, left_out = (np.tensordot(merits, part, 1) for part in zip(*fits, strict=True))
    return Member(coef[:, :r], coef[:, r:], left_out, newton.iterations, newton.status)


def _demerit(left_out: Array, labels: Labels) -> float:
    """The left-out loss, with a charge for the size of the log odds.

    Where a plane happens to separate the samples, the loss alone would fall with the penalty for
    ever, and the next sample on the wrong side would be given no chance at all.
    """
    margins = left_out.max(axis=0) - left_out.mean(axis=0)
    return labels.loss(left_out) + _BOLDNESS * float(margins @ labels.weights) / len(margins)


@dataclass(frozen=True)
class _Penalty:
    """The pseudo-Huber function of each column's coefficients: square to its knee, then linear."""

    precisions: Array
    knees: Array

    def __call__(self, coef: Array) -> float:
        squares = np.sum(coef**2, axis=0)
        return float(self.precisions @ (squares / (1 + np.sqrt(1 + squares / self.knees**2))))

    def derivatives(self, coef: Array) -> tuple[Array, Array]:
        """The gradient, (K, R), and the Hessian's block for each column, (R, K, K)."""
        relative = (coef / self.knees).T
        bent = 1 + np.sum(relative**2, axis=1)[:, None, None]
        blocks = np.eye(len(coef)) - relative[:, :, None] * relative[:, None] / bent
        secants = self.precisions[:, None, None] / np.sqrt(bent)
        return secants.ravel() * coef, secants * blocks


class _Newton:
    """The posterior mode for one penalty after another, each from the last.

    Only differences between the K classes' scores count, so ``coef`` has a row for each of K − 1
    orthonormal ``contrasts``.
    """

    def __init__(self, columns: Array, labels: Labels) -> None:
        self._columns, self._labels = columns, labels
        self.contrasts = scipy.linalg.helmert(len(labels.marks)).T
        self.coef = np.zeros((len(labels.marks) - 1, columns.shape[1]))
        self._pairs = list(combinations_with_replacement(range(len(self.coef)), 2))
        self.iterations, self.status = 0, Status.CONVERGED
        self._expand()

    def _scores(self, coef: Array) -> Array:
        return self.contrasts @ coef @ self._columns.T

    def _expand(self) -> None:
        """Find the loss's slope and curvature in each sample's scores, and its Hessian."""
        C, X, labels = self.contrasts, self._columns, self._labels
        chances = softmax(self._scores(self.coef), axis=0)
        self._slopes = C.T @ labels.slopes(chances)
        spread = C[:, :, None] - C.T @ chances
        self._curvatures = np.einsum(
            "kai,kbi->iab", spread * (chances * labels.weights)[:, None], spread
        )
        blocks = np.empty(self.coef.shape * 2)
        for a, b in self._pairs:
            blocks[a, :, b] = blocks[b, :, a] = (X.T * self._curvatures[:, a, b]) @ X
        self._hessian = blocks

    def solve(self, penalty: _Penalty) -> None:
        """Move to the mode under this penalty."""

        def objective(coef: Array) -> float:
            return self._labels.loss(self._scores(coef)) + penalty(coef)

        for _ in range(_STEPS):
            self.iterations += 1
            gradient, blocks = penalty.derivatives(self.coef)
            gradient += self._slopes @ self._columns
            hessian, each = self._hessian.copy(), np.arange(len(blocks))
            hessian[:, each, :, each] += blocks + _ROUNDING * hessian.max() * np.eye(len(gradient))
            self._factor = scipy.linalg.cho_factor(hessian.reshape(self.coef.size, -1))
            step = scipy.linalg.cho_solve(self._factor, gradient.ravel()).reshape(self.coef.shape)
            gain, now = np.sum(step * gradient) / 2, objective(self.coef)
            if gain < _SETTLED:
                return
            while objective(self.coef - step) > now:
                step /= 2
            self.coef = self.coef - step
            self._expand()
        self.status = Status.MAX_ITER

    def left_out(self) -> Array:
        """Each sample's scores, (K, M), after the Newton step that drops it from the fit."""
        X, (k, width) = self._columns, self.coef.shape
        upper = np.triu(scipy.linalg.lapack.dpotri(self._factor[0])[0])
        covariance = (upper + np.triu(upper, 1).T).reshape(k, width, k, width)
        variances = np.empty((len(X), k, k))
        for a, b in self._pairs:
            variances[:, a, b] = variances[:, b, a] = np.einsum(
                "ij,ij->i", X @ covariance[a, :, b], X
            )
        kept = np.eye(k) - variances @ self._curvatures
        moved = np.linalg.solve(kept, variances @ self._slopes.T[:, :, None])[..., 0]
        return self._scores(self.coef) + self.contrasts @ moved.T
