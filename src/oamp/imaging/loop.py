"""The damped OAMP iteration that images and MRI share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from oamp._checks import count, variance
from oamp.result import Array, Result, Status, Step

_SETTLED = 0.07  # by default, stop once a step is this small a part of the estimated error
_WINDOW = 10
_TOLERANCES = (1e-4, 3e-3)  # but within this range; the denoiser works in single precision


class Model(Protocol):
    """The two halves of an iteration. Both may work in any orthonormal basis, at any scale."""

    damping: float
    momentum: float

    def linear(self, s: Array) -> tuple[Array, float]:
        """Combine s with the measurements. Return the estimate and its error per entry."""

    def denoise(self) -> Array:
        """Denoise what ``linear`` last learnt, and return the divergence-free s."""

    def release(self) -> bool:
        """Start using any measurements that were held out, and say whether there were some."""


def iterate(
    model: Model,
    s: Array,
    *,
    present: Callable[[Array], Array],
    units: Any,
    max_iter: int,
    tol: float | None,
    callback: Callable[[Step], Any] | None,
) -> Result:
    """Alternate the model's halves from ``s``. The caller fills in the prior and the noise.

    ``present`` turns an estimate into the caller's x, and ``units`` a variance into each pixel's.
    Structured images make a few directions overshoot. They show as updates that reverse from
    one iteration to the next, and the damping is tightened until they stop.
    """
    max_iter = count(max_iter, "max_iter")
    tol = None if tol is None else variance(tol, "tol")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    x, mse = best = model.linear(s)
    history: list[Step] = []
    status = Status.MAX_ITER
    step = previous = np.zeros_like(s)
    calm, slowing, landmark = 0, 1.0, x
    for iteration in range(1, max_iter + 1):
        update = model.denoise() - s
        if np.vdot(update, previous).real < -0.3 * _norm(update) * _norm(previous):
            slowing, step = max(0.7 * slowing, 0.1), 0 * step
        step = slowing * model.damping * update + (model.momentum if iteration > 2 else 0) * step
        previous = update
        s = s + step
        before, (x, mse) = x, model.linear(s)

        if not mse <= 100 * best[1] + 0.01 * _norm(best[0]) ** 2 / x.size:
            status, (x, mse) = Status.DIVERGED, best
            break
        if mse < best[1]:
            best = x, mse
        size = max(_norm(x), 1e-30)
        change = _norm(x - before) / size
        history.append(Step(iteration, mse * float(np.mean(units)), change))
        try:
            if callback is not None:
                callback(replace(history[-1], x=present(x)))
        except StopIteration:
            status = Status.STOPPED
            break
        error = (mse * x.size) ** 0.5
        goal = np.clip(_SETTLED * error / size, *_TOLERANCES) if tol is None else tol
        calm = calm + 1 if change < slowing * goal else 0
        if tol is None and iteration % _WINDOW == 0:  # an estimate that only circles has settled
            if _norm(x - landmark) < slowing * max(0.7 * _WINDOW * goal * size, 0.2 * error):
                calm = 2
            landmark = x
        if (calm or iteration >= max_iter // 2) and model.release():
            x, mse = model.linear(s)
            calm = 0
        if calm == 2:
            status = Status.CONVERGED
            break
    x = present(x)
    var, mse = np.broadcast_to(mse * units, x.shape), mse * float(np.mean(units))
    return Result(x, var, mse, None, None, len(history), status, tuple(history))


def _norm(x: Array) -> float:
    return float(np.vdot(x, x).real) ** 0.5
