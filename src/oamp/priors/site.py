"""A prior as one run holds it: the denoising half of an iteration."""

import numpy as np

from oamp._types import Array
from oamp._vectors import distance, row_mean
from oamp.message import Message, Posterior
from oamp.priors.base import Prior
from oamp.priors.evidence import as_law
from oamp.priors.mixture import Mixture, is_gaussian
from oamp.priors.posterior import mixture_posterior


class PriorSite:
    """The `Site` of a prior. This base holds a fixed one."""

    by_row: tuple[str, ...] = ()
    learns = False
    """Whether it changes its prior as it goes."""
    separable = True
    """Whether each entry is independent of the others."""
    resumed: tuple[Message, Array] | None = None
    """If the run starts from an earlier answer: that, and the power of y that it left."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self.bayesian = prior, prior.bayesian
        self.gaussian = is_gaussian(prior)

    @property
    def narrows(self) -> bool:
        """Whether rows that have ended may be dropped: only if this very class lists ``by_row``."""
        return "by_row" in vars(type(self))

    def start(self, power: Array) -> Message:
        """The mean and variance of x before any data, given a guess at its power."""
        if not self._prior._has_moments:
            return Message(np.zeros_like(power), power)
        mean = self._prior.mean
        spread = np.maximum(self._prior.power - abs(mean) ** 2, 1e-12 * power)
        return Message(np.full(power.shape, mean), spread)

    def __call__(self, given: Message) -> Posterior:
        r, tau = given.mean, given.var
        x, var = self.denoise(r, tau)
        mse = row_mean(var)
        slope = mse / tau if tau.shape[1] == 1 else row_mean(var / tau)
        if not self.bayesian:
            least = tau * np.maximum(slope / 2, 1 / r.shape[1])
            stein = distance(x, r) / r.shape[1] + tau * (2 * slope - 1)  # unbiased, but noisy
            mse = np.maximum(stein, least)
            var = np.broadcast_to(mse.astype(var.dtype), r.shape)
        return Posterior(x, var, slope, mse)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        return self._prior._denoise_rows(r, tau)

    def prior(self, row: int) -> Prior:
        return self._prior


class TruncatedSite(PriorSite):
    """The site of a given mixture, restricted to x ≥ 0."""

    by_row = ()

    def __init__(self, prior: Mixture) -> None:
        super().__init__(prior)
        self._law, self.gaussian = as_law(*prior._law), False

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        return mixture_posterior(r, tau, *self._law, positive=True)[:2]


class ScaledSite(PriorSite):
    """The site of a prior on x, applied to ``scales`` · x."""

    by_row = ("_site",)

    def __init__(self, site: PriorSite, scales: Array) -> None:
        self._site, self._scales, self.bayesian = site, scales, site.bayesian
        self.gaussian, self.separable = False, site.separable
        self.learns = site.learns

    @property
    def narrows(self) -> bool:
        return self._site.narrows

    def start(self, power: Array) -> Message:
        mean_square = np.mean(self._scales**2)
        first = self._site.start(power / mean_square)
        return Message(first.mean * self._scales, first.var * mean_square)

    def denoise(self, r: Array, tau: Array) -> tuple[Array, Array]:
        scales = self._scales.astype(r.real.dtype)
        x, var = self._site.denoise(r / scales, tau / self._scales**2)
        return x * scales, var * scales**2

    def prior(self, row: int) -> Prior:
        return self._site.prior(row)
