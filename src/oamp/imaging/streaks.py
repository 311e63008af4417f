"""Outliers that an image can fit, as it does a dead bin of a sinogram, by false streaks and rings.

They leave no residual. But they stand out from their neighbours in y, and from what the image
predicts once its thin lines are taken out; and without them the image is far simpler.
"""

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from oamp._types import Array
from oamp.imaging.fitting import ImageFit, ImageProblem

_NEIGHBOURS = 7  # measurements in a running median
_STREAK = 5  # pixels across the median that removes a streak
_SPIKE = 6.0  # in standard deviations
_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
_MINOR = 0.15  # a share that does little harm: of y's roughness, or of the usual spike
_SIMPLER = 0.9  # the factor by which total variation must fall; dropping sound readings gives 1
_PASSES = 3


def without_streaks(problem: ImageProblem, y: Array, fit: ImageFit) -> tuple[ImageFit, Array]:
    """The fit without such outliers, if there clearly are some, and which measurements they are."""
    line = y.real.reshape(len(y), -1).mean(axis=1, dtype=float)
    dropped, away = np.zeros(len(y), bool), _from_median(line)
    clear = problem.coverage.spare(_hampel(line, away))
    if not np.sum(away[clear] ** 2) > _MINOR * np.sum(away**2):
        return fit, dropped
    least = _MINOR * np.median(np.abs(away[clear]))
    bend = line - (np.roll(line, 1) + np.roll(line, -1)) / 2
    for _ in range(_PASSES):
        plain = median_filter(fit.result.x.real, _STREAK, axes=(0, 1))
        left = _from_median(line - problem.forward(plain).mean(axis=0))
        size, limit = np.abs(left), max(least, _SPIKE * _deviation(left))
        found = (size > limit) & (bend * np.sign(left) > limit / 2)
        found &= size > maximum_filter(size, 3) / 2  # a spike bends its neighbours too
        if 2 * np.count_nonzero(found & clear) <= np.count_nonzero(clear):
            break  # A itself makes such spikes, as a projector's moiré
        found = problem.coverage.spare(found)
        if not ((found & ~dropped).any() and problem.monitor.budget):
            break
        other = problem.fit(y, None, ~found)
        most = _total_variation(fit.result.x) * (1 if dropped.any() else _SIMPLER)
        if not (other.result.converged and _total_variation(other.result.x) < most):
            break
        fit, dropped = other, found
    return fit, dropped


def _hampel(line: Array, away: Array) -> Array:
    """Hampel's filter: what is far ``away`` from its running median, both locally and overall."""
    found = np.abs(away) > _SPIKE * _deviation(away) + 1e-3 * np.ptp(line - away)
    at = np.flatnonzero(found)
    around = line.take(at[:, None] + np.arange(_NEIGHBOURS) - _NEIGHBOURS // 2, mode="clip")
    local = _MAD * np.median(np.abs(around - (line - away)[at, None]), axis=1)
    found[at] = np.abs(away[at]) > _SPIKE * local
    return found


def _from_median(line: Array) -> Array:
    return line - median_filter(line, _NEIGHBOURS, mode="mirror")


def _deviation(values: Array) -> float:
    """The root mean square, with the largest 3% held down to the rest."""
    squares = values * values
    return float(np.mean(np.minimum(squares, np.quantile(squares, 0.97))) ** 0.5)


def _total_variation(image: Array) -> float:
    return float(sum(np.abs(np.diff(image, axis=axis)).sum() for axis in (0, 1)))
