"""The exact errors on the support found by a run that had one variance for all entries.

Among columns that are much alike, such a run may share an entry between two of them and call both
halves certain, or settle on the wrong one.
"""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.candidate import Candidate
from oamp.auto.running import Setup
from oamp.linear.collinearity import COLLINEAR, vif
from oamp.linear.refit import FOUND, MOST_WORK, Refit, inverse_diagonal
from oamp.methods import AMP, OAMP
from oamp.priors.mixture import is_centred

_LEAST_LEFT = 1e-10  # the share of a column's energy left by the others that is rounding error


def exact_errors(setup: Setup, k: int, candidate: Candidate) -> tuple[Array, bool] | None:
    """Each entry's squared error in row k, and whether the support is clear; or None if not needed.

    The entries outside the support are weighed too, if the prior treats each entry by itself and
    the candidate is not already inconclusive. The support is clear if they add little.
    """
    estimate, system, method = candidate.estimate, setup.problem.system, candidate.method
    if candidate.failed or not (isinstance(method, AMP | OAMP) and is_centred(candidate.prior)):
        return None
    square, (m, n) = squared(estimate.x[0]), system.shape
    (found,) = (square > FOUND * estimate.tau[0]).nonzero()
    affordable = system.dense or (system.in_place and m * len(found) ** 2 <= MOST_WORK)
    if not (affordable and 0 < len(found) < m):
        return None
    collinear = vif(system, found).max() > COLLINEAR
    if isinstance(method, AMP) and not collinear:  # AMP does not settle on any wider correlation
        return None
    noise, sizes = estimate.noise_var.item(), square[found]
    ridge = noise / np.maximum(sizes, np.sort(sizes)[len(found) // 2])
    A, weighed = system.dense, setup.site.separable and not candidate.inconclusive
    if A is not None and weighed and (collinear or system.coherent):
        rows = A.adjoint(system.columns(found)).astype(np.result_type(A.dtype, float)).conj()
        refit = Refit(A, found, rows, ridge)
        errors = _all_errors(refit, found, setup, k, candidate)
        return errors, noise * refit.variances.sum() > errors.sum() / 2
    errors = np.zeros(n)
    errors[found] = noise * inverse_diagonal(system.gram_of(found), ridge)
    return errors, False


def _all_errors(refit: Refit, found: Array, setup: Setup, k: int, candidate: Candidate) -> Array:
    """The squared error of every entry of x.

    Each is denoised from what y says of it with the other found ones fitted anew. The error of
    one not found spreads to those that stand in for it.
    """
    problem, estimate, unit = setup.problem, candidate.estimate, setup.scales
    system, unit = problem.system, np.ones(1) if unit is None else unit
    assert system.column_energies is not None
    fitted, residual = refit.fit(problem.y[k])
    noise = max(estimate.noise_var.item(), squared(residual).sum() / (len(residual) - len(found)))
    left = np.maximum(system.column_energies - refit.explained, _LEAST_LEFT * system.gain)
    r, tau = refit.A.adjoint(residual) / left, noise / left
    r[found], tau[found] = fitted[found], noise * refit.variances
    x, var = candidate.prior._denoise_rows(r[None] / unit, tau[None] / unit**2)
    errors = (squared(x * unit - estimate.x) + var * unit**2)[0]
    missed = errors.copy()
    missed[found] = 0
    errors[found] += np.einsum("jk,j", squared(refit.stand_ins()), missed)
    return errors
