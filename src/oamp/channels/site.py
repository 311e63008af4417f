"""A channel within one run: the denoiser of z = Ax.

Its input is p, the prediction of each entry of z from all the other measurements. Its slope is the
mean derivative of its output in p, which for a posterior mean is the ratio of the two variances.
"""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import distance, inner, row_mean, row_sum, squared
from oamp.channels.base import Channel, Parameters
from oamp.message import Message, Posterior
from oamp.operators.derived import apart, together

FIRST_OVERLAP = 0.01
"""The share of x's power in a random start, where the start at zero is a fixed point."""

_LEAST_SLOPE = 0.01  # a smaller one would magnify the linear step's own inaccuracy in p
_EARLY_ERROR = 0.1  # while p's error is above this share of z's power, it may be far understated
_WIDEST_MESSAGE = 1000  # a message's variance over z's power, beyond which it says nothing


def bounded(slope: Numbers, error: Numbers) -> Array:
    """The slope, held where the extrinsic message has a variance that is neither 0 nor infinite.

    ``error`` is p's variance over the power of z.
    """
    return np.clip(slope, _LEAST_SLOPE, _WIDEST_MESSAGE / (_WIDEST_MESSAGE + error))


@dataclass(frozen=True, eq=False)
class Observed:
    """A batch of y with its channel, and the map from the solver's z to the channel's."""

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
        # If p's variance is right, the mean moves by (1 − slope) of it, in mean square. Early on it
        # may move much further. The extrinsic message divides that move by 1 − slope, so the slope
        # is lowered to match.
        moved = distance(mean, given.mean) / (mean.shape[1] * tau)
        most = np.where(tau > _EARLY_ERROR * self._power, np.maximum(1 - moved / 2, 0.5), 1)
        slope = np.minimum(mse / tau, most)
        if given.var.shape[1] > 1:
            spread = np.maximum(spread, _LEAST_SLOPE**2 * given.var)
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
        return np.maximum(1 / np.maximum(post.var[row], _LEAST_SLOPE**2 * tau) - 1 / tau, 0)

    def scale(self) -> tuple[Array, Array, Array]:
        """What y says of the logarithm of the last p's scale.

        That is the score, the Fisher information, and the information that the run's messages
        imply. With one variance for all of z, the last is far too high if only small entries are
        measured finely, as under clipping.
        """
        given, post = self._last
        p, precision = given.mean, (2 if given.mean.dtype.kind == "c" else 1) / given.var
        square = squared(p) * precision
        slope = inner(p * precision, post.mean - p)
        curvature = np.maximum(row_sum(square * (1 - post.var / given.var)), 0)
        by_entry = given.var.shape[1] > 1
        return slope, curvature, curvature if by_entry else row_sum(square) * (1 - post.slope)
