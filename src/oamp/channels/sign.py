"""One bit for each measurement."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from oamp._checks import variance
from oamp._types import Array
from oamp._vectors import row_mean
from oamp.channels.base import Parameters
from oamp.channels.noisy import Noisy, parts
from oamp.channels.normal import mills, normal_rule

_FIRST_FLIP = 0.05
_MOST_FLIPS = 0.45  # a learnt share stays below a half, where signs would say nothing for good


@dataclass(frozen=True)
class Sign(Noisy):
    """y = sign(z + n − ``threshold``), wrong with probability ``flip``.

    y may be ±1, 0 and 1, or booleans. Unless a threshold other than zero is given, signs do not
    show the scale of x. It is then the prior's, or else x has about unit power.
    """

    flip: float | None = None
    threshold: float | None = None
    _by_parts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flip is not None:
            object.__setattr__(self, "flip", variance(self.flip, "flip"))
            if self.flip >= 0.5:
                raise ValueError(f"flip must be below 0.5, but is {self.flip}")
        self._check_finite("threshold")

    @property
    def _intercept(self) -> str | None:
        return "threshold" if self.threshold is None else None

    def _read(self, y: Array, complex: bool) -> Array:
        values = parts(super()._read(y, complex))
        low, high = values.min(), values.max()
        paired = low == -high or (low, high) == (0, 1) or low == high
        if not (paired and ((values == low) | (values == high)).all()):
            found = np.unique(values)
            listed = ", ".join(f"{value:g}" for value in found[:5]) + ", ..." * (len(found) > 5)
            raise ValueError(
                "signs must be ±1, 0 and 1, or booleans, "
                f"but y has {len(found)} distinct values: {listed}"
            )
        return np.where(values > 0, 1.0, -1.0).view(np.result_type(y, float))

    def _guess(self, y: Array, power: Array) -> Parameters:
        rarer = (1 - np.abs(row_mean(parts(y)))) / 2  # a sign that must not pass for mere flips
        flip = np.minimum(_FIRST_FLIP, np.maximum(rarer, 1 / y.shape[1]) / 4)
        return {"flip": flip, "threshold": np.zeros_like(power)}

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        flip, threshold, width = now["flip"], now["threshold"], np.sqrt(var)
        t = y * (p - threshold) / width
        # The likelihood is flip + (1 − 2 flip) Φ(t). Its terms are taken over (1 − 2 flip) φ(t),
        # so that the inverse of their sum is the derivative of its logarithm.
        odds = flip / (1 - 2 * flip)
        by_chance = odds * (2 * np.pi) ** 0.5 * np.exp(np.minimum(t * t / 2, 450))
        by_signal = mills(t)
        derivative = 1 / (by_chance + by_signal)
        flipped = np.clip(row_mean((by_chance - odds * by_signal) * derivative), 0, _MOST_FLIPS)
        shift, score = y * derivative, y * derivative / width
        step = row_mean(score) / np.maximum(row_mean(score * score), 1e-300)  # Fisher scoring
        most = row_mean(width)
        better = {"flip": flipped, "threshold": threshold - np.clip(step, -most, most)}
        return shift, np.maximum(1 - derivative * (derivative + t), 0), better

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        flipped = rng.random(z.shape) < (self.flip or 0)
        return np.where((z >= (self.threshold or 0)) != flipped, 1, -1).astype(z.dtype)

    def _mean_spread(self, power: float, var: float, complex: bool) -> float:
        known = {name: self._value(name) for name in ("flip", "threshold")}
        flip, threshold = known["flip"].item(), known["threshold"].item()
        (p, weights), y = normal_rule(power, threshold, var), np.array([[1.0], [-1.0]])
        spread = self._moments(y, p[None], np.full((1, 1), var), known)[1]
        chances = flip + (1 - 2 * flip) * ndtr(y * (p - threshold) / var**0.5)
        return float(np.sum(weights * chances * spread))
