"""Estimate the power of z = Ax from y alone, and find what the channel hides: scale or sign.

z is taken for Gaussian with zero mean, so `Channel.denoise` at p = 0 gives all that is needed.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.channels.base import level
from oamp.channels.site import Observed

_MOST_SURVEYED = 1 << 12  # measurements looked at
_FLAT = 1e-3  # a log-likelihood with a smaller slope in the power's logarithm counts as flat
_DOUBLINGS = 5  # of the step that brackets the power, which then reaches a factor of e±63
# Signs through a known noise have a flat likelihood. They start from the power at which they
# explain this share of what they would without the noise.
_FIRST_EXPLAINED = 0.9


@dataclass(frozen=True)
class Survey:
    power: Array
    """E|z|² for each row, by maximum likelihood."""
    scaled: Array
    """For each row, whether the likelihood has such a maximum."""
    signs: bool
    """Whether the channel, as signs do, gives y the same law at every power of z."""
    scale_free: bool
    """Whether y is the same for any multiple of z, so that nothing can show the scale of x."""
    symmetric: bool
    """Whether z and −z give the same y, so that a run started at zero would stay there."""


def survey(observed: Observed, dtype: np.dtype) -> Survey:
    """Bracket the power at which the likelihood's slope changes sign, and then bisect."""
    if (size := observed.y.shape[1]) > _MOST_SURVEYED:
        chosen = np.random.default_rng(0).choice(size, _MOST_SURVEYED, replace=False)
        norms = None if observed.norms is None else observed.norms[chosen]
        observed = replace(observed, y=observed.y[:, chosen], norms=norms)
    y, unit = observed.y, observed.unit
    zero = np.zeros((len(y), y.shape[1] * (1 + observed.stacked)), np.result_type(dtype, float))
    guess = level(y) / unit

    def shares(log_power: Array | float) -> tuple[Array, Array]:
        """The share of z's power that y explains, and the likelihood's slope in the power."""
        power = guess * np.exp(log_power)
        with np.errstate(all="ignore"):
            mean, var, _ = observed.denoise(zero, power, observed.channel._first(y, power * unit))
            explained = row_mean(squared(mean)) / power
            return explained, explained + row_mean(var) / power - 1

    at = cache(shares)
    if not np.isfinite(at(0)[1]).all():
        raise ValueError(f"{type(observed.channel).__name__}.denoise gave NaN or infinity")
    signs = all((np.abs(at(log_power)[1]) < _FLAT).all() for log_power in (0, -9, 9))
    scale_free = signs and bool((at(-60)[0] >= _FIRST_EXPLAINED * at(60)[0]).all())

    def too_low(log_power: Array) -> Array:
        explained, slope = shares(log_power) if log_power.any() else at(0)
        return explained < _FIRST_EXPLAINED * at(60)[0] if signs else slope > 0

    near = np.zeros_like(guess)
    far, found = near, np.full(near.shape, scale_free)
    rising = too_low(near)
    for stride in 2.0 ** np.arange(_DOUBLINGS + 1):
        if found.all():
            break
        near, far = np.where(found, near, far), far + ~found * np.where(rising, stride, -stride)
        found |= too_low(far) != rising
    near, far = near * found, far * found
    while np.abs(far - near).max() > 0.1:
        middle = (near + far) / 2
        beyond = too_low(middle) != rising
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    power = guess * np.exp((near + far) / 2)
    if observed.channel._starts_at_power_of_y:  # but keep the likeliest power above rounding
        power, found = np.minimum(guess, power / np.finfo(dtype).eps ** 0.75), found | True
    return Survey(power, found, signs, scale_free, bool((at(0)[0] < 1e-12).all()))
