"""Coil sensitivities: estimating them from the calibration region, and normalising them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage

from oamp.result import Array

_SMALLEST, _LARGEST = 6, 24  # sides of the calibration region
_GRID = 48  # sensitivities are smooth, so they are found on this grid and interpolated
_KERNEL = 6  # ESPIRiT's usual side of a patch; a small region needs smaller ones
_EDGE = (0.005, 0.05)  # the range, beside the largest, in which singular values turn to noise
_BLIND = 1e-6  # sensitivities this far below their peak are rounding error


def estimate_sensitivities(kspace: Array, mask: Array) -> Array:
    """Unit-norm sensitivities for centred k-space, by ESPIRiT (Uecker et al. 2014).

    Patches of the calibration region span a subspace. The projection onto it is a convolution,
    so a matrix at each pixel, and the sensitivities are that matrix's leading eigenvector.
    """
    rows, columns = _calibration_region(mask)
    block = kspace[:, rows, columns].astype(complex)
    coils = len(block)
    kernel = tuple(min(_KERNEL, (side + 2) // 3 + 1) for side in block.shape[1:])
    patches = np.moveaxis(sliding_window_view(block, kernel, axis=(1, 2)), 0, 2)
    _, values, basis = linalg.svd(patches.reshape(-1, coils * np.prod(kernel)), full_matrices=False)
    basis = basis[values > _noise_edge(values)].reshape(-1, coils, *kernel)

    grid = [min(_GRID, size) for size in mask.shape]
    down, along = (
        np.exp(2j * np.pi * np.outer(np.arange(nodes) / nodes, np.arange(side)))
        for nodes, side in zip(grid, kernel, strict=True)
    )
    maps = np.empty((*grid, coils), complex)
    for row, wave in zip(maps, down, strict=True):
        images = (wave @ basis @ along.T).T
        row[:] = np.linalg.eigh(images @ images.conj().swapaxes(1, 2))[1][..., -1]
    # An eigenvector's phase is arbitrary: refer it to the strongest combination of coils.
    strongest = linalg.svd(block.reshape(coils, -1), full_matrices=False)[0][:, 0]
    strongest *= np.exp(-1j * np.angle(strongest[np.argmax(abs(strongest))]))
    maps *= np.exp(-1j * np.angle(maps @ strongest.conj()))[..., None]

    down, along = (_interpolator(*sizes) for sizes in zip(grid, mask.shape, strict=True))
    return normalise(down @ np.moveaxis(maps, -1, 0) @ along.T)[0]


def normalise(maps: Array) -> tuple[Array, Array]:
    """Unit-norm sensitivities and their norm. Where it is zero they copy the nearest pixel's."""
    peak = float(abs(maps).max())
    if peak == 0:
        raise ValueError("sensitivities are zero everywhere")
    maps = (maps / peak).astype(np.complex64)
    norm = np.linalg.norm(maps, axis=0).astype(float)
    blind = norm < _BLIND
    maps /= np.maximum(norm, _BLIND)
    if blind.any():
        nearest = ndimage.distance_transform_edt(blind, return_distances=False, return_indices=True)
        maps = maps[:, nearest[0], nearest[1]]
    return maps, np.where(blind, 0, norm * peak)


def _calibration_region(mask: Array) -> tuple[slice, slice]:
    """A fully sampled box about the centre, grown a side at a time."""
    edges = [[size // 2, size // 2 + 1] for size in mask.shape]
    for _ in range(_LARGEST):
        for end, move in enumerate((-1, 1)):
            for span, size in zip(edges, mask.shape, strict=True):
                span[end] += move
                fits = span[0] >= 0 and span[1] <= size and span[1] - span[0] <= _LARGEST
                if not (fits and mask[slice(*edges[0]), slice(*edges[1])].all()):
                    span[end] -= move
    height, width = (stop - start for start, stop in edges)
    if min(height, width) < _SMALLEST:
        raise ValueError(
            f"coil sensitivities need a fully sampled centre of {_SMALLEST}×{_SMALLEST} or more, "
            f"but the mask's is {height}×{width}; give the sensitivities"
        )
    return slice(*edges[0]), slice(*edges[1])


def _noise_edge(values: Array) -> float:
    """The singular value below which a patch direction is noise or negligible.

    The smallest quarter are noise, whose largest is within twice theirs.
    """
    return float(np.clip(2 * values[3 * len(values) // 4], *np.multiply(_EDGE, values[0])))


def _interpolator(nodes: int, size: int) -> Array:
    """Periodic cubic interpolation from nodes in FFT order to centred pixels, as a matrix."""
    places = [(np.arange(size) - size // 2) * nodes / size]
    return np.transpose(
        [ndimage.map_coordinates(unit, places, mode="grid-wrap") for unit in np.eye(nodes)]
    )
