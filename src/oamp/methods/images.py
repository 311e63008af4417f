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

# The default tolerance on ‖Δx‖ / ‖x‖ is this share of the estimated relative error, kept within
# this range, since the denoiser works in single precision.
_STEP_OVER_ERROR, _IMAGE_TOLERANCES = 0.07, (1e-4, 3e-3)
# A run in a limit cycle has settled too. Over this many iterations x then drifts by less than a
# share of what steps at the tolerance would add up to in a line, or a share of its estimated error.
_DRIFT_WINDOW, _DRIFT_OVER_STEPS, _DRIFT_OVER_ERROR = 10, 0.7, 0.2
# A run has diverged once its error is this many times its least, plus this share of x's power.
_DIVERGED_GROWTH, _DIVERGED_SHARE = 100, 0.01
_OSCILLATING_COSINE = -0.3  # between successive updates; chance does not give one so negative
_BACKTRACK, _LEAST_STEP_SIZE = 0.7, 0.1  # each oscillation multiplies the step size by the first
_STEPS_WITHOUT_MOMENTUM = 2  # the first steps are too large to repeat


class Momentum:
    """Polyak's heavy ball: a step is ``share`` of the update, plus ``carried`` of the last step.

    Structured images make a few directions overshoot, so that the update reverses from one
    iteration to the next. Each reversal resets the momentum and lowers ``step_size``.
    """

    def __init__(self, share: float = 0.4, carried: float = 0.5) -> None:
        self._share, self._carried, self.step_size = share, carried, 1.0
        self._steps = 0
        self._step: Array | float = 0.0
        self._update: Array | None = None

    def __call__(self, old: Message, given: Message, post: Posterior) -> Message:
        new = extrinsic(given.mean, post.mean, post.slope)
        update, last = new - old.mean, self._update
        if last is not None and _reverses(update, last):
            self.step_size, self._step = max(_BACKTRACK * self.step_size, _LEAST_STEP_SIZE), 0.0
        self._steps += 1
        carried = self._carried if self._steps > _STEPS_WITHOUT_MOMENTUM else 0
        self._step = self.step_size * self._share * update + carried * self._step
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


class _ImageStop:
    """The `StoppingRule` for an image: two small steps in a row, or a limit cycle.

    The image is the only row of its batch. Before the run may end, or once half its iterations are
    spent, the model is asked to use any measurements that it held out.
    """

    def __init__(self, model: ImageModel, monitor: Monitor) -> None:
        self._model, self._tol, self._halfway = model, monitor.tol, monitor.budget // 2
        self._steps, self._small_steps = -1, 0

    def ceiling(self, least_risk: Array) -> Array:
        return _DIVERGED_GROWTH * least_risk + _DIVERGED_SHARE * self._power

    def settled(
        self, estimate: Estimate, moved: Array, change: Array
    ) -> Iterator[tuple[Array, Estimate]]:
        x, step_size, tol = estimate.x, self._model.update.step_size, self._tol
        size, error = max(energy(x).item() ** 0.5, 1e-30), (estimate.mse.item() * x.size) ** 0.5
        self._steps += 1
        if not self._steps:
            self._window_start, self._power = x, size**2 / x.size
            return
        if tol is None:
            tol = float(np.clip(_STEP_OVER_ERROR * error / size, *_IMAGE_TOLERANCES))
        self._small_steps = self._small_steps + 1 if change.item() < step_size * tol else 0
        if self._tol is None and self._steps % _DRIFT_WINDOW == 0:
            drift = distance(x, self._window_start).item() ** 0.5
            in_a_line = _DRIFT_WINDOW * tol * size
            if drift < step_size * max(_DRIFT_OVER_STEPS * in_a_line, _DRIFT_OVER_ERROR * error):
                self._small_steps = 2
            self._window_start = x
        if (self._small_steps or self._steps >= self._halfway) and self._model.release():
            self._small_steps = 0
        if self._small_steps == 2:
            yield np.ones((1, 1), bool), estimate


class _LazyPosterior:
    """A `Posterior` that is computed when it is read, as that of the last iteration never is."""

    def __init__(self, site: Site, given: Message) -> None:
        self._posterior = cache(partial(site, given))

    def __getattr__(self, name: str) -> Array:
        return getattr(self._posterior(), name)


def run_image(model: ImageModel, monitor: Monitor, unit: float) -> tuple[Estimate, Status]:
    """Run a model to its end. The monitor is shown variances times ``unit``."""

    def estimates() -> Iterator[Estimate]:
        site: Any = partial(_LazyPosterior, model.prior)
        for fit, _ in iterate(model.linear, site, model.update, model.s, model.z):
            assert fit.x is not None
            x, mse, slope = fit.x.reshape(1, -1), fit.risk, np.zeros((1, 1))
            yield Estimate(fit.r.mean, fit.r.var, x, mse, mse, slope, fit.noise_var, mse)

    def report(estimate: Estimate, change: Array) -> None:
        monitor.record(lambda: estimate.x, estimate.mse * unit, change)

    ((_, last, status),) = run(estimates(), _ImageStop(model, monitor), monitor, report)
    return last, status


def _reverses(a: Array, b: Array) -> bool:
    across, first, second = (float(np.vdot(*pair).real) for pair in ((a, b), (a, a), (b, b)))
    return across < _OSCILLATING_COSINE * (first * second) ** 0.5
