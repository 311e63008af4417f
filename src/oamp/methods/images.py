"""The update and the stopping rule that images and MRI share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from oamp._types import Array
from oamp._vectors import distance, energy
from oamp.message import Linear, Message, Posterior, Site, extrinsic
from oamp.methods.estimate import Estimate
from oamp.methods.loop import iterate
from oamp.methods.run import Monitor, run
from oamp.status import Status

_SETTLED = 0.07  # by default, stop once a step is this small a part of the estimated error
_TOLERANCES = (1e-4, 3e-3)  # but within this range; the denoiser works in single precision
# A run that only circles has settled too: over a window of iterations it drifts by less than
# this part of what settled steps in one direction would add up to, or of the estimated error.
_WINDOW, _STRAIGHT, _DRIFT = 10, 0.7, 0.2
# It has blown up once its error is this many times its least, plus this part of the image's power.
_GROWTH, _RUINED = 100, 0.01
_REVERSED = -0.3  # a cosine between successive updates that chance does not give
_BRAKE, _SLOWEST = 0.7, 0.1  # each reversal slows the update by this, but it must not stall
_RUN_UP = 2  # the first steps are too large to carry on


class Momentum:
    """Damping with heavy-ball momentum: ``share`` of each update, ``carried`` of the last step.

    Structured images make a few directions overshoot. They show as updates that reverse from
    one iteration to the next, and ``slowing`` is tightened until they stop.
    """

    def __init__(self, share: float = 0.4, carried: float = 0.5) -> None:
        self._share, self._carried, self.slowing = share, carried, 1.0
        self._steps = 0
        self._step: Array | float = 0.0
        self._update: Array | None = None

    def __call__(self, old: Message, given: Message, post: Posterior) -> Message:
        new = extrinsic(given.mean, post.mean, post.slope)
        update, last = new - old.mean, self._update
        if last is not None and _dot(update, last) < _REVERSED * _norm(update) * _norm(last):
            self.slowing, self._step = max(_BRAKE * self.slowing, _SLOWEST), 0.0
        self._steps += 1
        carried = self._carried if self._steps > _RUN_UP else 0
        self._step = self.slowing * self._share * update + carried * self._step
        self._update = update
        return Message(old.mean + self._step, self._variance(old, new, given, post))

    def _variance(self, old: Message, new: Array, given: Message, post: Posterior) -> Array:
        """The error of the ``new`` mean. A coloured step measures it for itself."""
        return old.var


@dataclass
class ImageModel:
    """The parts of one reconstruction. They may work in any orthonormal basis, at any scale.

    The linear step gives the estimate as ``Fit.x``, and its error per entry as ``Fit.risk``.
    """

    linear: Linear
    prior: Site
    update: Momentum
    s: Message
    z: Message
    release: Callable[[], bool] = bool
    """Starts using any measurements that were held out, and says whether there were some."""


class _Calming:
    """The `StoppingRule` for an image, which is one row of a batch."""

    def __init__(self, model: ImageModel, monitor: Monitor) -> None:
        self._model, self._tol, self._halfway = model, monitor.tol, monitor.budget // 2
        self._steps, self._calm = -1, 0

    def ceiling(self, least_risk: Array) -> Array:
        return _GROWTH * least_risk + _RUINED * self._power

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        x, slowing, goal = estimate.x, self._model.update.slowing, self._tol
        size, error = max(energy(x).item() ** 0.5, 1e-30), (estimate.mse.item() * x.size) ** 0.5
        self._steps += 1
        if not self._steps:
            self._landmark, self._power = x, size**2 / x.size
            return
        if goal is None:
            goal = float(np.clip(_SETTLED * error / size, *_TOLERANCES))
        self._calm = self._calm + 1 if change.item() < slowing * goal else 0
        if self._tol is None and self._steps % _WINDOW == 0:
            drift = distance(x, self._landmark).item() ** 0.5
            if drift < slowing * max(_STRAIGHT * _WINDOW * goal * size, _DRIFT * error):
                self._calm = 2
            self._landmark = x
        if (self._calm or self._steps >= self._halfway) and self._model.release():
            self._calm = 0
        if self._calm == 2:
            yield np.ones((1, 1), bool), estimate


class _Deferred:
    """A `Posterior` that is computed when it is read, as that of the last iteration never is."""

    def __init__(self, site: Site, given: Message) -> None:
        self._posterior = cache(partial(site, given))

    def __getattr__(self, name: str) -> Array:
        return getattr(self._posterior(), name)


def run_image(model: ImageModel, monitor: Monitor, unit: float) -> tuple[Estimate, Status]:
    """Run a model to its end. The monitor is shown variances times ``unit``."""

    def estimates() -> Iterator[Estimate]:
        site: Any = partial(_Deferred, model.prior)
        for fit, _ in iterate(model.linear, site, model.update, model.s, model.z):
            assert fit.x is not None
            x, mse, slope = fit.x.reshape(1, -1), fit.risk, np.zeros((1, 1))
            yield Estimate(fit.r.mean, fit.r.var, x, mse, mse, slope, fit.noise_var, mse)

    def report(estimate: Estimate, change: Array) -> None:
        monitor.record(lambda: estimate.x, estimate.mse * unit, change)

    ((_, last, status),) = run(estimates(), _Calming(model, monitor), monitor, report)
    return last, status


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def _norm(x: Array) -> float:
    return _dot(x, x) ** 0.5
