"""Where the energy of k-space is: at its zero frequency, wherever that was put."""

from collections.abc import Callable

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.mri.sampling import WHOLE
from oamp.operators.fourier import radius

_NEAR, _NEARLY_ALL = 0.1, 0.9  # within this many cycles per pixel is this much of an image's energy
_WIDTH = 2  # samples that an echo spreads each way; the denoiser follows so gentle a ramp of phase
_DOMINANT = 1 / 3  # of the energy is in an echo; the rim of a missing centre has no such peak
_SPIKE = 0.995  # one sample with this much of a peak's energy is no echo
_PEAKED = 0.6  # of the energy is in the middle fifth of an axis of k-space, but not of coils
# The median line's power over the strongest one's, from one spoke to the next and along them.
_LIKE_SPOKES, _ALONG_SPOKES = 0.15, 0.02


def centred(
    transform: Callable[[Array, tuple[int, ...]], Array], array: Array, axes: tuple[int, ...]
) -> Array:
    """``fft`` or ``ifft`` of an array whose zero is at the centre of these axes."""
    return np.fft.fftshift(transform(np.fft.ifftshift(array, axes), axes), axes)


def find_echo(power: Array) -> Array:
    """The (row, column) of the zero frequency in ``power``, in FFT order: [0, 0] unless plain."""
    shape, steps = np.array(power.shape), np.arange(-_WIDTH, _WIDTH + 1)
    peak = (np.unravel_index(power.argmax(), power.shape) + shape // 2) % shape - shape // 2
    # A striped image has strong peaks too, but in opposite pairs.
    here, opposite = (
        power[np.ix_(*(at[:, None] + steps) % shape[:, None])] for at in (peak, -peak)
    )
    plain = here.sum() > max(_DOMINANT * power.sum(), 2 * opposite.sum())
    plain &= here.max() < _SPIKE * here.sum()
    return peak if plain and abs(peak).max() > _WIDTH else 0 * peak


def ramp(echo: Array, shape: tuple[int, ...]) -> Array:
    """The phase, in FFT order, that moves an image's spectrum by ``echo``."""
    if not echo.any():
        return np.ones((), np.float32)
    turns = np.add.outer(*(shift * np.fft.fftfreq(n) for shift, n in zip(echo, shape, strict=True)))
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def check_centred(power: Array) -> None:
    """Refuse k-space, given as its power in FFT order, whose peak was at the caller's corner."""
    near = radius(power.shape) < _NEAR
    if power[np.fft.fftshift(near)].sum() > _NEARLY_ALL * power.sum():
        raise ValueError(
            "kspace has its energy at the corners, but must be centred; "
            "apply numpy.fft.fftshift to its last two axes, and to the mask"
        )


def is_off_grid(power: Array, mask: Array) -> bool:
    """Whether every whole line passes through the zero frequency, as spokes and spirals do.

    On a grid only one line does, and it is far stronger than most.
    """
    lines = np.ix_(mask.any(axis=1), mask.any(axis=0))
    profiles = (power[lines].sum(axis=axis) for axis in (0, 1))
    along, across = sorted(np.median(profile) / profile.max() for profile in profiles)
    return bool(mask[lines].mean() > WHOLE and across > _LIKE_SPOKES and along < _ALONG_SPOKES)


def frequency_axes(array: Array) -> list[int]:
    """The axes along which the energy peaks in the middle, as it does in centred k-space."""
    power = squared(array / (abs(array).max() or 1))
    return [
        axis
        for axis, n in enumerate(array.shape)
        if n > 1 / _NEAR
        and power.compress(abs(np.arange(n) - n // 2) <= _NEAR * n, axis).sum()
        > _PEAKED * power.sum()
    ]


def check_coils_first(kspace: Array) -> None:
    """Refuse (h, w, coils), which only the data can tell from more coils than rows."""
    if len(kspace) > min(kspace.shape[1:]) and frequency_axes(kspace) == [0, 1]:
        raise ValueError(f"kspace has shape {kspace.shape}, but the coils must come first")
