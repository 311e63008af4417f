"""The linear step with a variance for each entry."""

from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, qr

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import distance, row_mean, squared
from oamp.linear.problem import Problem
from oamp.linear.refit import Refit
from oamp.linear.tridiagonal import gram
from oamp.message import Fit, Message
from oamp.operators import Dense

_VERY_WIDE = 4  # N/M
_MANY = 96  # measurements from which it pays to leave settled entries out of the factorisation
_SETTLED_SHARE = 0.05  # what those entries together may add to y, as a share of the noise


class CavityStep:
    """EP's cavity distributions: what y and all the other entries say of each, as N(r, τ²).

    Notes
    -----
    With independent priors N(s, v) and C = A diag(v) Aᴴ + σ²I, column a of A has
    q = aᴴC⁻¹a, r = s + aᴴC⁻¹(y − As) / q and τ² = 1/q − v. Once most entries have tiny v,
    their part of C is treated as white noise, and Woodbury's identity inverts the rest.
    """

    by_row = ("problem", "_noise_var")

    def __init__(self, problem: Problem) -> None:
        self.problem, system = problem, problem.system
        m, n = system.shape
        self.dtype = np.result_type(problem.y, float)
        fits_in_memory(4 * m * n * self.dtype.itemsize, f"EP on a {m:,}×{n:,} matrix")
        self.matrix = np.ascontiguousarray((system.dense or system.A).toarray(), self.dtype)
        self._basis, self._noise_var = None, problem.measured.var
        if m > n:  # only the part of y in the range of A bears on x
            basis, triangle = qr(self.matrix, mode="economic")
            self._basis, self.matrix = Dense(basis), np.ascontiguousarray(triangle)

    def __call__(self, s: Message, z: Message) -> Fit:
        problem, (m, n), v = self.problem, self.problem.system.shape, s.var
        y, outside = z.mean.astype(self.dtype, copy=False), np.zeros((len(v), 1))
        if self._basis is not None:
            whole, y = y, self._basis.adjoint(y)
            outside = distance(whole, self._basis.forward(y))
        if problem.noise_var is not None:
            self._noise_var = z.var
        rows = map(self._solve, y, s.mean, v, self._noise_var[:, 0])
        q, pull, misfit, noise = (
            np.array(part).reshape(len(v), -1) for part in zip(*rows, strict=True)
        )
        q = np.maximum(q, 1e-30 / problem.power)  # y says nothing of a column of zeros
        misfit += outside
        spare = np.maximum(m - np.sum(q * v, axis=1, keepdims=True), 1e-9)
        if problem.noise_var is None:
            learnt = np.clip(misfit / spare, noise / 100, 2 * problem.level)
            self._noise_var = np.maximum(learnt, problem.least_noise)
        tau = np.maximum(1 / q - v, 1e-12 * v) + problem.least_var
        if n >= _VERY_WIDE * m:
            # A residual a little larger than v predicts is N/M times as much too large in r. A
            # learnt prior would take that for signal and run away. So τ² grows to match.
            tau *= np.maximum((misfit / noise + row_mean(v * np.abs(pull) ** 2) * n) / m, 1)
        # At a fixed point this step's posterior mean is the denoiser's too, but it fits y even
        # while near-duplicate columns are trading places.
        r, x = s.mean + pull / q, s.mean + v * pull
        return Fit(Message(r, tau), misfit * m / spare**2, self._noise_var, x=x)

    def _solve(
        self, y: Array, s: Array, v: Array, noise: float
    ) -> tuple[Array, Array, float, float]:
        """q, AᴴC⁻¹(y − As), the misfit of the posterior mean, and the noise variance used."""
        if (doubtful := self._in_doubt(v, noise)) is not None:
            return self._solve_few(y, s, v, noise, doubtful)
        real = self.dtype.kind != "c"
        update, divide, gemv, solve = get_blas_funcs(
            ("syrk" if real else "herk", "trsm", "gemv", "trsv"), (self.matrix,)
        )
        # Transposes are Fortran-ordered views, so the factor found is that of conj(C) = UᴴU.
        covariance = update(1.0, (self.matrix * np.sqrt(v)).T, trans=2)
        index = np.arange(len(covariance))
        noise = max(noise, 1e-13 * covariance[index, index].real.sum())
        covariance[index, index] += noise
        upper, failed = get_lapack_funcs("potrf", (covariance,))(covariance, overwrite_a=1)
        if failed:
            upper[:] = np.nan
        white = divide(1.0, upper, self.matrix.T, side=1)
        z = solve(upper, y - gemv(1.0, self.matrix.T, s, trans=1), trans=1)
        q = np.einsum("ji,ji->j", white.conj(), white).real
        misfit = np.sum(np.abs(noise * solve(upper, z.conj())) ** 2)
        return q, gemv(1.0, white, z.conj()).conj(), misfit, noise

    @cached_property
    def _A(self) -> Dense:
        return Dense(self.matrix)

    @cached_property
    def _energies(self) -> Array:
        return self._A.column_energies()

    @cached_property
    def _gram(self) -> Array:
        lower = gram(self.matrix, columns=True)
        whole = np.add(lower.conj().T, lower, order="C")
        np.fill_diagonal(whole, self._energies)
        return whole

    def _in_doubt(self, v: Array, noise: float) -> Array | None:
        """The entries that are not settled, if they are few enough to make a difference."""
        m, n = self.matrix.shape
        if m < _MANY or n >= _VERY_WIDE * m:
            return None
        shares = v * self._energies
        order = np.argsort(shares)
        doubtful = order[np.searchsorted(np.cumsum(shares[order]), _SETTLED_SHARE * m * noise) :]
        # A wider spread of variances than this would cancel the digits of q.
        return doubtful if 0 < len(doubtful) < m and shares.max() < 1e8 * noise else None

    def _solve_few(
        self, y: Array, s: Array, v: Array, noise: float, doubtful: Array
    ) -> tuple[Array, Array, float, float]:
        """As `_solve`, in O(k²N) for k entries in doubt."""
        A, shares = self._A, v * self._energies
        shares[doubtful] = 0
        level = noise + shares.sum() / len(y)
        refit = Refit(A, doubtful, self._gram[doubtful], level / v[doubtful])
        q, residual = (self._energies - refit.explained) / level, refit.fit(y - A.forward(s))[1]
        return q, A.adjoint(residual) / level, squared(residual * (noise / level)).sum(), noise
