"""The linear step with a variance for each entry."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, qr

from oamp._checks import fits_in_memory
from oamp._vectors import distance, row_mean
from oamp.linear.problem import Problem
from oamp.operators import Dense
from oamp.result import Array

_VERY_WIDE = 4  # N/M


class CavityStep:
    """What y and all the other entries say of each entry: a mean r and a variance τ².

    Notes
    -----
    With independent beliefs N(s, v) and C = A diag(v) Aᴴ + σ²I, column a of A has
    q = aᴴC⁻¹a, r = s + aᴴC⁻¹(y − As) / q and τ² = 1/q − v.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, system = problem, problem.system
        m, n = system.shape
        self.dtype = np.result_type(problem.y, float)
        fits_in_memory(4 * m * n * self.dtype.itemsize, f"EP on a {m:,}×{n:,} matrix")
        self.matrix = np.ascontiguousarray((system.dense or system.A).toarray(), self.dtype)
        self.y = problem.y.astype(self.dtype)
        self.outside = np.zeros((len(self.y), 1))
        if m > n:  # only the part of y in the range of A bears on x
            factors = qr(self.matrix, mode="economic")
            basis, self.matrix = Dense(factors[0]), np.ascontiguousarray(factors[1])
            inside = basis.adjoint(self.y)
            self.outside, self.y = distance(self.y, basis.forward(inside)), inside
        self.noise_var, self.risk = problem.first_noise, problem.level
        self.fitted: Array
        """The posterior mean under the latest beliefs."""

    def __call__(self, s: Array, v: Array) -> tuple[Array, Array]:
        problem, m = self.problem, self.problem.system.shape[0]
        rows = [self._solve(k, s[k], v[k]) for k in range(len(s))]
        q, pull, misfit, noise = (
            np.array(part).reshape(len(s), -1) for part in zip(*rows, strict=True)
        )
        q = np.maximum(q, 1e-30 / problem.power)  # a zero column is told nothing
        misfit += self.outside
        spare = np.maximum(m - np.sum(q * v, axis=1, keepdims=True), 1e-9)
        self.risk = misfit * m / spare**2
        if problem.noise_var is None:
            learnt = np.clip(misfit / spare, noise / 100, 2 * problem.level)
            self.noise_var = np.maximum(learnt, problem.least_noise)
        self.fitted = s + v * pull
        tau = np.maximum(1 / q - v, 1e-12 * v) + problem.least_var
        if s.shape[1] >= _VERY_WIDE * m:
            # A residual a little larger than the beliefs foresee is N/M times that in r, and a
            # learnt prior would take it for signal and feed on it. So τ² grows to match.
            tau *= np.maximum(
                (misfit / noise + row_mean(v * np.abs(pull) ** 2) * s.shape[1]) / m, 1
            )
        return s + pull / q, tau

    def _solve(self, k: int, s: Array, v: Array) -> tuple[Array, Array, float, float]:
        """q, AᴴC⁻¹(y − As), the misfit of the posterior mean, and the noise variance used."""
        real = self.dtype.kind != "c"
        update, divide, gemv, solve = get_blas_funcs(
            ("syrk" if real else "herk", "trsm", "gemv", "trsv"), (self.matrix,)
        )
        # Transposes are Fortran-ordered views, so the factor found is that of conj(C) = UᴴU.
        covariance = update(1.0, (self.matrix * np.sqrt(v)).T, trans=2)
        index = np.arange(len(covariance))
        noise = max(self.noise_var[k, 0], 1e-13 * covariance[index, index].real.sum())
        covariance[index, index] += noise
        upper, failed = get_lapack_funcs("potrf", (covariance,))(covariance, overwrite_a=1)
        if failed:
            upper[:] = np.nan
        white = divide(1.0, upper, self.matrix.T, side=1)
        z = solve(upper, self.y[k] - gemv(1.0, self.matrix.T, s, trans=1), trans=1)
        q = np.einsum("ji,ji->j", white.conj(), white).real
        misfit = np.sum(np.abs(noise * solve(upper, z.conj())) ** 2)
        return q, gemv(1.0, white, z.conj()).conj(), misfit, noise
