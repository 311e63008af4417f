"""The sampling mask: finding it, checking it, and what it allows."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from oamp._checks import numeric
from oamp.operators.fourier import LocalMean, radius
from oamp.result import Array

_NEARLY_ALL = 0.9  # of the mask's samples hold data; of the energy is near the zero frequency
_NEAR = 0.1  # cycles per pixel
_SPARSE = 0.03  # a mask that varies less than this about its local mean has little to fold
_PERIODIC, _PERIODS = 0.7, 6  # a correlation that chance does not give over so many periods
_FASTEST = 16  # the longest period looked for
# Deep in a gap, the error is this many times the energy that was filled in. Within this many
# entries of a sample it falls steeply, and held-out samples measure what is left.
_GUESSED, _REACH = 3, 4


def find_mask(kspace: Array, mask: Any) -> Array:
    """The (h, w) mask of centred (coils, h, w) k-space: ``mask`` if it fits, or the non-zeros."""
    measured = (kspace != 0).any(axis=0)
    if mask is None:
        if not measured.any():
            raise ValueError("kspace is zero everywhere, so no sample was measured")
        return measured
    mask = _on_grid(mask, "mask", measured.shape)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("mask must hold only 0 and 1; give sampling probabilities as density")
    mask = mask != 0
    if not mask.any():
        raise ValueError("mask is zero everywhere, so it selects no sample")
    if not measured[mask].any():
        raise ValueError("kspace is zero at every sample that mask selects")
    if measured[mask].mean() < _NEARLY_ALL and measured[~mask].any():
        raise ValueError(
            f"mask does not match kspace: {1 - measured[mask].mean():.0%} of its samples are zero, "
            "and there are data outside it. Is it transposed, inverted or not centred?"
        )
    return mask


def find_density(density: Any, mask: Array) -> Array:
    """The given sampling probabilities as an array like ``mask``."""
    density = _on_grid(density, "density", mask.shape)
    if np.iscomplexobj(density) or density.min() < 0 or density.max() > 1 + 1e-6:
        raise ValueError("density must hold probabilities, from 0 to 1")
    if not 0.5 < density.mean() / mask.mean() < 2:
        raise ValueError(
            f"density has a mean of {density.mean():.3g}, but the mask has {mask.mean():.3g}"
        )
    return np.clip(density, 1e-6, 1).astype(np.float32)


def _on_grid(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """An array with a value for each sample, for each row or for each column, as (h, w)."""
    array = numeric(value, name)
    if array.ndim > 2 and array.shape[-2:] == shape and (array == array[:1]).all():
        array = array[0]  # repeated for each coil
    if array.ndim == 1 and shape.count(len(array)) == 1:
        array = array[:, None] if len(array) == shape[0] else array[None]
    height, width = shape
    if array.shape not in (shape, (height, 1), (1, width)):
        raise ValueError(
            f"{name} has shape {np.shape(value)}, but must be {shape}, the same for every coil, "
            f"or ({height}, 1) for whole rows, or (1, {width}) for whole columns"
        )
    return np.broadcast_to(array, shape)


def check_centred(power: Array) -> None:
    """Refuse k-space, given as its power in FFT order, whose peak was at the caller's corner."""
    near = radius(power.shape) < _NEAR
    if power[np.fft.fftshift(near)].sum() > _NEARLY_ALL * power.sum():
        raise ValueError(
            "kspace has its energy at the corners, but must be centred; "
            "apply numpy.fft.fftshift to its last two axes, and to the mask"
        )


def aliased_axes(mask: Array) -> tuple[int, ...]:
    """The axes along which the mask varies: one for whole lines, otherwise both."""
    axes = tuple(axis for axis in (-2, -1) if np.diff(mask, axis=axis).any())
    return axes or (-2, -1)


def guesswork(mask: Array) -> Array:
    """The error at each frequency, in FFT order, for each unit of energy filled in there.

    An image of smooth phase has a symmetric spectrum, so a sample serves its opposite too.
    """
    known = np.fft.fftshift(mask | np.roll(mask[::-1, ::-1], 1, (0, 1)))
    depth = np.fft.ifftshift(distance_transform_edt(~known)).astype(np.float32)
    return _GUESSED * np.minimum(depth / _REACH, 1) ** 4


def flaw(mask: Array, coils: int) -> str:
    """Why no estimate from this mask, in FFT order, can be trusted; empty if there is no reason."""
    if not mask[np.ix_([-1, 0, 1], [-1, 0, 1])].all():
        return "the centre of k-space was not fully sampled"
    # A regular mask folds the image into a few whole copies rather than into noise.
    pattern = mask - LocalMean(mask.shape, 4)(mask)
    spread = np.mean(pattern**2)
    if coils == 1 and spread > _SPARSE:
        for axis in aliased_axes(mask):
            for period in range(2, min(_FASTEST + 1, mask.shape[axis] // _PERIODS)):
                if np.mean(pattern * np.roll(pattern, period, axis)) > _PERIODIC * spread:
                    return "the mask is regular, and one coil cannot unfold the image"
    return ""
