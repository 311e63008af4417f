"""The front door: check the arguments, run the search, and assemble the result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from oamp._checks import count, numeric, variance
from oamp.linear.problem import pose
from oamp.linear.system import System
from oamp.methods import Method
from oamp.methods.auto import Search
from oamp.methods.verify import gather
from oamp.priors.denoiser import as_prior
from oamp.result import Array, Result, Status, Step

_BATCH = 4  # right-hand sides that pay for a factorisation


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
        The most iterations in all. By default each method tried may take 200.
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
    y = numeric(y, "y")
    system = System(A, reused=y.ndim == 2 and y.shape[1] >= _BATCH)
    result, detail = _solve(system, y, prior, noise_var, method, max_iter, tol, callback)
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
        y = numeric(y, "y")
        result, detail = _solve(self._system, y, prior, noise_var, method, max_iter, tol, callback)
        result.status.warn(detail)
        return result


def _solve(
    system: System,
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
    noise_var = None if noise_var is None else variance(noise_var, "noise_var")
    max_iter = None if max_iter is None else count(max_iter, "max_iter")
    tol = None if tol is None else variance(tol, "tol")
    if method is not None and not isinstance(method, Method):
        raise TypeError(f"method must be oamp.OAMP(), oamp.AMP() or oamp.EP(), not {method!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    problem = pose(system, y, noise_var, complex=prior is not None and prior.is_complex)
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

    outcomes = Search(problem, prior, max_iter, tol, report).solve(method)
    worst = max(outcomes, key=lambda outcome: list(Status).index(outcome.status))
    priors = tuple(outcome.prior for outcome in outcomes)
    noise = gather(outcomes, "noise_var")
    result = Result(
        x=like_y(gather(outcomes, "x"), dtype),
        var=like_y(gather(outcomes, "var"), np.finfo(dtype).dtype),
        mse=per_column(gather(outcomes, "mse")),
        prior=priors if y.ndim == 2 and any(p is not prior for p in priors) else priors[0],
        noise_var=per_column(noise if noise_var is None else np.full_like(noise, noise_var)),
        iterations=len(history),
        status=worst.status,
        history=tuple(history),
        method=worst.method,
    )
    failed = [k for k, outcome in enumerate(outcomes) if outcome.status != Status.CONVERGED]
    where = f", in {len(failed)} of y's columns, starting with {failed[:10]}"
    return result, f" after {len(history)} iterations{where if len(outcomes) > 1 else ''}"
