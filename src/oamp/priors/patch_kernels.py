"""Compiled loops of the non-local denoiser. Planes are C-ordered float32.

A patch is named by the (row, column) of its first pixel, and a group is a row of such corners.
"""

import numpy as np

from oamp._jit import kernel
from oamp._types import Array

SIDE = 6  # pixels along a patch; 5 or 8 lose half a dB. As a constant, its loops are unrolled


@kernel
def match(groups: Array, planes: Array, reach: int) -> None:
    """Fill each group, whose first corner is given, with the patches most like that one.

    They are the nearest in squared distance within ``reach`` pixels, kept in order by insertion.
    """
    channels, height, width = planes.shape
    size = groups.shape[1]
    best = np.empty(size, np.float32)
    flat = planes.ravel()
    # Candidates are scored a row at a time, in unsigned steps so that the loop is vectorised.
    distances, row = np.empty(2 * reach + 1, np.float32), np.empty(SIDE, np.float32)
    for group in groups:
        y, x = group[0]
        left = max(x - reach, 0)
        count = min(x + reach, width - SIDE) + 1 - left
        best[:], best[0] = np.inf, -1
        group[1:, 0], group[1:, 1] = y, x
        for top in range(max(y - reach, 0), min(y + reach, height - SIDE) + 1):
            distances[:] = 0
            for c in range(channels):
                for i in range(SIDE):
                    own = np.uint64((c * height + y + i) * width + x)
                    start = np.uint64((c * height + top + i) * width + left)
                    for j in range(SIDE):
                        row[j] = flat[own + np.uint64(j)]
                    for k in range(np.uint64(count)):
                        total = distances[k]
                        for j in range(SIDE):
                            difference = flat[start + k + np.uint64(j)] - row[j]
                            total += difference * difference
                        distances[k] = total
            for k in range(count):
                if distances[k] < best[-1] and (top != y or left + k != x):
                    place = size - 1
                    while best[place - 1] > distances[k]:
                        best[place] = best[place - 1]
                        group[place, 0], group[place, 1] = group[place - 1, 0], group[place - 1, 1]
                        place -= 1
                    best[place], group[place, 0], group[place, 1] = distances[k], top, left + k


@kernel
def gather(plane: Array, groups: Array) -> Array:
    """The pixels of each patch, with shape (groups, patches, SIDE²)."""
    patches = np.empty((*groups.shape[:2], SIDE * SIDE), np.float32)
    for g in range(len(groups)):
        for p in range(groups.shape[1]):
            y, x = np.uint64(groups[g, p, 0]), np.uint64(groups[g, p, 1])
            k = np.uint64(0)
            for i in range(np.uint64(SIDE)):
                for j in range(np.uint64(SIDE)):
                    patches[g, p, k] = plane[y + i, x + j]
                    k += np.uint64(1)
    return patches


@kernel
def scatter(sums: Array, groups: Array, patches: Array, weights: Array) -> None:
    """Add the weighted patches to ``sums[0]``, and their weights to ``sums[1]``."""
    for g in range(len(groups)):
        for p in range(groups.shape[1]):
            y, x = np.uint64(groups[g, p, 0]), np.uint64(groups[g, p, 1])
            k, weight = np.uint64(0), weights[g, p]
            for i in range(np.uint64(SIDE)):
                for j in range(np.uint64(SIDE)):
                    sums[0, y + i, x + j] += weight * patches[g, p, k]
                    sums[1, y + i, x + j] += weight
                    k += np.uint64(1)


@kernel
def invert(matrices: Array) -> None:
    """Invert small positive definite matrices in place, by Gauss-Jordan elimination.

    At this size that is several times faster than LAPACK.
    """
    size = matrices.shape[1]
    pivot = np.empty(size, matrices.dtype)
    for m in range(len(matrices)):
        for p in range(size):
            scale = np.float32(1) / matrices[m, p, p]
            for j in range(size):
                pivot[j] = matrices[m, p, j] * scale
            pivot[p] = scale
            for i in range(size):
                factor, matrices[m, i, p] = matrices[m, i, p], 0
                for j in range(size):
                    matrices[m, i, j] -= factor * pivot[j]
            for j in range(size):
                matrices[m, p, j] = pivot[j]
