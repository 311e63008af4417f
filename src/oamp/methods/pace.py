"""How far each iteration moves, and how much to damp the next."""

import numpy as np

from oamp._vectors import distance
from oamp.result import Array

LEAST = 0.1
P = dict(first=1.0, down=0.7, up=1.05, turn=1.0)


class Pace:
    """Watches the estimates of one run. ``damping`` is the share of a new message to take.

    Unless it is fixed, the damping tightens for a row whose estimate swings back and forth, and
    relaxes again while it moves steadily.
    """

    def __init__(self, damping: float | None, rows: int, first: float = 1.0) -> None:
        self._adaptive, self._most = damping is None, first
        self.damping = np.full((rows, 1), damping or first)
        self.moved = np.full((rows, 1), np.inf)
        """‖x − previous x‖² as it would have been without damping."""
        self._past: list[Array] = []
        self._step = self.moved

    def watch(self, x: Array) -> None:
        step = distance(x, self._past[-1]) if self._past else self._step
        self.moved = step / self.damping**2
        slow = step > 0.5 * self._step
        if self._adaptive and len(self._past) == 2:
            swinging = slow
            if slow.any():
                swinging = slow & (distance(x, self._past[0]) < P["turn"] * (step + self._step))
            factor = np.where(swinging, P["down"], P["up"])
            self.damping = np.clip(self.damping * factor, LEAST, self._most)
        self._past, self._step = [*self._past[-1:], x], step
