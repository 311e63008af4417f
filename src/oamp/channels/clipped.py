"""A sensor that saturates."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from oamp._types import Array
from oamp.channels.base import Parameters, refuse
from oamp.channels.noisy import Noisy, parts
from oamp.channels.normal import above, spread_in_cells

_ROUNDING = 1e-6  # y may have been kept in single precision, so this near a limit is at it


@dataclass(frozen=True)
class Clipped(Noisy):
    """y is z + n, held within ``low`` and ``high``. Either may be infinite.

    A limit that is not given is the extreme of y if that value repeats, and else infinite.
    """

    low: float | None = None
    high: float | None = None
    _ideal: ClassVar[dict[str, float]] = {"low": -math.inf, "high": math.inf}
    _by_parts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self._ideal:
            if (limit := getattr(self, name)) is not None:
                if not isinstance(limit, Real):
                    raise TypeError(f"{name} must be one real number, not {limit!r}")
                object.__setattr__(self, name, float(limit))
        low, high = self._limits
        if not low < high:
            raise ValueError(f"low must be below high, but they are {low:g} and {high:g}")

    @property
    def _limits(self) -> tuple[float, float]:
        return self._value("low").item(), self._value("high").item()

    def _read(self, y: Array, complex: bool) -> Array:
        y, (low, high) = super()._read(y, complex), self._limits
        values = parts(y)
        for limit in filter(math.isfinite, (low, high)):
            values = np.where(np.abs(values - limit) <= _ROUNDING * abs(limit), limit, values)
        outside = np.clip(values, low, high).view(y.dtype) != values.view(y.dtype)
        refuse(y, outside, f"Clipped gives values from {low:g} to {high:g}")
        return values.view(y.dtype)

    def _guess(self, y: Array, power: Array) -> Parameters:
        low, high = -_ceiling(-parts(y)), _ceiling(parts(y))
        if None in (self.low, self.high) and (low == high).any():
            raise ValueError("y has only one value, so Clipped must be told both its limits")
        return {"low": low, "high": high}

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        shift, spread = (y - p) / np.sqrt(var), np.zeros(p.shape)
        side = (y >= now["high"]).astype(np.int8) - (y <= now["low"])
        clipped = np.flatnonzero(side)
        side = side.ravel()[clipped]
        beyond, spread.ravel()[clipped] = above(side * shift.ravel()[clipped])
        shift.put(clipped, side * beyond)
        return shift, spread, {}

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        return np.clip(z, *self._limits)

    def _mean_spread(self, power: float, var: float, complex: bool) -> float:
        low, high = self._limits
        return spread_in_cells(np.array([-np.inf, high]), np.array([low, np.inf]), power, var)


def _ceiling(y: Array) -> Array:
    """The largest value of each row if it repeats, and else infinity."""
    top = y.max(axis=1, keepdims=True)
    return np.where(np.sum(y == top, axis=1, keepdims=True) > 1, top, np.inf)
