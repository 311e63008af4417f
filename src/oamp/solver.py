"""The front door: check the arguments, select an answer, and assemble the result."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric
from oamp._types import Array
from oamp.auto.candidate import Candidate, gather
from oamp.auto.inclusion import inclusion
from oamp.auto.intercept import select_under_channel
from oamp.auto.model import make_model
from oamp.auto.review import Review, Reviewer
from oamp.auto.select import select
from oamp.channels import Channel
from oamp.linear.system import System
from oamp.methods import Method
from oamp.methods.generalised import check_method
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import Gibbs
from oamp.operators.convert import MatrixLike
from oamp.priors.denoiser import PriorLike, as_prior
from oamp.result import Result
from oamp.stacks import is_stack, solve_stack
from oamp.status import Status, Step

_BATCH = 4  # right-hand sides that pay for a factorisation


def solve(
    A: MatrixLike,
    y: ArrayLike,
    *,
    prior: PriorLike | None = None,
    noise_var: ArrayLike | None = None,
    method: Method | Gibbs | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
    real: bool = False,
    channel: Channel | None = None,
    joint: bool = False,
    groups: ArrayLike | None = None,
    positive: bool = False,
    shape: Sequence[int] | None = None,
) -> Result:
    """Recover x from y = Ax + n.

    Parameters
    ----------
    A
        An array, a SciPy sparse matrix, a SciPy or PyLops operator, or one of `oamp.operators`.
        An array of shape (K, M, N) is a stack, with a matrix for each of K problems.
    y
        Shape (M,), or (M, K) for K independent problems. x follows it in shape and precision.
        For a stack, y is (K, M) and x is (K, N).
    prior
        One of `oamp.priors`, or a function ``f(r, noise_var)`` that denoises. By default it
        is learnt.
    noise_var
        E|n|²: one number, which may be zero, or one for each measurement. By default it
        is learnt. If the residual then clearly shows outliers, or noise that grows with the
        reading, x is found again with weights, and the result's ``noise`` says so.
    method
        `AMP`, `OAMP`, `EP`, `SBL` or `Gibbs`. The default chooses, checks, and falls back.
    max_iter
        The most iterations in all. By default each method tried may take 200.
    tol
        Stop once ‖x − previous x‖ ≤ tol ‖x‖; zero never stops early. The default stops once
        further steps would be small beside the estimated error.
    callback
        Called with a `Step` after each iteration. Raising ``StopIteration`` ends the run.
    real
        Whether x is real although A or y is complex. Each measurement then counts as two.
    channel
        One of `oamp.channels`, if y is not Ax plus Gaussian noise.
    joint
        Whether the K columns of x are zero in the same places.
    groups
        A label for each entry of x. Entries with one label are zero together.
    positive
        Whether x ≥ 0. The prior is still learnt, unless one is given.
    shape
        How the entries of x neighbour each other, such as (height, width) in C order; x itself
        stays flat. It helps where A does not mix x, as when seismic traces are missing. The default
        is a PyLops operator's ``dims``, or else the flat order.

    Warns
    -----
    ConvergenceWarning
        If the result's status is not ``converged``.
    UserWarning
        If y shows clipping or outliers that x does not allow for, or does not suit the ``channel``.

    Examples
    --------
    >>> import numpy as np, oamp
    >>> A = np.random.default_rng(0).normal(size=(50, 100))
    >>> r = oamp.solve(A, 3 * A[:, 7] - 2 * A[:, 42])  # 50 measurements of 100 unknowns
    >>> print(r.status, np.flatnonzero(r.inclusion > 0.5), r.x[[7, 42]].round(3))
    converged [ 7 42] [ 3. -2.]
    """
    y = numeric(y, "y")
    options: dict[str, Any] = {
        "prior": prior,
        "noise_var": noise_var,
        "method": method,
        "max_iter": max_iter,
        "tol": tol,
        "callback": callback,
        "real": real,
        "channel": channel,
        "joint": joint,
        "groups": groups,
        "positive": positive,
        "shape": shape,
    }
    if is_stack(A):
        found = _find_stack(A, y, **options)
    else:
        system = System(A, reused=y.ndim == 2 and y.shape[1] >= _BATCH, any_field=True)
        found = find(system, y, check_noise=True, **options)
    found.result.status.warn(found.detail)
    found.advise()
    return found.result


class Solver:
    """`solve` for many y with one A, which is factorised once, when first needed.

    A is not copied, so it must not change while the solver is in use.
    """

    def __init__(self, A: MatrixLike) -> None:
        self._system = System(A, any_field=True)

    def solve(
        self,
        y: ArrayLike,
        *,
        prior: PriorLike | None = None,
        noise_var: ArrayLike | None = None,
        method: Method | Gibbs | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        callback: Callable[[Step], object] | None = None,
        real: bool = False,
        channel: Channel | None = None,
        joint: bool = False,
        groups: ArrayLike | None = None,
        positive: bool = False,
        shape: Sequence[int] | None = None,
    ) -> Result:
        """As `oamp.solve`."""
        y = numeric(y, "y")
        found = find(
            self._system,
            y,
            method,
            max_iter,
            tol,
            callback,
            prior=prior,
            noise_var=noise_var,
            real=real,
            channel=channel,
            joint=joint,
            groups=groups,
            positive=positive,
            shape=shape,
            check_noise=True,
        )
        found.result.status.warn(found.detail)
        found.advise()
        return found.result


@dataclass(frozen=True)
class Solution:
    """A result, with what the package's own applications need beyond it."""

    result: Result
    detail: str
    """What a warning about the result should add to its status."""
    candidates: list[Candidate]
    advice: str

    def advise(self) -> None:
        """Warn the caller of the function that calls this, if y seems to need a channel."""
        if self.advice:
            warnings.warn(self.advice, stacklevel=3)


