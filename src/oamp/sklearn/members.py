"""The linear classifiers that are fitted to a table, to be combined afterwards."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp.operators.adjusted import Adjusted
from oamp.priors import BernoulliGaussian
from oamp.sklearn.components import Components, per_sample, shorten_tails
from oamp.sklearn.features import Features
from oamp.sklearn.labels import Labels, Member
from oamp.sklearn.logistic import logistic
from oamp.sklearn.probit import probit

# Labels that a plane separates would drive a learnt prior to infinity, so the probits' are fixed.
# These are the variances of a typical score, beside the probit's noise of one.
_DENSE_POWER, _SPARSE_POWER = 4.0, 16.0
_RELEVANT = 30  # features that the sparse prior expects to matter
_DENSE_DAMPING, _SPARSE_DAMPING = 0.7, 0.4
# A Newton step may take this many multiplications, or so many for each class and non-zero entry.
_STEP_COST, _STEP_COST_PER_ENTRY = 2e8, 300
_GRAM_COST, _GRAM_COST_PER_ENTRY = 2e9, 2000  # the same for the principal components
_SMALL_ARRAY = 1 << 24  # entries
_EXPLAINED = 1e-12  # the covariates leave less than this share of a feature only by rounding


def fit_members(X: Array, features: Features, labels: Labels) -> list[Member]:
    """Classifiers on X's standardised ``features``, as many as suit its size.

    - Ridge logistic regression on features of equal variance, and again with rare and
      long-tailed ones scaled down. A large table gives its leading components.
    - The lasso, if there are no more features than samples and all are affordable.
    - A dense and a sparse Bayesian probit by message passing, if there are many features. It is
      accurate there, and cheap at any size.
    """
    Z = features.scaled(X)
    (m, n), entries = Z.shape, int((Z != 0).sum())
    A = Adjusted(Z, labels.weights, labels.fixed * np.sqrt(labels.weights)[:, None])
    live = A.column_energies() > _EXPLAINED * m if n else np.zeros(0, bool)
    if not live.any():
        member = logistic(np.zeros((m, 0)), labels)
        return [replace(member, coef=np.zeros((len(labels.marks), n)))]

    A, members = A.scale_columns(live), []
    rank = _affordable_rank(m, len(labels.marks) - 1, entries)
    if rank and min(m, n) * m * n <= max(_GRAM_COST, _GRAM_COST_PER_ENTRY * entries):
        members += [_ridge(A, labels, rank), _ridge(shorten_tails(A), labels, rank)]
    if n <= min(m, rank):
        members.append(_lasso(A, labels))
    if n > _RELEVANT or not members:
        samples, rho = features.samples(X, labels.fixed), min(_RELEVANT / n, 1)
        members += [
            probit(samples, labels, BernoulliGaussian(1, _DENSE_POWER / n), _DENSE_DAMPING),
            probit(
                samples, labels, BernoulliGaussian(rho, _SPARSE_POWER / n / rho), _SPARSE_DAMPING
            ),
        ]
    return members


def _affordable_rank(m: int, contrasts: int, entries: int) -> int:
    """The most columns for which the Hessian is cheap enough to form and to factorise.

    It is zero for very many classes, since each sample needs a matrix with a side of ``contrasts``.
    """
    budget = max(_STEP_COST, _STEP_COST_PER_ENTRY * contrasts * entries)
    if m * contrasts**3 > budget or m * contrasts**2 > max(entries, _SMALL_ARRAY):
        return 0
    return int(min((budget / m) ** 0.5, budget ** (1 / 3)) / contrasts)


def _ridge(A: Adjusted, labels: Labels, rank: int) -> Member:
    components = Components(A, rank)
    member = logistic(per_sample(A, components.scores), labels)
    return _on_features(A, member, components.coefficients(member.coef))


def _lasso(A: Adjusted, labels: Labels) -> Member:
    member = logistic(per_sample(A, A.toarray()), labels, sparse=True)
    return _on_features(A, member, member.coef)


def _on_features(A: Adjusted, member: Member, coef: Array) -> Member:
    """The member whose coefficients of A's columns are ``coef``."""
    coef = coef * A.factors
    return replace(member, coef=coef, fixed_coef=member.fixed_coef - coef @ A.loadings)
