"""A batch of measurements to explain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import as_column, energy, larger, plain
from oamp.linear.system import System
from oamp.message import Message
from oamp.operators.convert import gaussian

_SINGLE_RANGE = 1e7  # within which the products of variances stay in single precision's range


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Ax + n for each row of y, with the noise variance if it is known."""

    system: System
    y: Array
    noise_var: float | None
    eps: float
    """The relative rounding error of the data."""
    unexplained: Array | None = None
    """What an earlier run left of each row's power, if the next starts from its answer."""
    by_row = ("y", "unexplained")

    @cached_property
    def level(self) -> Array:
        """The mean of |y|², or a stand-in for it where y is zero."""
        level = energy(self.y) / self.y.shape[1]
        return np.where(level > 0, level, self.noise_var or self.system.gain)

    @cached_property
    def power(self) -> Array:
        """The mean of |x|² that would account for all of y."""
        m, n = self.system.shape
        return self.level * (m / n / self.system.gain)

    @cached_property
    def least_noise(self) -> Array:
        return self.level * (4 * self.eps) ** 2

    @cached_property
    def least_var(self) -> Array:
        return self.power * self.eps**2

    @cached_property
    def measured(self) -> Message:
        """What y says of Ax. An unknown noise variance is first guessed, 20 dB down."""
        if self.noise_var is None:
            return Message(
                self.y, (self.level if self.unexplained is None else self.unexplained) / 100
            )
        return Message(self.y, np.maximum(self.noise_var, self.least_noise))

    def first_guess(self, start: Callable[[Array], Message]) -> Message:
        """A site's first message about x, as a whole batch."""
        first, s = start(self.power), np.empty((len(self.y), self.system.shape[1]), self.y.dtype)
        s[:] = first.mean
        return Message(s, np.maximum(first.var, self.least_var))

    def noise_beside(self, level: Array, v: Array, z: Message) -> Array:
        """The noise variance: if unknown, what an error v in x leaves of a residual's level."""
        if self.noise_var is not None:
            return z.var
        (m, n), level = self.system.shape, plain(level)
        return as_column(larger(level - plain(v) * (self.system.gain * n / m), level / m))

    def residual(self, s: Array, z: Message) -> Array:
        return z.mean - self.system.A.forward(s).astype(self.y.dtype, copy=False)


def check_rows(shape: tuple[int, int], y: Array) -> None:
    m, n = shape
    if y.ndim not in (1, 2):
        raise ValueError(f"y must have shape (M,) or (M, K), not {y.shape}")
    if len(y) != m:
        hint = "; is y transposed?" if y.shape[-1] == m else "; is A transposed?" * (len(y) == n)
        raise ValueError(f"A has {m} rows but y has {len(y)}: they must match{hint}")


def _beyond_single(system: System, y: Array) -> bool:
    """Whether A, y or x is too large or small for single precision, as it may be in SI units."""
    probe = gaussian(np.random.default_rng(0), system.shape[1], system.A.dtype)
    of_a, of_y = (float(np.abs(part).max()) or 1.0 for part in (system.A.forward(probe), y))
    return not all(1 / _SINGLE_RANGE < size < _SINGLE_RANGE for size in (of_a, of_y, of_y / of_a))


def make_problem(
    system: System, y: Array, noise_var: float | None, complex: bool = False
) -> Problem:
    """The problem for y of shape (M,) or (M, K), in the precision that it calls for."""
    A, (m, n) = system.A, system.shape
    dtype = np.result_type(y, 1j if complex or A.dtype.kind == "c" else 1.0)
    eps = float(np.finfo(dtype).eps)
    if not system.stored:
        eps = max(eps, float(np.finfo(A.dtype).eps))
    if eps > np.finfo(float).eps and _beyond_single(system, y):
        dtype = np.result_type(dtype, float)
    if np.finfo(A.dtype).eps > np.finfo(dtype).eps and (system.stored or _beyond_single(system, y)):
        system = system.in_double
    elif system.stored:
        dtype = np.result_type(dtype, A.dtype)
    what = f"solving for {y.size // m:,} × {n:,} unknowns"
    fits_in_memory(y.size // m * (10 * n + 4 * m) * dtype.itemsize, what)
    rows = np.ascontiguousarray(y.reshape(m, -1).T, dtype)
    with np.errstate(over="ignore"):
        level = energy(rows)[rows.any(axis=1)] / m
    if not ((level > 1e-120) & (level < 1e120)).all():
        raise ValueError("y is too large or small to square; scale it to within 1e±60")
    return Problem(system, rows, noise_var, eps)
