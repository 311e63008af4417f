"""The sampling mask: finding it, checking it, and what it allows."""

from typing import Any

import numpy as np
from scipy import ndimage

from oamp._checks import numeric
from oamp._types import Array
from oamp.operators.fourier import PLANE, LocalMean

_NEARLY_ALL = 0.9  # of the mask's samples hold data, unless it is the wrong mask
_APART = 8  # rounding error outnumbers by this the samples that are up to this much larger
WHOLE = 0.99  # a scanner's integers may leave a few true zeros in a line
_SPARSE = 0.03  # a mask that varies less than this about its local mean has little to fold
_PERIODIC, _PERIODS = 0.7, 6  # a correlation that chance does not give over so many periods
_FASTEST = 16  # the longest period looked for
_WIDTH = 4  # of the local mean, which is wider than most periods
_DEEP = 6  # entries from a sample, towards which the share that is recovered falls steeply to zero


def find_mask(kspace: Array, mask: Any) -> Array:
    """The (h, w) mask of centred (coils, h, w) k-space: ``mask`` if it fits, or what holds data."""
    found = measured(abs(kspace).max(axis=0))
    if mask is None:
        if not found.any():
            raise ValueError("kspace is zero everywhere, so no sample was measured")
        return found
    mask = _on_grid(mask, "mask", found.shape)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("mask must hold only 0 and 1; give sampling probabilities as density")
    mask = mask != 0
    if not mask.any():
        raise ValueError("mask is zero everywhere, so it selects no sample")
    if not found[mask].any():
        raise ValueError("kspace is zero at every sample that mask selects")
    if found[mask].mean() < _NEARLY_ALL and found[~mask].any():
        raise ValueError(
            f"mask does not match kspace: {1 - found[mask].mean():.0%} of its samples are zero, "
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
    if array.ndim > 2 and (array == array[:1]).all():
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


def measured(size: Array) -> Array:
    """Where the samples' magnitude is more than the rounding error that transforms leave in a gap.

    That error lies below the peak by the precision, and few true samples are just above it.
    """
    for precision in np.float32, np.float64:
        floor = float(np.finfo(precision).eps) * float(size.max())
        below = np.count_nonzero((size > 0) & (size <= floor))
        above = np.count_nonzero((size > floor) & (size <= _APART * floor))
        if below > _APART * (above + 1):
            return size > floor
    return size > 0


def middle(array: Array, size: int, axis: int) -> Array:
    """At most ``size`` entries about the centre of an axis."""
    start = max(array.shape[axis] // 2 - size // 2, 0)
    return np.moveaxis(np.moveaxis(array, axis, 0)[start : start + size], 0, axis)


def time_average(frames: list[Array], masks: Array) -> tuple[Array, Array]:
    """Each sample's mean over the frames whose mask has it, and where any does."""
    counts = masks.sum(axis=0, dtype=np.float32)
    return sum(frames[1:], frames[0]) / np.maximum(counts, 1), counts > 0


def aliased_axes(mask: Array) -> tuple[int, ...]:
    """The axes along which the image aliases: one for whole lines, otherwise both.

    A line counts as whole if it is one run of samples, as a partial or zero-padded echo is.
    """
    rows, columns = mask.any(axis=1), mask.any(axis=0)
    if mask.sum() < WHOLE * rows.sum() * columns.sum():
        return PLANE
    down, along = (np.count_nonzero(line & ~np.roll(line, 1)) for line in (rows, columns))
    return PLANE if down == along or min(down, along) > 1 else ((-2,) if down > along else (-1,))


def opposite(mask: Array) -> Array:
    """The mask at the opposite frequencies. In an image of smooth phase, each serves the other."""
    return np.roll(mask[::-1, ::-1], 1, (0, 1))


def wide_gaps(mask: Array) -> Array:
    """From 0 to 1, how far each frequency is beyond the reach of the samples; in FFT order."""
    depth = np.fft.ifftshift(ndimage.distance_transform_edt(~np.fft.fftshift(mask)))
    return np.minimum(depth / _DEEP, 1).astype(np.float32) ** 4


def is_regular(mask: Array) -> bool:
    """Whether the mask folds the image into a few whole copies rather than into noise."""
    pattern = mask - LocalMean(mask.shape, _WIDTH)(mask)
    spread = np.mean(pattern**2)
    for axis in aliased_axes(mask) if spread > _SPARSE else ():
        lags = range(1, min(_FASTEST + 1, mask.shape[axis] // _PERIODS))
        alike = [np.mean(pattern * np.roll(pattern, lag, axis)) / spread for lag in lags]
        # The edge of a wide gap is like itself at every lag, the first included.
        if len(alike) > 1 and max(alike[1:]) - max(alike[0], 0) > _PERIODIC:
            return True
    return False
