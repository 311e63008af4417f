"""From a denoiser's output to the next message: remove the divergence, and damp."""

from dataclasses import dataclass

import numpy as np

from oamp._types import Array
from oamp._vectors import combine, distance, energy, inner, plain, some
from oamp.message import Message, Posterior, extrinsic, extrinsic_var

WIDEST = 0.99  # the largest posterior variance passed on, as a share of the noise
_TIGHTEST = 0.1  # the least share of a new message that adaptive damping takes


class Damping:
    """``share`` is how much of a new message to take, for each row.

    Unless it is fixed, the share falls for a row whose estimate oscillates, and rises again while
    it moves steadily. Each oscillation also lowers the most that it may rise to.
    """

    by_row = ("share", "_loosest", "_moved", "_past")

    def __init__(self, fixed: float | None, rows: int, first: float = 1.0) -> None:
        self._adaptive = fixed is None
        self.share = self._loosest = self._moved = plain(np.full((rows, 1), fixed or first, float))
        self._past: list[Array] = []

    def watch(self, x: Array, moved: Array) -> None:
        """See the next estimate, which lies a squared distance ``moved`` from the last."""
        if not self._adaptive:
            return
        if len(self._past) == 2:
            swinging = moved > 0.5 * self._moved
            if some(swinging):  # and did the last two steps point apart?
                swinging &= plain(distance(x, self._past[0])) < moved + self._moved
            swinging |= moved > 4 * self._moved  # or did the last one leap?
            self._loosest = np.maximum(self._loosest * (1 - 0.1 * swinging), 0.3)
            share = np.maximum(self.share * (1.05 - 0.35 * swinging), _TIGHTEST)
            self.share = np.minimum(share, self._loosest)
        self._past, self._moved = [*self._past[-1:], x], moved


@dataclass
class DivergenceFree:
    """Equation (19b) of Ma and Ping (2017), damped in its mean and its standard deviation."""

    damping: Damping
    least_var: Array
    bayesian: bool = True
    c: float | None = None
    by_row = ("least_var",)

    def __call__(self, old: Message, given: Message, post: Posterior) -> Message:
        if self.bayesian and self.c is None:  # a posterior wider than the noise has no best C
            c, slope = None, plain(np.where(post.slope < 1, post.slope, WIDEST))
            var = extrinsic_var(plain(given.var), slope)
        else:
            slope, (c, var) = post.slope, self._measure(given, post)
        new = self.damping.share
        mean = extrinsic(given.mean, post.mean, slope, c=c, old=old.mean, share=new)
        var = (new * np.sqrt(var) + (1 - new) * np.sqrt(plain(old.var))) ** 2
        return Message(mean, np.maximum(var, self.least_var))

    def _measure(self, given: Message, post: Posterior) -> tuple[Array | float, Array]:
        """C and the error of s. That is orthogonal to r's, so r can stand in for the truth."""
        r, c = given.mean, self.c
        free = extrinsic(r, post.mean, post.slope, c=1.0)
        size = energy(free)
        best = c or np.divide(inner(free, r), size, out=np.zeros_like(size), where=size > 0)
        gap = energy(combine((best, free), (-1, r))) / r.shape[1] - given.var
        return best, np.maximum(gap, post.mse)
