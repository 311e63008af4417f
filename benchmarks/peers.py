"""Other sparse solvers at their best settings. Each takes a case, and returns the run to time.

The settings are found against the truth, and finding them is not timed.
"""

from functools import cache

import abess
import celer
import numpy as np
import scipy.linalg
import spams
from sklearn.linear_model._omp import _cholesky_omp, _gram_omp
from spgl1 import spg_bpdn


def loosest(case, solve, settings):
    """The first setting whose result is within 0.1 dB of the last one's."""
    solved = cache(solve)
    target = case.nmse(solved(settings[-1])) + 0.1
    chosen = next(setting for setting in settings if case.nmse(solved(setting)) <= target)
    return lambda: solve(chosen)


def omp(case):
    """scikit-learn's, told the noise level, without its input checks, and on AᵀA if A is tall."""
    norms, (m, n) = np.linalg.norm(case.A, axis=0), case.A.shape
    A, tol = np.asfortranarray(case.A / norms), m * case.noise_var  # as it expects

    def run():
        if m > n:
            found = _gram_omp(A.T @ A, A.T @ case.y, n, case.y @ case.y, tol, False, False)
        else:
            found = _cholesky_omp(A, case.y, m, tol, copy_X=True)
        return np.bincount(found[1], found[0], n) / norms

    return run


def spams_omp(case):
    """SPAMS' OMP, told the noise level. It takes a batch too."""
    norms, m = np.linalg.norm(case.A, axis=0), len(case.y)
    A, Y = np.asfortranarray(case.A / norms), np.asfortranarray(case.y.reshape(m, -1))
    return lambda: (
        spams.omp(Y, A, eps=m * case.noise_var, numThreads=1).toarray().T / norms
    ).T.squeeze()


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
    "SPAMS": spams_omp,
    "Lasso, refitted": refitted,
    "abess": best_subset,
    "spgl1": spgl1,
    "celer": lasso,
}
