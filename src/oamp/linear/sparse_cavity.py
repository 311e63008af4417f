"""A two-way step with a variance for each entry, for a sparse A too large to factorise."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.linear.problem import Problem
from oamp.linear.system import System, ep_cost
from oamp.message import Fit, Message
from oamp.operators.matrix import Sparse

_FACTORISED = 1e9  # the most M²N for which the exact step is taken instead
_VARIANCE_SWEEPS = 3  # over the variances in each iteration, from where the last left them
_TOLERANCE, _MOST_STEPS = 1e-3, 100  # of conjugate gradients, likewise


def suits(system: System) -> bool:
    cost = ep_cost(system.shape)
    return isinstance(system.A, Sparse) and (cost > _FACTORISED or system.dense is None)


class SparseCavityStep:
    """Exact means, with the variances of Gaussian belief propagation.

    Notes
    -----
    A row of a sparse A sees few entries of x, so the errors in z differ widely. With
    u = (A diag(v) Aᴴ + diag(σ²))⁻¹ (z − As), the messages are r = s + (v + τ²) Aᴴu and
    p = z − (σ² + τₚ²) u. The variances τ² and τₚ² are exact if A's graph has no short cycles.
    """

    def __init__(self, problem: Problem) -> None:
        self._A = problem.system.A
        entries = self._A.matrix.tocoo()
        self._rows, self._columns = entries.row, entries.col
        self._squares = squared(entries.data).astype(float)
        self._precisions = np.zeros((len(problem.y), entries.nnz))
        """The precision that each row gives each of its entries of x."""
        self._u = np.zeros(problem.y.shape, np.result_type(problem.y, float))

    def __call__(self, s: Message, z: Message) -> Fit:
        residual = z.mean - self._A.forward(s.mean)
        rows = map(self._solve, range(len(residual)), s.var, z.var, residual)
        tau, tau_z = (np.array(part) for part in zip(*rows, strict=True))
        pull, surprise = self._A.adjoint(self._u), (z.var + tau_z) * self._u
        r, p = Message(s.mean + (s.var + tau) * pull, tau), Message(z.mean - surprise, tau_z)
        return Fit(r, row_mean(squared(surprise)), row_mean(z.var), p, s.mean + s.var * pull)

    def _solve(self, k: int, v: Array, noise: Array, residual: Array) -> tuple[Array, Array]:
        """Updates row k of u, and returns τ² and τₚ²."""
        A, i, j, given, (m, n) = (
            self._A,
            self._rows,
            self._columns,
            self._precisions[k],
            self._A.shape,
        )
        for _ in range(_VARIANCE_SWEEPS):
            added = self._squares / (1 / v[j] + np.maximum(np.bincount(j, given, n)[j] - given, 0))
            tau_z = np.bincount(i, added, m)
            given[:] = self._squares / (noise[i] + np.maximum(tau_z[i] - added, 0))
        unit = (noise + np.bincount(i, self._squares * v[j], m)) ** -0.5

        def covariance(w: Array) -> Array:
            return unit * (noise * unit * w + A.forward(v * A.adjoint(unit * w)))

        scaled, first = LinearOperator((m, m), covariance, dtype=self._u.dtype), self._u[k] / unit
        rest = unit * residual - covariance(first)
        self._u[k] += unit * cg(scaled, rest, rtol=_TOLERANCE, maxiter=_MOST_STEPS)[0]
        return 1 / (np.bincount(j, given, n) + 1e-30 / v.max()), tau_z + 1e-30 * noise
