"""The search for a peer's best settings."""

from functools import cache
from itertools import product


def descend(score, start, factor):
    """The least score and its settings, stepping by ``factor`` until no neighbour gains 0.01 dB."""

    @cache
    def trial(steps):
        settings = [value * factor**step for value, step in zip(start, steps, strict=True)]
        return score(*settings), *settings

    here = (0,) * len(start)
    while True:
        best = min(product(*((step - 1, step, step + 1) for step in here)), key=trial)
        if trial(best)[0] > trial(here)[0] - 0.01:
            return trial(here)
        here = best
