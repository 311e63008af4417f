"""The front door: check the input, run a method, and assemble the result."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from oamp import _checks
from oamp._vectors import energy
from oamp.linear.problem import Problem
from oamp.linear.system import System
from oamp.methods import Method
from oamp.methods.auto import Search
from oamp.methods.run import Outcome
from oamp.operators import Dense
from oamp.operators.matrix import Sparse
from oamp.priors.denoiser import as_prior
from oamp.result import Array, Result, Status, Step

_MAX_ITER = 200
_BATCH = 8  # right-hand sides that pay for a factorisation


def solve(
    A: Any,
    y: Any,
    *,
    prior: Any = None,
    noise_var: float | None = None,
    method: Method | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> Result:
    """Recover x from y = Ax + n.

    Parameters
    ----------
    A
        An array, a SciPy sparse matrix, a SciPy or PyLops operator, or one of `oamp.operators`.
    y
        Shape (M,), or (M, K) for K independent problems. x follows it in shape and precision.
    prior
        One of `oamp.priors`, or a function ``f(r, noise_var)`` that denoises. By default it
        is learnt.
    noise_var
        E|n|² for each measurement; it may be zero. By default it is learnt.
    method
        `OAMP`, `AMP` or `EP`. The default chooses, checks the answer, and falls back.
    max_iter
        The most iterations for each method tried, by default 200.
    tol
        Stop once ‖x − previous x‖ ≤ tol ‖x‖; zero never stops early. The default stops once x
        moves by less than 1% of its estimated error.
    callback
        Called with a `Step` after each iteration. Raising ``StopIteration`` ends the run.

    Warns
    -----
    ConvergenceWarning
        If the result's status is not ``converged``.
    """
    solver = Solver(A)
    solver._system.reused = np.ndim(y := _checks.numeric(y, "y")) == 2 and y.shape[1] >= _BATCH
    result, detail = solver._solve(y, prior, noise_var, method, max_iter, tol, callback)
    result.status.warn(detail)
    return result


class Solver:
    """`solve` for many y with one A, which is factorised once, when first needed.

    A is not copied, so it must not change while the solver is in use.
    """

    def __init__(self, A: Any) -> None:
        self._system = System(A)

    def solve(
        self,
        y: Any,
        *,
        prior: Any = None,
        noise_var: float | None = None,
        method: Method | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        callback: Callable[[Step], Any] | None = None,
    ) -> Result:
        """As `oamp.solve`."""
        y = _checks.numeric(y, "y")
        result, detail = self._solve(y, prior, noise_var, method, max_iter, tol, callback)
        result.status.warn(detail)
        return result

    @cached_property
    def _in_double(self) -> System:
        A = self._system.A
        assert isinstance(A, Dense | Sparse)
        return System(A.matrix.astype(np.result_type(A.dtype, float)), self._system.reused)

    def _solve(
        self,
        y: Array,
        prior: Any,
        noise_var: Any,
        method: Any,
        max_iter: Any,
        tol: Any,
        callback: Any,
    ) -> tuple[Result, str]:
        """The result, and what a warning about it should add to its status."""
        prior = None if prior is None else as_prior(prior)
        if method is not None and not isinstance(method, Method):
            raise TypeError(f"method must be oamp.OAMP(), oamp.AMP() or oamp.EP(), not {method!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        problem = self._problem(y, noise_var, prior is not None and prior.is_complex)
        dtype = np.result_type(y, 1j if problem.y.dtype.kind == "c" else 1.0)
        history: list[Step] = []

        def per_column(values: Array) -> Any:
            return values.ravel().copy() if y.ndim == 2 else values.item()

        def like_y(batch: Array, dtype: Any) -> Array:
            return (batch.T if y.ndim == 2 else batch[0]).astype(dtype, copy=False)

        def report(x: Array, mse: Array, change: Array) -> None:
            history.append(Step(len(history) + 1, per_column(mse), per_column(change)))
            if callback is not None:
                view = like_y(x, dtype)
                view.flags.writeable = False
                callback(replace(history[-1], x=view))

        outcomes = Search(
            problem,
            prior,
            _MAX_ITER if max_iter is None else _checks.count(max_iter, "max_iter"),
            None if tol is None else _checks.variance(tol, "tol"),
            report,
        ).solve(method)
        worst = max(outcomes, key=lambda outcome: list(Status).index(outcome.status))
        learnt = tuple(outcome.prior for outcome in outcomes)
        noise = _gather(outcomes, "noise_var")
        result = Result(
            x=like_y(_gather(outcomes, "x"), dtype),
            var=like_y(_gather(outcomes, "var"), np.finfo(dtype).dtype),
            mse=per_column(_gather(outcomes, "mse")),
            prior=prior or (learnt if y.ndim == 2 else learnt[0]),
            noise_var=per_column(noise if noise_var is None else np.full_like(noise, noise_var)),
            iterations=len(history),
            status=worst.status,
            history=tuple(history),
            method=worst.method,
        )
        failed = [k for k, outcome in enumerate(outcomes) if outcome.status != Status.CONVERGED]
        where = f", in columns {str(failed[:10])[1:-1]}{' and more' * (len(failed) > 10)} of y"
        return result, f" after {len(history)} iterations{where * (len(outcomes) > 1)}"

    def _problem(self, y: Array, noise_var: Any, complex_prior: bool) -> Problem:
        system, A = self._system, self._system.A
        m, n = A.shape
        if y.ndim not in (1, 2):
            raise ValueError(f"y must have shape (M,) or (M, K), not {y.shape}")
        if len(y) != m:
            hint = "; is A transposed?" if len(y) == n else ""
            hint = "; is y transposed?" if y.shape[-1] == m else hint
            raise ValueError(f"A has {m} rows but y has {len(y)}: they must match{hint}")
        dtype = np.result_type(y, 1j if complex_prior or A.dtype.kind == "c" else 1.0)
        eps = float(np.finfo(dtype).eps)
        if not isinstance(A, Dense | Sparse):
            eps = max(eps, float(np.finfo(A.dtype).eps))
        elif np.finfo(A.dtype).eps > eps:
            system = self._in_double
        else:
            dtype = np.result_type(dtype, A.dtype)
        rows = np.ascontiguousarray(y.reshape(m, -1).T, dtype)
        what = f"solving for {len(rows):,} columns of y with {n:,} unknowns each"
        _checks.fits_in_memory(len(rows) * (10 * n + 4 * m) * dtype.itemsize, what)
        level = energy(rows)[rows.any(axis=1)] / m
        if not ((level > 1e-120) & (level < 1e120)).all():
            raise ValueError("y is too large or small to square; scale it to within 1e±60")
        known = None if noise_var is None else _checks.variance(noise_var, "noise_var")
        return Problem(system, rows, known, eps)


def _gather(outcomes: list[Outcome], name: str) -> Array:
    parts = [getattr(outcome.estimate, name) for outcome in outcomes]
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
