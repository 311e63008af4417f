"""How far each iteration moves, and how much to damp the next."""

import numpy as np

from oamp._vectors import distance
from oamp.result import Array

_TIGHTEST = 0.1


class Pace:
    """Watches the estimates of one run. ``damping`` is the share of a new message to take.

    Unless it is fixed, the damping tightens for a row whose estimate swings back and forth, and
    relaxes again, never quite as far, while it moves steadily.
    """

    def __init__(self, damping: float | None, rows: int, first: float) -> None:
        self._adaptive = damping is None
        self.damping = self._loosest = np.full((rows, 1), damping or first, float)
        self.moved = self._step = np.full((rows, 1), np.inf)
        """‖x − previous x‖² as it would have been without damping."""
        self._past: list[Array] = []

    def watch(self, x: Array) -> None:
        step = distance(x, self._past[-1]) if self._past else self._step
        self.moved = step / self.damping**2
        if self._adaptive and len(self._past) == 2:
            swinging = step > 0.5 * self._step
            if swinging.any():  # and did the last two steps point apart?
                swinging &= distance(x, self._past[0]) < step + self._step
            swinging |= step > 4 * self._step  # or did the last one leap?
            self._loosest = np.maximum(self._loosest * np.where(swinging, 0.9, 1), 0.3)
            damping = self.damping * np.where(swinging, 0.7, 1.05)
            self.damping = np.clip(damping, _TIGHTEST, self._loosest)
        self._past, self._step = [*self._past[-1:], x], step
