"""Coil sensitivities: estimating them from the calibration region, and normalising them."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage

from oamp._checks import numeric
from oamp._types import Array
from oamp._vectors import squared
from oamp.operators.fourier import PLANE

SMALLEST_CENTRE, _LARGEST_CENTRE = 6, 24  # sides of ESPIRiT's calibration region
_GRID = 48  # sensitivities are smooth, so they are found on this grid and interpolated
_KERNEL = 6  # ESPIRiT's usual side of a patch; a small region needs smaller ones
_EDGE = (0.005, 0.05)  # the range, beside the largest, in which singular values turn to noise
# A second eigenvalue near one, with this share of the energy on its vector, is a fold. Unfolded
# scans have under half that share, and a second set that is not needed costs only time.
_ONE, _FOLDED = 0.8, 6e-4
_BLIND = 1e-6  # sensitivities this far below their peak are rounding error

SmoothMaps = Callable[[tuple[int, ...]], Array]
"""Gives maps of unit norm at any size (h, w), as (sets, coils, h, w) in FFT order. It holds little
memory until then."""


def espirit(
    kspace: Array, mask: Array, shape: tuple[int, ...], may_fold: bool = True
) -> SmoothMaps:
    """ESPIRiT (Uecker et al. 2014) on (coils, h, w) k-space in FFT order, for images of ``shape``.

    Patches of the calibration region span a subspace. The projection onto it is a convolution,
    so a matrix at each pixel, and the sensitivities are its eigenvectors of eigenvalue one.
    There are two where an object larger than the field of view folds over.
    """
    rows, columns = _calibration_region(np.fft.fftshift(mask))
    block = np.fft.fftshift(kspace, PLANE)[:, rows, columns].astype(complex)
    coils, height, width = block.shape
    if min(height, width) < SMALLEST_CENTRE:
        raise ValueError(
            f"a calibration scan needs a fully sampled centre of {SMALLEST_CENTRE} lines or more, "
            f"but this one's is {height}×{width}; give the sensitivities"
        )
    kernel = tuple(min(_KERNEL, (side + 2) // 3 + 1) for side in block.shape[1:])
    patches = np.moveaxis(sliding_window_view(block, kernel, axis=(1, 2)), 0, 2)
    _, values, basis = linalg.svd(patches.reshape(-1, coils * np.prod(kernel)), full_matrices=False)
    signal = values > _noise_edge(values)
    basis = basis[signal].reshape(-1, coils, *kernel)
    # In mere noise every eigenvalue is one. Two sets would leave two coils nothing to unfold with.
    may_fold &= coils > 2 and not signal.all()

    grid = [min(_GRID, size) for size in shape]
    down, along = _waves(grid, kernel)
    maps, second = np.empty((2, *grid, coils), complex), np.empty(grid)
    for row, wave in enumerate(down):
        images = (wave @ basis @ along.T).T
        values, vectors = np.linalg.eigh(images @ images.conj().swapaxes(1, 2) / np.prod(kernel))
        maps[0, row], maps[1, row], second[row] = vectors[..., -1], vectors[..., -2], values[:, -2]
    down, along = _waves(grid, block.shape[1:])
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in block.shape[1:]))
    blurred = np.moveaxis(down @ (block * taper) @ along.T, 0, -1)
    folded = squared((maps[1].conj() * blurred).sum(axis=-1))[second > _ONE].sum()
    maps = maps[: 2 if may_fold and folded > _FOLDED * squared(blurred).sum() else 1]
    # An eigenvector's phase is arbitrary: refer it to the strongest combinations of coils.
    strongest = linalg.svd(block.reshape(coils, -1), full_matrices=False)[0].T
    for one, reference in zip(maps, strongest, strict=False):
        reference = reference * np.exp(-1j * np.angle(reference[np.argmax(abs(reference))]))
        one *= np.exp(-1j * np.angle(one @ reference.conj()))[..., None]

    return partial(_interpolated, np.moveaxis(maps, -1, 1).astype(np.complex64))


def _interpolated(nodes: Array, shape: tuple[int, ...]) -> Array:
    down, along = (_interpolator(*sizes) for sizes in zip(nodes.shape[-2:], shape, strict=True))
    maps = normalise(down @ nodes @ along.T)[0]
    if len(maps) == 1:
        return maps
    # Where two eigenvalues cross, their vectors swap between nodes, and interpolation mixes them.
    maps[1] -= maps[0] * (maps[0].conj() * maps[1]).sum(axis=0)
    return normalise(maps)[0]


def find_sensitivities(given: Any, coils: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The caller's maps with unit norm, and the gain that undoes that; both in FFT order."""
    maps = numeric(given, "sensitivities")
    if (1, *maps.shape)[-3:] != (coils, *shape) or maps.ndim > 4:
        raise ValueError(
            f"sensitivities have shape {maps.shape}, but must be {(coils, *shape)}, "
            "or several sets of that"
        )
    maps = maps.reshape(-1, coils, *shape)
    if not maps.any():
        raise ValueError("sensitivities are zero everywhere")
    maps, norm = normalise(np.fft.ifftshift(maps[maps.any(axis=(1, 2, 3))], PLANE))
    return maps, np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)


