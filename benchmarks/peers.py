"""Other sparse solvers at their best settings. Each takes a case, and returns the run to time.

The settings are found against the truth, and finding them is not timed.
"""

from functools import cache

import abess
import celer
import numpy as np
import scipy.linalg
from sklearn.linear_model import orthogonal_mp
from spgl1 import spg_bpdn


def loosest(case, solve, settings):
    """The first setting whose result is within 0.1 dB of the last one's."""
    solved = cache(solve)
    target = case.nmse(solved(settings[-1])) + 0.1
    chosen = next(setting for setting in settings if case.nmse(solved(setting)) <= target)
    return lambda: solve(chosen)


def omp(case):
    """Told the noise level, and working on the Gram matrix if A is tall."""
    norms, (m, n) = np.linalg.norm(case.A, axis=0), case.A.shape
    A = np.asfortranarray(case.A / norms)  # as it expects
    return lambda: orthogonal_mp(A, case.y, tol=m * case.noise_var, precompute=m > n) / norms


def lasso(case, penalties=(0.3, 0.6, 1), refit=False):
    """celer, with the best penalty; and if asked, least squares on its support afterwards."""
    A, m = np.asfortranarray(case.A), len(case.y)

    def solve(penalty, tol):
        scale = np.sqrt(case.noise_var) / m
        x = celer.Lasso(penalty * scale, fit_intercept=False, tol=tol).fit(A, case.y).coef_
        if refit and 0 < np.count_nonzero(x) < m:
            B = A[:, x != 0]
            x[x != 0] = scipy.linalg.solve(B.T @ B, B.T @ case.y, assume_a="pos")
        return x

    best = min(penalties, key=lambda penalty: case.nmse(solve(penalty, 1e-5)))
    return loosest(case, lambda tol: solve(best, tol), [1e-3, 1e-4, 1e-5])


def refitted(case):
    return lasso(case, (1.5, 3, 6), refit=True)


def best_subset(case):
    """abess, told how many entries stand above the noise."""
    size = int(np.count_nonzero(case.x**2 * np.sum(case.A**2, axis=0) > 4 * case.noise_var))

    model = abess.LinearRegression(
        support_size=[size], fit_intercept=False, max_iter=100, important_search=0
    )
    # It stops on an absolute gain in the loss, far too early unless y is large.
    scale = 10 / np.sqrt(case.noise_var)
    return lambda: model.fit(case.A, scale * case.y).coef_ / scale


def spgl1(case):
    """Told the noise level."""
    sigma = np.sqrt(len(case.y) * case.noise_var)

    def solve(tol):
        return spg_bpdn(case.A, case.y, sigma, opt_tol=tol, iter_lim=3000)[0]

    return loosest(case, solve, [1e-1, 1e-2, 1e-3, 1e-4])


ALL = {
    "OMP": omp,
    "Lasso, refitted": refitted,
    "abess": best_subset,
    "spgl1": spgl1,
    "celer": lasso,
}
