"""A channel as one run holds it."""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import distance, inner, row_mean, row_sum, squared
from oamp.channels.base import Channel, Parameters
from oamp.message import Message, Posterior
from oamp.operators.derived import apart, together

FIRST_OVERLAP = 0.01
"""The share of x's power in a random start, where the start at zero is a fixed point."""

_SHARPEST = 0.01  # a smaller slope would magnify the linear step's own inaccuracy in p
_VAGUE = 0.1  # a p whose error is above this share of z's power has yet to find its way
_VAGUEST = 1000  # a message says nothing once its variance is this many times the power of z


def bounded(slope: Numbers, error: Numbers) -> Array:
    """A slope that gives a usable message, when p's ``error`` is this share of z's power."""
    return np.clip(slope, _SHARPEST, _VAGUEST / (_VAGUEST + error))


@dataclass(frozen=True, eq=False)
class Observed:
    """A batch of y with its channel, and how the z of a run stands to the channel's."""

    channel: Channel
    y: Array
    norms: Array | None = None
    """The channel's z is the run's times these: the norms taken out of A's rows."""
    stacked: bool = False
    """Whether the run holds a complex z as its real parts and then its imaginary ones."""
    learns_intercept: bool = False
    """Whether a run learns the channel's threshold or background, or holds it at zero."""

    @property
    def unit(self) -> float:
        """The power of the channel's z, for a run's z of unit power."""
        return (1 + self.stacked) * (1.0 if self.norms is None else float(np.mean(self.norms**2)))

    def denoise(self, p: Array, var: Array, now: Parameters) -> tuple[Array, Array, Parameters]:
        """`Channel._update` in the run's terms."""
        norms, dtype = self.norms, p.dtype
        p = p.astype(np.result_type(p, float), copy=False)
        if self.stacked:
            p, var = together(p), 2 * var if var.shape[1] == 1 else np.add(*np.split(var, 2, 1))
        if norms is None:
            mean, spread, better = self.channel._update(self.y, p, var, now)
        else:
            mean, spread, better = self.channel._update(self.y, p * norms, var * norms**2, now)
            mean, spread = mean / norms, spread / norms**2
        if self.stacked:
            mean, spread = apart(mean), np.tile(spread / 2, 2)
        return mean.astype(dtype, copy=False), spread, better


class ChannelSite:
    """The `Site` of a channel, for z of about this ``power``. It learns the ``parameters``."""

    def __init__(self, observed: Observed, power: Array) -> None:
        self._observed, self._power = observed, power
        self.parameters = observed.channel._first(observed.y, power * observed.unit)

    def __call__(self, given: Message) -> Posterior:
        now = self.parameters
        mean, spread, better = self._observed.denoise(given.mean, given.var, now)
        held = None if self._observed.learns_intercept else self._observed.channel._intercept
        self.parameters = {
            name: now[name] if name == held else np.where(np.isnan(value), now[name], value)
            for name, value in better.items()
        }
        mse, tau = row_mean(spread), row_mean(given.var)
        # If p's error is as stated, y moves it by what it takes off the variance. Where it moves
        # a vague p much further, a slope near one would blow that up into a message of pure noise.
        moved = distance(mean, given.mean) / (mean.shape[1] * tau)
        most = np.where(tau > _VAGUE * self._power, np.maximum(1 - moved / 2, 0.5), 1)
        slope = np.minimum(mse / tau, most)
        if given.var.shape[1] > 1:
            spread = np.maximum(spread, _SHARPEST**2 * given.var)
        post = Posterior(mean, spread, bounded(slope, tau / self._power), mse)
        self._last = given, post
        return post

    @property
    def noise_var(self) -> Array:
        """Of the channel's Gaussian noise, if it has any."""
        given = getattr(self._observed.channel, "noise_var", None)
        return self.parameters.get("noise_var", np.full_like(self._power, given or 0))

    def channel(self, row: int) -> Channel:
        """The channel, with what has been learnt of it."""
        return self._observed.channel._learnt(self.parameters, row)

    def precisions(self, row: int) -> Array:
        """What y added to the precision of each entry of the last p."""
        given, post = self._last
        tau = given.var[row]
        return np.maximum(1 / np.maximum(post.var[row], _SHARPEST**2 * tau) - 1 / tau, 0)

    def scale(self) -> tuple[Array, Array, Array]:
        """What y says of the logarithm of the last p's scale.

        That is the log-likelihood's slope, its curvature, and the curvature that the run takes
        it to have. With one variance for all of z that is far too high if only small entries are
        measured finely, as under clipping.
        """
        given, post = self._last
        p, precision = given.mean, (2 if given.mean.dtype.kind == "c" else 1) / given.var
        square = squared(p) * precision
        slope = inner(p * precision, post.mean - p)
        curvature = np.maximum(row_sum(square * (1 - post.var / given.var)), 0)
        by_entry = given.var.shape[1] > 1
        return slope, curvature, curvature if by_entry else row_sum(square) * (1 - post.slope)
