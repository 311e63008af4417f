"""How many more measurements a finite problem needs than state evolution says.

State evolution follows the denoiser's mean error. Over N entries that error varies from draw to
draw, by a share that falls as 1/√N, and an unlucky draw pays for it twice. It needs more
measurements to pass the iteration's narrowest point, and more to end below the target.
"""

import math
from collections.abc import Callable

import numpy as np

from oamp.priors import Prior
from oamp.theory.evolution import Prediction

# Standard deviations of bad luck to allow for. The first also pays for learning the prior.
_TO_PASS, _TO_END = 1.7, 1.25
_MOST_EXCESS = 4  # by Markov's inequality, under one error in five exceeds 1 + 4 times its mean


def safe_measurements(
    n: int,
    ratio_for: Callable[[float], float],
    mse: float,
    path: Prediction,
    law: Prior,
    complex: bool,
) -> float:
    """The measurements with which at least three draws in four of n entries reach ``mse``.

    ``ratio_for`` gives the least M/N for an error in the limit of a large problem, and ``path``
    is the prediction at that ratio. The result is infinite if no number will do.
    """
    ratio = ratio_for(mse)
    narrowest, last = path.tau2[np.argmax(path.mse / path.tau2)], path.tau2[-1]
    to_pass = ratio * _TO_PASS * _spreads(law, narrowest, complex)[0] / math.sqrt(n)
    excess = _TO_END * max(_spreads(law, last, complex)) / math.sqrt(n)
    to_end = ratio_for(mse / (1 + min(excess, _MOST_EXCESS))) - ratio
    return n * (ratio + math.hypot(to_pass, to_end))


def _spreads(law: Prior, tau2: float, complex: bool) -> tuple[float, float]:
    """For one entry, the relative deviation of its squared error, and of that over x's power."""
    x, r = law._observe(tau2, complex)
    errors = abs(law.denoise(r, tau2)[0] - x) ** 2
    if not errors.any():  # errors are so rare that a draw has none, or is far off
        return 0.0, math.inf
    errors /= errors.mean()
    return float(errors.std()), float(np.std(errors - abs(x) ** 2 / law.power))
