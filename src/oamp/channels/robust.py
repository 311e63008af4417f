"""Outliers and heavy-tailed noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oamp._checks import numeric
from oamp._types import Array
from oamp._vectors import half, squared
from oamp.channels.base import Parameters, level
from oamp.channels.noisy import Noisy
from oamp.channels.normal import normal_rule
from oamp.operators.convert import gaussian

_FIRST_SHARE = 0.1  # of all kinds of outlier together
_MOST_OUTLIERS = 0.7  # a learnt share leaves some measurements to show the noise


@dataclass(frozen=True)
class Robust(Noisy):
    """y = z + n, and with probability ``shares[k]`` also an outlier from N(0, ``variances[k]``).

    By default it learns two kinds of outlier, which serve for heavy tails too.
    """

    shares: float | Sequence[float] | None = None
    variances: float | Sequence[float] | None = None
    # Where A mixes little, z itself has heavy tails, and all of it could pass for outliers.
    _starts_at_power_of_y: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("shares", "variances"):
            if (value := getattr(self, name)) is not None:
                values = np.atleast_1d(numeric(value, name))
                if values.ndim != 1 or np.iscomplexobj(values) or values.min() < 0:
                    raise ValueError(f"{name} must be real and not negative, not {value!r}")
                object.__setattr__(self, name, tuple(values.tolist()))
        shares, variances = self._value("shares"), self._value("variances")
        if shares.sum() >= 1:
            raise ValueError(f"shares must add up to less than 1, not {shares.sum():g}")
        if self.shares and self.variances and shares.size != variances.size:
            raise ValueError(f"there are {shares.size} shares but {variances.size} variances")

    def _read(self, y: Array, complex: bool) -> Array:
        return y.astype(np.result_type(y, 1j)) if complex else y

    def _guess(self, y: Array, power: Array) -> Parameters:
        kinds = np.size(self.shares or self.variances or (0, 0))
        widest = np.maximum(10 * power, level(y) / _FIRST_SHARE)
        variances = widest * (power / widest) ** np.linspace(0, 1, kinds)[::-1]
        return {"shares": np.full_like(variances, _FIRST_SHARE / kinds), "variances": variances}

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        # A Gaussian mixture, whose kinds of outlier run along a new first axis. Under each, the
        # posterior mean is p plus a gain times y − p; for an inlier that gain is one.
        shares, variances = (now[name].T[..., None] for name in ("shares", "variances"))
        shift, h = (y - p) / np.sqrt(var), half(p)
        square, gains = squared(shift), var / (var + variances)
        log_odds = np.log(shares / (1 - shares.sum(axis=0)) + 1e-300) + h * np.log(gains)
        log_odds = log_odds + h * (1 - gains) * square
        top = np.maximum(log_odds.max(axis=0), 0)
        chances, inlier = np.exp(log_odds - top), np.exp(-top)
        total = inlier + chances.sum(axis=0)
        chances /= total
        weighted = chances * gains
        gain = inlier / total + weighted.sum(axis=0)
        gain_var = inlier / total * (1 - gain) ** 2 + (chances * (gains - gain) ** 2).sum(axis=0)

        counts = chances.sum(axis=-1, keepdims=True)
        shares = counts / np.maximum(y.shape[1], counts.sum(axis=0) / _MOST_OUTLIERS)
        # The EM step. A variance falls by half at most, since at zero its kind would be lost.
        excess = np.sum(chances * (square - 1) * var, axis=-1, keepdims=True)
        variances = np.maximum((excess + 1e-3 * variances) / (counts + 1e-3), variances / 2)
        better = {"shares": shares[..., 0].T, "variances": variances[..., 0].T}
        return gain * shift, 1 - gain + gain_var * square, better

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        shares, variances = self._law()
        sizes = rng.choice(np.sqrt(variances), z.shape, p=shares)
        return (z + sizes * gaussian(rng, z.shape, z.dtype)).astype(z.dtype)

    def _mean_spread(self, power: float, var: float, complex: bool) -> float:
        mean, known = 0.0, {name: self._value(name) for name in ("shares", "variances")}
        for share, extra in zip(*self._law(), strict=True):
            y, weights = normal_rule((var + extra) / (1 + complex), 0, var)
            if complex:  # then y is a radius
                y, weights = y + 0j, weights * np.abs(y) / (weights @ np.abs(y))
            spread = self._moments(y[None], 0 * y, np.array(var), known)[1]
            mean += share * np.sum(weights * spread)
        return float(mean)

    def _law(self) -> tuple[Array, Array]:
        """The shares and variances, with those of no outlier first."""
        if self.shares is None or self.variances is None:
            raise ValueError("Robust must be given its shares and variances, except to solve")
        return np.append(1 - np.sum(self.shares), self.shares), np.append(0, self.variances)
