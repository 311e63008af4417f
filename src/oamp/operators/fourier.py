"""Transforms and local averages of spectra. Arrays are in FFT order: zero is at [0, 0]."""

import numpy as np
import scipy.fft

from oamp._threads import thread_count
from oamp._types import Array

PLANE = (-2, -1)


def fft(x: Array, axes: tuple[int, ...] = PLANE) -> Array:
    return scipy.fft.fftn(x, axes=axes, norm="ortho", workers=_workers(x))


def ifft(k: Array, axes: tuple[int, ...] = PLANE) -> Array:
    return scipy.fft.ifftn(k, axes=axes, norm="ortho", workers=_workers(k))


def _workers(array: Array) -> int:
    return thread_count() if array.size > 2**17 else 1


def radius(shape: tuple[int, ...]) -> Array:
    """The distance from the centre, in cycles per pixel."""
    return np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))


class LocalMean:
    """A periodic moving average over about ``width`` entries each way.

    It goes through a coarse grid, which is cheap, and its weights never reach zero, so that a
    ratio of two averages carries the nearest samples across any gap in a mask.
    """

    def __init__(self, shape: tuple[int, ...], width: float) -> None:
        self._gather, self._spread = [], []
        for size in shape:
            nodes = np.linspace(0, size, -int(-size // width), endpoint=False)[:, None]
            distance = (np.arange(size) - nodes + size / 2) % size - size / 2
            weights = (1 + (distance / width) ** 2 / 4) ** -5.0 + 1e-9
            self._gather.append(np.float32(weights / weights.sum(axis=1, keepdims=True)))
            self._spread.append(np.float32(weights / weights.sum(axis=0)))

    def __call__(self, values: Array) -> Array:
        coarse = self._gather[0] @ values @ self._gather[1].T
        return self._spread[0].T @ coarse @ self._spread[1]
