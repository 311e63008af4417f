"""The exact errors on the support found by a run that had one variance for all entries.

Among columns that are much alike, such a run may share an entry between two of them and call both
halves certain, or settle on the wrong one.
"""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.candidate import Candidate
from oamp.auto.running import Setup
from oamp.linear.refit import FOUND, MOST_WORK, Refit, inverse_diagonal, may_have_twins
from oamp.linear.system import System
from oamp.methods import AMP, OAMP
from oamp.priors.mixture import is_centred

_TWIN = 0.9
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
    twins = may_have_twins(system.dense or system.A, found)
    if isinstance(method, AMP) and not twins:  # AMP settles on no other kind of likeness
        return None
    noise, sizes = estimate.noise_var.item(), square[found]
    ridge = noise / np.maximum(sizes, np.sort(sizes)[len(found) // 2])
    weighed = setup.site.separable and not candidate.inconclusive
    if weighed and (twins or system.coherent) and (refit := _among_rivals(system, found, ridge)):
        errors = _all_errors(refit, found, setup, k, candidate)
        return errors, noise * refit.variances.sum() > errors.sum() / 2
    errors = np.zeros(n)
    errors[found] = noise * inverse_diagonal(system.gram_of(found), ridge)
    return errors, False


def _among_rivals(system: System, found: Array, ridge: Array) -> Refit | None:
    """The refit of the entries found, if other columns are enough like theirs to matter."""
    A, energies = system.dense, system.column_energies
    if A is None or energies is None:
        return None
    rows = A.adjoint(A.matrix[:, found].T).astype(np.result_type(A.dtype, float)).conj()
    twins = np.count_nonzero(squared(rows) > np.outer(_TWIN**2 * energies[found], energies))
    return Refit(A, found, rows, ridge) if twins > len(found) or system.coherent else None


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
