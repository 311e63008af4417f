"""Many problems at once, each with a matrix of its own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric, variance
from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.iid import LEAST_SIDE, solve_batch
from oamp.auto.noise import suspect
from oamp.linear.collinearity import SCREEN_COSINE
from oamp.linear.system import IID_SPREAD, uneven
from oamp.linear.working_matrix import WorkingMatrix
from oamp.methods import AMP
from oamp.methods.run import Monitor
from oamp.priors import BernoulliGaussian
from oamp.result import Result
from oamp.status import Status

_MOST_TOGETHER = 1 << 16  # entries of each matrix. Larger ones gain nothing from being batched


def is_stack(A: object) -> bool:
    nested = isinstance(A, list | tuple) and len(A) > 0 and np.ndim(A[0]) == 2
    return nested or len(getattr(A, "shape", ())) == 3


def solve_stack(
    As: ArrayLike,
    ys: Array,
    monitor: Monitor,
    solve_one: Callable[..., Result],
    noise_var: ArrayLike | None,
    options: dict[str, Any],
) -> tuple[Result, list[int]]:
    """The result for A of shape (K, M, N) and y of shape (K, M), and the problems that failed.

    ``options`` are those that the caller gave. Small matrices like IID ones are solved together.
    The rest go to ``solve_one``, out of the callback's sight, and count as one step in all.
    """
    As = numeric(As, "A")
    count, m, n = As.shape
    if ys.shape != (count, m):
        hint = "; is y transposed?" * (ys.shape == (m, count))
        raise ValueError(
            f"A is a stack of shape {As.shape}, so y must have shape {(count, m)}, "
            f"not {ys.shape}{hint}"
        )
    if options.get("joint"):
        raise ValueError("joint needs one A for all of y's columns, not a stack")
    noises, rows = _noise_for_each(noise_var, count, m), {}
    small = min(m, n) >= LEAST_SIDE and m * n <= _MOST_TOGETHER
    plain = not options and monitor.tol is None and not isinstance(noises[0], np.ndarray)
    if small and plain and As.dtype.kind == ys.dtype.kind:
        rows = _solve_together(As, ys, noises[0], monitor)
    alone = [k for k in range(count) if k not in rows]
    for k in alone:
        try:
            rows[k] = solve_one(As[k], ys[k], noise_var=noises[k], **options)
        except ValueError as error:
            raise ValueError(f"in problem {k} of the stack: {error}") from error
    return _stacked([rows[k] for k in range(count)], monitor, bool(alone)), [
        k for k in range(count) if not rows[k].converged
    ]


def _noise_for_each(noise_var: ArrayLike | None, count: int, m: int) -> list[Any]:
    if noise_var is None or np.size(noise_var) == 1:
        return [None if noise_var is None else variance(noise_var, "noise_var")] * count
    values = numeric(noise_var, "noise_var")
    if values.shape not in ((m,), (count, 1), (count, m)):
        raise ValueError(
            f"for this stack, noise_var must be one number, or have shape {(count, 1)} for each "
            f"problem, or {(m,)} or {(count, m)} for each measurement; not {values.shape}"
        )
    return list(np.broadcast_to(values, (count, values.shape[-1])))


@np.errstate(all="ignore")  # a matrix or a y of zeros is not accepted, and is then solved alone
def _solve_together(
    As: Array, ys: Array, noise_var: float | None, monitor: Monitor
) -> dict[int, Result]:
    """The problems that a batched AMP settles, with the checks that `auto/iid.py` makes of one."""
    (_, m, n), energies = As.shape, np.einsum("kij,kij->kj", As.conj(), As).real.astype(float)
    A = WorkingMatrix.of(As, energies.mean(axis=1)[:, None, None] ** -0.5, None)
    like_iid = (np.abs(A.spread()) < IID_SPREAD) & ~uneven(np.sqrt(energies))
    if not like_iid.any():
        return {}
    found = solve_batch(A, ys, noise_var, float(np.finfo(ys.dtype).eps), monitor)
    estimate, units = (
        found.estimate,
        A.matrix / np.sqrt(energies).astype(A.matrix.real.dtype)[:, None],
    )
    units /= np.asarray(A.scale, units.real.dtype)
    # The strongest entries' columns against all the others.
    count = min(m // 2, n)
    strongest = np.argpartition(-found.inclusion, count - 1, axis=1)[:, :count]
    cosines = squared(np.take_along_axis(units, strongest[:, None], axis=2).conj().mT @ units)
    in_use = np.take_along_axis(found.inclusion, strongest, axis=1) > 0.5
    collinear = (np.count_nonzero(cosines > SCREEN_COSINE**2, axis=2) > 1) & in_use
    fitted = (As @ estimate.x[..., None])[..., 0]
    doubtful = collinear.any(axis=1) | suspect(ys, fitted, estimate.slope * (n / m)).ravel()
    kept = found.trusted & ~found.misfit & like_iid & ~doubtful
    method, noise = AMP(), estimate.noise_var[:, 0]
    return {
        k: Result(
            estimate.x[k],
            estimate.var[k],
            estimate.mse[k, 0],
            BernoulliGaussian(found.rho[k, 0], found.slab[k, 0]),
            noise[k],
            0,
            Status.CONVERGED if kept[k] else Status.STOPPED,
            (),
            method,
            inclusion=found.inclusion[k],
        )
        for k in np.flatnonzero(kept | monitor.stopped).tolist()
    }


def _stacked(rows: list[Result], monitor: Monitor, is_new: bool) -> Result:
    """One result, with the status and the method of the worst. ``is_new`` adds a last step."""
    x, mse = np.array([row.x for row in rows]), np.array([row.mse for row in rows])
    if is_new:
        monitor.method = None
        monitor.record(lambda: x, mse, np.ones(len(rows)))
    included = [np.ones(x.shape[1]) if row.inclusion is None else row.inclusion for row in rows]

    def each(name: str) -> Any:
        """A field that all rows share, or else a tuple of it."""
        values = tuple(getattr(row, name) for row in rows)
        return values[0] if all(value is values[0] for value in values) else values

    worst = Status._worst(row.status for row in rows)
    return replace(
        next(row for row in rows if row.status == worst),
        x=x,
        var=np.array([row.var for row in rows]),
        mse=mse,
        prior=each("prior"),
        noise_var=np.array([row.noise_var for row in rows]),
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        channel=each("channel"),
        inclusion=None if all(row.inclusion is None for row in rows) else np.array(included),
        noise=each("noise"),
    )
