"""What each linear classifier is fitted to, and what it gives back."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from oamp._types import Array
from oamp.status import Status


@dataclass(frozen=True, eq=False)
class Labels:
    """The classes of M samples, with their weights and the columns that are always in the model."""

    marks: Array
    """(K, M): whether each sample is of each class."""
    weights: Array
    """(M,), positive and of mean one."""
    fixed: Array
    """(M, F): the intercept and covariates, orthonormal over the weighted samples."""

    def loss(self, scores: Array) -> float:
        """Minus the log-likelihood of log odds of shape (K, M)."""
        return -float(np.sum(log_softmax(scores, axis=0) * self.marks, axis=0) @ self.weights)

    def slopes(self, chances: Array) -> Array:
        """The loss's gradient in the log odds that give these (K, M) probabilities."""
        return (chances - self.marks) * self.weights


@dataclass(frozen=True, eq=False)
class Member:
    """A linear classifier, as one of several to be combined. Arrays have a row for each class."""

    coef: Array
    fixed_coef: Array
    left_out: Array
    """Each sample's log odds as the other samples predict them."""
    iterations: int
    status: Status
