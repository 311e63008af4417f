"""The channel interface."""

from typing import ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array, Seed
from oamp._vectors import row_mean, squared
from oamp.operators.convert import gaussian

Parameters: TypeAlias = dict[str, Array]
"""Values for a channel's fields within a run, each with a row for each problem of the batch."""

_SAMPLES = 1 << 16  # enough for an expectation to about 0.02 dB


class Channel:
    """The law of each measurement y given its entry z of Ax.

    A subclass defines `denoise`, which is all that the solver needs. With `sample` too it gets
    state evolution.
    """

    _starts_at_power_of_y: ClassVar[bool] = False
    """Whether z's power is first taken to be y's, and not its maximum-likelihood estimate."""

    def denoise(self, y: Array, p: Array, var: ArrayLike) -> tuple[Array, Array]:
        """The mean and variance of z given y, if beforehand z ~ N(p, var), entry by entry.

        If p is complex, z is circular about it. ``var`` is one number, or one for each entry.
        """
        raise NotImplementedError(f"{type(self).__name__} must define denoise(y, p, var)")

    def sample(self, z: Array, rng: Seed = None) -> Array:
        """Draw y for each entry of z."""
        raise NotImplementedError(
            f"{type(self).__name__} must define sample(z, rng) for its error to be predicted"
        )

    # The rest is for the solver. It works on (K, M) batches, with one problem to a row.

    @property
    def _intercept(self) -> str | None:
        """The parameter, if any, that shifts z and is learnt only on evidence that it is not 0."""
        return None

    @property
    def _counts_photons(self) -> bool:
        """Whether y counts with mean z: of very uneven precision, on a background of 0 or more."""
        return False

    def _read(self, y: Array, complex: bool) -> Array:
        """y in the form that `_update` takes, or an error if no such z could have given it."""
        return y

    def _first(self, y: Array, power: Array) -> Parameters:
        """The first values of the parameters that are learnt, for z of this mean square."""
        return {}

    def _update(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        """`denoise` under the parameters ``now``, and better values for them."""
        mean, spread = np.empty_like(p), np.empty(p.shape)
        for k, level in enumerate(var):
            found = self.denoise(y[k].copy(), p[k].copy(), level if level.size > 1 else level[0])
            if len(found) != 2 or np.shape(found[0]) != p[k].shape:
                raise ValueError(
                    f"{type(self).__name__}.denoise must return a mean of p's shape, and a variance"
                )
            mean[k], spread[k] = found
        return mean, spread, now

    def _learnt(self, now: Parameters, row: int) -> Self:
        """This channel with one row's learnt parameters filled in."""
        return self

    def _with_noise(self, noise_var: float) -> Self:
        """This channel with the variance that the caller gave to `solve`."""
        if noise_var:
            raise ValueError(
                f"noise_var does not apply to {type(self).__name__}: a channel of your own "
                "includes its noise"
            )
        return self

    def _mmse(self, power: float, var: float, complex: bool) -> float:
        """The mean variance from `denoise`, when z has this power and ``var`` is p's error."""
        rng, dtype = np.random.default_rng(0), np.complex128 if complex else np.float64
        p = (power - var) ** 0.5 * gaussian(rng, _SAMPLES, dtype)
        y = self.sample(p + var**0.5 * gaussian(rng, _SAMPLES, dtype), rng)
        return float(np.mean(self.denoise(y, p, var)[1]))


def as_channel(channel: object, noise_var: float | None = None) -> Channel:
    """The caller's channel, with the caller's ``noise_var`` if there is one."""
    if not isinstance(channel, Channel):
        raise TypeError(
            f"a channel must be an instance such as oamp.channels.Sign(), not {channel!r}"
        )
    if type(channel).denoise is Channel.denoise:
        raise TypeError(f"{type(channel).__name__} must define denoise(y, p, var)")
    return channel if noise_var is None else channel._with_noise(noise_var)


def level(y: Array) -> Array:
    """The mean of |y|² in each row, or one where that is zero."""
    mean_square = row_mean(squared(y))
    return np.where(mean_square > 0, mean_square, 1.0)


def refuse(y: Array, wrong: Array, why: str) -> None:
    """Raise an error that points at the first wrong entry of a batch, if there is one."""
    if wrong.any():
        row, index = np.argwhere(wrong)[0]
        where = f"{index}, {row}" if len(y) > 1 else index
        raise ValueError(
            f"{why}, but y[{where}] is {y[row, index]:g} ({wrong.sum()} of {y.size} entries)"
        )
