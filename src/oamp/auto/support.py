"""Hold a run that had one variance for all entries against the exact errors on its support.

Among columns that are much alike, such a run may share an entry between twins and call both halves
certain, or settle on the wrong twin.
"""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.auto.candidate import NEGLIGIBLE, Candidate
from oamp.linear.found import FOUND, MOST_WORK, Refit, inverse_diagonal, may_have_twins
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.methods import AMP, OAMP
from oamp.priors.mixture import is_centred

UNDERSTATED = 2.0  # an exact error this many times the claim refutes it
_CHANCE = 1.25  # and up to this many times, the difference is the support's luck
_TWIN = 0.9  # a cosine between two columns that even a condition number of 1000 rarely gives
_ROUNDING = 1e-10  # of the share of a column's energy that others cannot stand in for


def checked(
    problem: Problem, k: int, candidate: Candidate, scales: Array | None, separable: bool
) -> Candidate:
    """Row k's candidate, perhaps shaken or confirmed. Its x is ``scales`` times the prior's.

    The entries not found are weighed too, if the prior is ``separable``, and the candidate is not
    in doubt already.
    """
    estimate, system, method = candidate.estimate, problem.system, candidate.method
    if candidate.failed or not (isinstance(method, AMP | OAMP) and is_centred(candidate.prior)):
        return candidate
    square, (m, n) = squared(estimate.x[0]), system.shape
    (found,) = (square > FOUND * estimate.tau[0]).nonzero()
    affordable = system.dense or (system.in_place and m * len(found) ** 2 <= MOST_WORK)
    if not (affordable and 0 < len(found) < m):
        return candidate
    twins = may_have_twins(system.dense or system.A, found)
    if isinstance(method, AMP) and not twins:  # AMP settles on no other kind of likeness
        return candidate
    noise, sizes = estimate.noise_var.item(), square[found]
    ridge = noise / np.maximum(sizes, np.sort(sizes)[len(found) // 2])
    weighed = separable and not candidate.vague(m, problem.level[k, 0])
    if weighed and (twins or system.coherent) and (refit := _among_rivals(system, found, ridge)):
        exact = _all_errors(refit, found, problem, k, candidate, 1.0 if scales is None else scales)
        clear = noise * refit.variances.sum() > exact.sum() / 2  # little comes of doubt about it
    else:
        exact, clear = np.zeros(n), False
        exact[found] = noise * inverse_diagonal(system.gram_of(found), ridge)
    excess = exact.sum() / (n * estimate.mse.item())
    if excess > (_CHANCE if clear else UNDERSTATED):
        var = np.maximum(estimate.var, exact).astype(estimate.var.dtype)
        estimate = replace(estimate, var=var, mse=row_mean(var))
    elif not clear:
        return candidate
    shaken = bool(excess > UNDERSTATED and exact.sum() > NEGLIGIBLE * square.sum())
    return replace(candidate, estimate=estimate, shaken=shaken, confirmed=not shaken)


def _among_rivals(system: System, found: Array, ridge: Array) -> Refit | None:
    """The refit of the entries found, if other columns are enough like theirs to matter."""
    A, energies = system.dense, system.column_energies
    if A is None or energies is None:
        return None
    rows = A.adjoint(A.matrix[:, found].T).astype(np.result_type(A.dtype, float)).conj()
    twins = np.count_nonzero(squared(rows) > np.outer(_TWIN**2 * energies[found], energies))
    return Refit(A, found, rows, ridge) if twins > len(found) or system.coherent else None


def _all_errors(
    refit: Refit, found: Array, problem: Problem, k: int, candidate: Candidate, unit: Array | float
) -> Array:
    """The squared error of every entry of x, which is ``unit`` times the prior's.

    Each is denoised from what y says of it with the other found ones fitted anew. The error of
    one not found spreads to those that stand in for it.
    """
    system, estimate = problem.system, candidate.estimate
    assert system.column_energies is not None
    fitted, residual = refit.fit(problem.y[k])
    noise = max(estimate.noise_var.item(), squared(residual).sum() / (len(residual) - len(found)))
    left = np.maximum(system.column_energies - refit.explained, _ROUNDING * system.gain)
    r, tau = refit.A.adjoint(residual) / left, noise / left
    r[found], tau[found] = fitted[found], noise * refit.variances
    x, var = candidate.prior._denoise_rows(r[None] / unit, tau[None] / unit**2)
    errors = (squared(x * unit - estimate.x) + var * unit**2)[0]
    missed = errors.copy()
    missed[found] = 0
    errors[found] += np.einsum("jk,j", squared(refit.stand_ins()), missed)
    return errors
