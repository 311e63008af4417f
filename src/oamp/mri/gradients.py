"""The errors of a scanner's gradients: a delay, and a phase from eddy currents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oamp._types import Array

_JUMP = 4  # a step this many times its neighbours' goes from one readout to the next


class GradientError(NamedTuple):
    """Where the trajectory moves by g in one sample, the scanner measures at k + ``delay`` g.

    It also multiplies the sample by exp(i ``phase`` · g / max|g|).
    """

    delay: Array
    """Symmetric and (2, 2), in samples."""
    phase: Array
    """(2,), in radians."""

    @classmethod
    def of(cls, values: Array) -> "GradientError":
        """From five numbers: the delay along each axis, between the axes, and the two phases."""
        return cls(values[[[0, 2], [2, 1]]], values[3:])


NO_ERROR = GradientError.of(np.zeros(5))


class Readouts(NamedTuple):
    """The n samples of a trajectory, with what the gradients did at each."""

    k: Array
    """(n, 2) positions."""
    steps: Array
    """(n, 2): how far the trajectory moves in one sample."""
    directions: Array
    """The steps over the longest of them."""
    numbers: Array
    """(n,): which readout each sample belongs to."""

    @classmethod
    def along(cls, frames: Sequence[Array]) -> "Readouts":
        """Follow the (..., 2) positions of each frame, and join them."""
        steps, numbers = zip(*map(_follow, frames), strict=True)
        firsts = np.cumsum([0, *(own.max() + 1 for own in numbers)])
        k, joined = np.vstack([one.reshape(-1, 2) for one in frames]), np.vstack(steps)
        directions = joined / (np.hypot(*joined.T).max() or 1)
        return cls(k, joined, directions, np.hstack(list(map(np.add, numbers, firsts))))

    def take(self, chosen: Array) -> "Readouts":
        return Readouts(*(part[chosen] for part in self))

    def positions(self, error: GradientError) -> Array:
        return self.k + self.steps @ error.delay

    def factors(self, error: GradientError) -> Array:
        return np.exp(1j * self.directions @ error.phase).astype(np.complex64)


def _follow(k: Array) -> tuple[Array, Array]:
    """Each sample's step and the number of its readout. These lie along any axis, or end to end."""
    axis = min(range(k.ndim - 1), key=lambda axis: _roughness(k, axis))
    in_time = np.moveaxis(np.arange(k.size // 2).reshape(k.shape[:-1]), axis, -1).ravel()
    moves = np.pad(np.diff(k.reshape(-1, 2)[in_time], axis=0), ((1,), (0,)))
    lengths = np.hypot(*moves.T)
    nearby = np.maximum(np.roll(lengths, 1), np.roll(lengths, -1))
    within = lengths <= _JUMP * np.maximum(nearby, np.median(lengths) / 2)
    within[:: k.shape[axis]] = False
    moves *= within[:, None]
    # The mean of the moves before and after a sample, or at a readout's ends the one that it has.
    steps = (moves[:-1] + moves[1:]) / (1 + (within[:-1] & within[1:]))[:, None]
    back = np.argsort(in_time)
    return steps[back], np.cumsum(~within[:-1])[back] - 1


def _roughness(k: Array, axis: int) -> float:
    """How sharply the positions turn along an axis. A readout turns least."""
    return float(np.median(abs(np.diff(k, 2, axis)).sum(axis=-1))) if k.shape[axis] > 2 else np.inf