def normalise(maps: Array) -> tuple[Array, Array]:
    """Sets of maps with unit norm, and their norms. Where one is zero it copies its nearest."""
    peak = float(abs(maps).max())
    maps = (maps / peak).astype(np.complex64)
    norm = np.linalg.norm(maps, axis=1).astype(float)
    blind = norm < _BLIND
    maps /= np.maximum(norm, _BLIND)[:, None]
    if blind[0].any():
        nearest = ndimage.distance_transform_edt(
            np.fft.fftshift(blind[0]), return_distances=False, return_indices=True
        )
        maps[0] = np.fft.ifftshift(np.fft.fftshift(maps[0], PLANE)[:, *nearest], PLANE)
    return maps, np.where(blind, 0, norm * peak)


def _waves(grid: list[int], sides: tuple[int, ...]) -> list[Array]:
    """For each axis, the matrix that takes a few frequencies to the nodes of the grid."""
    return [
        np.exp(2j * np.pi * np.outer(np.arange(nodes) / nodes, np.arange(side)))
        for nodes, side in zip(grid, sides, strict=True)
    ]


def full_centre(mask: Array) -> tuple[Array, int]:
    """A fully sampled box about the centre, and its shorter side. Both masks are in FFT order."""
    box, centre = _calibration_region(np.fft.fftshift(mask)), np.zeros_like(mask)
    centre[box] = True
    return np.fft.ifftshift(centre), min(centre[box].shape)


def _calibration_region(mask: Array) -> tuple[slice, slice]:
    """A fully sampled box about the centre, grown a side at a time."""
    edges = [[size // 2, size // 2 + 1] for size in mask.shape]
    for _ in range(_LARGEST_CENTRE):
        for end, move in enumerate((-1, 1)):
            for span, size in zip(edges, mask.shape, strict=True):
                span[end] += move
                fits = span[0] >= 0 and span[1] <= size and span[1] - span[0] <= _LARGEST_CENTRE
                if not (fits and mask[slice(*edges[0]), slice(*edges[1])].all()):
                    span[end] -= move
    return slice(*edges[0]), slice(*edges[1])


def _noise_edge(values: Array) -> float:
    """The singular value below which a patch direction is noise or negligible.

    The smallest quarter are noise, whose largest is within twice theirs.
    """
    return float(np.clip(2 * values[3 * len(values) // 4], *np.multiply(_EDGE, values[0])))


@lru_cache(16)
def _interpolator(nodes: int, size: int) -> Array:
    """Periodic cubic interpolation from nodes to pixels, as a matrix."""
    places = [np.arange(size) * nodes / size]
    return np.transpose(
        [ndimage.map_coordinates(unit, places, mode="grid-wrap") for unit in np.eye(nodes)]
    ).astype(np.float32)