def find(
    system: System,
    y: Array,
    method: Method | Gibbs | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    callback: Callable[[Step], object] | None = None,
    *,
    prior: PriorLike | None = None,
    channel: Channel | None = None,
    check_noise: bool = False,
    **options: Any,
) -> Solution:
    """`solve`, without its warnings. The other ``options`` are those of `make_model`.

    Unless ``check_noise``, the noise is taken for white whatever the residual shows.
    """
    prior = None if prior is None else as_prior(prior)
    if method is not None and not isinstance(method, Method | Gibbs):
        raise TypeError(
            "method must be oamp.OAMP(), oamp.AMP(), oamp.EP(), oamp.SBL() or oamp.Gibbs(), "
            f"not {method!r}"
        )
    if channel is not None and not isinstance(method, Gibbs):
        check_method(method)
    pose = partial(make_model, system=system, prior=prior, channel=channel, **options)
    form, model = pose(y=y)
    if isinstance(method, Gibbs) and not model.plain:
        raise ValueError("oamp.Gibbs() takes no channel, joint or groups; leave method out")

    def like_y(batch: Array) -> Array:
        dtype = np.result_type(y.real, 1j if batch.dtype.kind == "c" else 1.0)
        return (batch.T if y.ndim == 2 else batch[0]).astype(dtype, copy=False)

    def per_column(learnt: tuple, given: object) -> Any:
        return learnt if y.ndim == 2 and any(each is not given for each in learnt) else learnt[0]

    monitor = Monitor(max_iter, tol, callback, lambda x: like_y(form.x(x)), y.ndim == 2)
    monitor.unit = 1 + form.split
    if channel is None or isinstance(method, Gibbs):
        review = Review(select(model, method, monitor))
    else:
        review = Review(select_under_channel(model, method, monitor))
    if check_noise:
        review = Reviewer(system, y, pose, method, monitor).review(form, model, review.candidates)
    candidates = review.candidates
    statuses = [candidate.status for candidate in candidates]
    worst = candidates[statuses.index(Status._worst(statuses))]
    noise = form.noise_var
    if not isinstance(noise, np.ndarray):
        learnt = gather(candidates, "noise_var") * form.parts
        noise = monitor.per_row(learnt if noise is None else np.full_like(learnt, noise))
    channels = tuple(candidate.channel for candidate in candidates)
    included = inclusion(candidates, model.groups)
    result = Result(
        x=monitor.present(gather(candidates, "x")),
        var=like_y(form.var(gather(candidates, "var"))),
        mse=monitor.per_row(gather(candidates, "mse") * monitor.unit),
        prior=per_column(tuple(candidate.prior for candidate in candidates), prior),
        noise_var=noise,
        iterations=len(monitor.history),
        status=worst.status,
        history=tuple(monitor.history),
        method=worst.method,
        channel=per_column(channels, channel),
        inclusion=None if included is None else like_y(form.inclusion(included)),
        noise=per_column(tuple(map(review.laws.get, range(len(candidates)))), None),
    )
    failed = [k for k, status in enumerate(statuses) if status != Status.CONVERGED]
    where = f", in {len(failed)} of y's columns, starting with {failed[:10]}"
    detail = f" after {result.iterations} iterations{where if len(candidates) > 1 else ''}"
    detail += f" ({worst.cause})" if worst.cause else ""
    return Solution(result, detail, candidates, review.advice)


def _find_stack(
    As: Any, ys: Array, max_iter: int | None, tol: float | None, callback: Any, **options: Any
) -> Solution:
    """`find` for a matrix for each problem. The first advice that any of them gets is passed on."""
    advice: list[str] = []

    def solve_one(A: Array, y: Array, **options: Any) -> Result:
        system = System(A, reused=False, any_field=True)
        found = find(system, y, max_iter=max_iter, tol=tol, check_noise=True, **options)
        advice.append(found.advice)
        return found.result

    monitor, noise_var = (
        Monitor(max_iter, tol, callback, np.asarray, True),
        options.pop("noise_var"),
    )
    given = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    result, failed = solve_stack(As, ys, monitor, solve_one, noise_var, given)
    detail = f" in {len(failed)} of the stack's problems, starting with {failed[:10]}"
    return Solution(result, detail, [], next(filter(None, advice), ""))
