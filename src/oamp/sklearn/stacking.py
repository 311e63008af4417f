"""One classifier from several, by what each says of samples that it has not seen.

This is the stacked generalisation of Wolpert (1992), on log odds and with non-negative weights.
Weak priors keep it near the members' plain mean, since a few dozen samples say little.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from oamp._types import Array
from oamp.sklearn.labels import Labels, Member
from oamp.status import Status

_EVENNESS = 2.0  # the total count of the Dirichlet prior on the members' shares
_SLOPE_SPREAD = 0.5  # the prior deviation of the logarithm of their total weight
_SHIFT_SPREAD = 3.0  # that of what a fixed column adds to their log odds
_BOUND = 20.0  # on the logarithms that are searched over


def temper(var: float, reach: Array) -> Array:
    """The factor on log odds whose variance is ``var`` times a sample's ``reach``."""
    return np.sqrt((1 + var) / (1 + var * reach))


def stack(members: list[Member], labels: Labels, reach: Array) -> tuple[Member, float]:
    """The best combination, and the ``var`` with which to `temper` it.

    Members that did not converge are left out, unless there are no others.
    """
    iterations = sum(member.iterations for member in members)
    status = min((member.status for member in members), key=list(Status).index)
    if status is Status.DIVERGED:
        raise ValueError("the fit gave NaN or infinity: check the features")
    members = [member for member in members if member.status is status]
    scores, count = np.array([member.left_out for member in members]), len(members)
    (classes, m), fixed = labels.marks.shape, labels.fixed * len(reach) ** 0.5

    def unpack(values: Array) -> tuple[Array, float, Array]:
        """The members' weights, ``var``, and what each fixed column adds to each class."""
        shifts = values[count + 1 :].reshape(classes, -1)
        return np.exp(values[:count]), np.exp(values[count]), shifts

    def objective(values: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        weights, var, shifts = unpack(values)
        factor = temper(var, reach)
        odds = (np.tensordot(weights, scores, 1) + shifts @ fixed.T) * factor
        loss, pull = labels.loss(odds), labels.slopes(softmax(odds, axis=0))
        on_weights = weights * np.tensordot(scores, pull * factor, 2)
        on_var = np.sum(pull * odds, axis=0) @ (1 / (1 + var * reach) - 1 / (1 + var)) / 2
        on_shifts = (pull * factor) @ fixed

        shares, slope = weights / weights.sum(), np.log(weights.sum())
        loss += (slope / _SLOPE_SPREAD) ** 2 / 2 - _EVENNESS * np.log(shares).mean()
        on_weights += shares * slope / _SLOPE_SPREAD**2 + _EVENNESS * (shares - 1 / count)
        loss += np.log1p(var) - np.log(var) / 2  # Jeffreys' prior on var / (1 + var)
        on_var += var / (1 + var) - 0.5
        loss += np.sum(shifts**2) / _SHIFT_SPREAD**2 / 2
        on_shifts += shifts / _SHIFT_SPREAD**2
        return loss, np.r_[on_weights, on_var, on_shifts.ravel()]

    start = np.r_[np.full(count, -np.log(count)), np.zeros(1 + classes * fixed.shape[1])]
    bounds = [(-_BOUND, _BOUND)] * len(start)
    weights, var, shifts = unpack(minimize(objective, start, jac=True, bounds=bounds).x)
    coef, fixed_coef, left_out = (
        np.tensordot(weights, [getattr(member, name) for member in members], 1)
        for name in ("coef", "fixed_coef", "left_out")
    )
    fixed_coef, left_out = fixed_coef + shifts * m**0.5, left_out + shifts @ fixed.T
    return Member(coef, fixed_coef, left_out, iterations, status), float(var)
