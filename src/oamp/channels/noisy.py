"""What the built-in channels share: Gaussian noise on z, before the channel proper."""

import math
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric, variance
from oamp._types import Array, Seed
from oamp._vectors import row_mean, squared
from oamp.channels.base import Channel, Parameters, refuse
from oamp.operators.convert import gaussian

_FIRST_NOISE = 0.01  # as a share of the power of z
_MOST_NOISE_STEP = 2.0  # the factor by which a learnt noise variance may move in an iteration
_LEAST_NOISE = 1e-3  # as a share of p's variance: less is not identified, and is slow to regrow


@dataclass(frozen=True)
class Noisy(Channel):
    """y is drawn from z + n, with E|n|² = ``noise_var``.

    The solver learns each field that is None. Outside a run, as in `sample`, such a field takes
    its value in ``_ideal``, or else zero.
    """

    noise_var: float | None = field(default=None, kw_only=True)
    _ideal: ClassVar[dict[str, float]] = {}
    _by_parts: ClassVar[bool] = False
    """Whether it acts on the real and imaginary parts of a complex z alike."""

    def __post_init__(self) -> None:
        if self.noise_var is not None:
            object.__setattr__(self, "noise_var", variance(self.noise_var, "noise_var"))

    def _check_finite(self, name: str) -> None:
        """Keep a field as a float, if it is given."""
        if (value := getattr(self, name)) is not None:
            if not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be one finite real number, not {value!r}")
            object.__setattr__(self, name, float(value))

    def _moments(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        """The posterior mean and variance of (z + n − p) / √var, and better parameters."""
        raise NotImplementedError

    def _emit(self, z: Array, rng: np.random.Generator) -> Array:
        """y, from a z that has its noise."""
        raise NotImplementedError

    def _guess(self, y: Array, power: Array) -> Parameters:
        """First values for the fields that can be learnt, other than ``noise_var``."""
        return {}

    def _mean_spread(self, power: float, var: float, complex: bool) -> float | None:
        """The mean variance from `_moments` by quadrature, for p of this power and error."""
        return None

    def denoise(self, y: Array, p: Array, var: ArrayLike) -> tuple[Array, Array]:
        y, p, var = np.broadcast_arrays(numeric(y, "y"), numeric(p, "p"), numeric(var, "var"))
        if not var.min() > 0:
            raise ValueError("var must be above 0 to denoise")
        rows = (a.astype(np.result_type(a, float)).reshape(1, -1) for a in (y, p, var))
        seen, centre, width = rows
        seen = self._read(seen, np.iscomplexobj(p))
        mean, spread, _ = self._update(seen, centre.astype(np.result_type(seen, centre)), width, {})
        return mean.reshape(p.shape), spread.reshape(p.shape)

    def sample(self, z: Array, rng: Seed = None) -> Array:
        z, rng = numeric(z, "z"), np.random.default_rng(rng)
        if self.noise_var:
            z = z + self.noise_var**0.5 * gaussian(rng, z.shape, z.dtype)
        if self._by_parts and np.iscomplexobj(z):
            return self._emit(z.real, rng) + 1j * self._emit(z.imag, rng)
        return self._emit(z, rng)

    def _value(self, name: str) -> Array:
        """A field as a row of numbers, outside a run."""
        value = getattr(self, name)
        return np.array(self._ideal.get(name, 0.0) if value is None else value, float, ndmin=2)

    def _read(self, y: Array, complex: bool) -> Array:
        name = type(self).__name__
        if not self._by_parts:
            refuse(y, y.imag != 0, f"{name} gives real numbers")
            return y.real
        if complex and not np.iscomplexobj(y):
            raise ValueError(
                f"Ax is complex, so {name} acts on both its parts, and y must be complex too"
            )
        return y

    def _first(self, y: Array, power: Array) -> Parameters:
        guesses = {"noise_var": _FIRST_NOISE * power} | self._guess(y, power)
        return {name: guess for name, guess in guesses.items() if getattr(self, name) is None}

    def _update(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        names = (part.name for part in fields(self) if part.metadata.get("numeric", True))
        values = {name: self._value(name) for name in names} | now
        noise = values["noise_var"]
        total = var + noise
        if self._by_parts and np.iscomplexobj(p):
            half = (total if total.shape[1] == 1 else total.repeat(2, axis=1)) / 2
            shift, spread, better = self._moments(parts(y), parts(p), half, values)
            shift, spread = shift.view(p.dtype) * 0.5**0.5, (spread[:, ::2] + spread[:, 1::2]) / 2
        else:
            shift, spread, better = self._moments(y, p, total, values)
        if "noise_var" in now:
            # Expectation-maximisation stalls here, so take half a step of Fisher scoring.
            score = (squared(shift) + spread - 1) / total
            step = row_mean(score) / np.maximum(row_mean(score * score), 1e-300)
            moved = np.clip(noise + step, noise / _MOST_NOISE_STEP, noise * _MOST_NOISE_STEP)
            better["noise_var"] = np.maximum(moved, _LEAST_NOISE * var.min(axis=1, keepdims=True))
        share = var / total
        return (
            p + share * np.sqrt(total) * shift,
            share * (noise + var * spread),
            {name: better.get(name, value) for name, value in now.items()},
        )

    def _learnt(self, now: Parameters, row: int) -> Self:
        values = {name: value[row].squeeze().tolist() for name, value in now.items()}
        return replace(self, **values) if values else self

    def _with_noise(self, noise_var: float) -> Self:
        if self.noise_var not in (None, noise_var):
            raise ValueError(f"noise_var is {noise_var:g}, but the channel's is {self.noise_var:g}")
        return replace(self, noise_var=noise_var)

    def _mmse(self, power: float, var: float, complex: bool) -> float:
        noise = self.noise_var or 0.0
        total, halves = var + noise, 1 + (complex and self._by_parts)
        spread = self._mean_spread((power - var) / halves, total / halves, complex)
        if spread is None:
            return super()._mmse(power, var, complex)
        return var / total * (noise + var * spread)


def parts(values: Array) -> Array:
    """A complex batch as real and imaginary parts in turn; a real one as it is."""
    return np.ascontiguousarray(values).view(values.real.dtype)
