"""Where an image is flat, its finest detail is noise."""

import numpy as np
from scipy.ndimage import uniform_filter

from oamp._types import Array
from oamp._vectors import squared

_FLAT = 1 / 3  # most pictures have this much sky, wall or background
_WINDOW = 5  # pixels over which detail is averaged, so that luck does not make one flat
_SAMPLES = 4000  # enough for a quantile


def finest(planes: Array) -> Array:
    """The energy of the highest frequencies at each pixel: one, for white noise of unit power."""
    for axis in (-2, -1):
        if planes.shape[axis] > 2:
            planes = (np.roll(planes, 1, axis) + np.roll(planes, -1, axis) - 2 * planes) / 6**0.5
    return squared(planes)


def flattest(planes: Array) -> Array:
    """The pixels with least detail, judged at frequencies below `finest`'s."""
    for axis in (-2, -1):
        planes = np.roll(planes, 1, axis) + np.roll(planes, -1, axis) + 2 * planes
    detail = sum(squared(np.roll(planes, 1, axis) - np.roll(planes, -1, axis)) for axis in (-2, -1))
    detail = uniform_filter(np.mean(detail, axis=0), _WINDOW, mode="wrap")
    return detail <= np.quantile(detail.ravel()[:: 1 + detail.size // _SAMPLES], _FLAT)
