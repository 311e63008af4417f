"""Compiled loops of the wavelet denoiser. Planes are C-ordered float32 and wrap at their edges."""

import numpy as np

from oamp._jit import kernel
from oamp._types import Array

# Energies are sorted into bins on a log scale, without taking logarithms: the bits of a float32,
# shifted right by 20, leave its exponent and three more bits, so 8 bins to each octave.
_SHIFT = 20
_BINS = 224
_FIRST = (127 - 6) * 8  # the first bin starts at 2⁻⁶, as a float32's exponent is stored plus 127
_ENERGIES = ((np.arange(_BINS, dtype=np.int32) + _FIRST) << _SHIFT).view(np.float32)

# A coefficient is Gaussian with one of these variances, in units of the noise's, and the mean
# energy of its 3×3 neighbourhood is that variance times a chi-square. Neighbours are correlated,
# so the nine have about five degrees of freedom.
_VARIANCES = 1 + np.append(0, 2.0 ** np.arange(-2, 21))
_FREEDOM = 5
_LOG = -_FREEDOM / 2 * (_ENERGIES / _VARIANCES[:, None] + np.log(_VARIANCES[:, None]))
_LIKELIHOOD = np.exp(np.maximum(_LOG - _LOG.max(axis=0), -30)).astype(np.float32)
_EM_STEPS = 10  # of expectation-maximisation, from even weights; more change the gains little
_PSEUDOCOUNT = 1e-3  # keeps each weight above zero, from which it could not return
_SAMPLED = 2**14  # from so many pixels, statistics are taken on every third row only


@kernel
def convolve(out: Array, plane: Array, taps: Array, shifts: Array, axis: int, add: bool) -> None:
    """Put (or add) in ``out`` the sum of ``taps`` times ``plane`` shifted along ``axis``."""
    height, width = plane.shape
    for i in range(height):
        row = out[i]
        if not add:
            row[:] = 0
        for t in range(len(taps)):
            tap = taps[t]
            source = plane[(i + shifts[t]) % height if axis == 0 else i]
            cut = 0 if axis == 0 else shifts[t] % width
            head, tail = source[cut:], row[width - cut :]
            for j in range(width - cut):
                row[j] += tap * head[j]
            for j in range(cut):
                tail[j] += tap * source[j]


@kernel
def _across(row: Array, side: float, out: Array) -> None:
    """Each entry plus ``side`` times its two neighbours."""
    n = len(row)
    left, middle, right, inner = row[:-2], row[1:-1], row[2:], out[1:-1]
    for j in range(n - 2):
        inner[j] = middle[j] + side * (left[j] + right[j])
    out[0] = row[0] + side * (row[n - 1] + row[1 % n])
    out[n - 1] = row[n - 1] + side * (row[(n - 2) % n] + row[0])


@kernel
def _gains(counts: Array) -> Array:
    """Fit the mixture to a histogram of energies by EM; return each bin's mean Wiener gain."""
    weights = np.ones(len(_VARIANCES), np.float32)
    density = np.empty(_BINS, np.float32)
    for step in range(_EM_STEPS + 1):
        density[:] = 0
        for c in range(len(weights)):
            for b in range(_BINS):
                density[b] += weights[c] * _LIKELIHOOD[c, b]
        if step < _EM_STEPS:
            for b in range(_BINS):
                density[b] = counts[b] / density[b]
            for c in range(len(weights)):
                share = np.float32(0)
                for b in range(_BINS):
                    share += density[b] * _LIKELIHOOD[c, b]
                weights[c] = weights[c] * share + _PSEUDOCOUNT
    gains = np.zeros(_BINS, np.float32)
    for c in range(len(weights)):
        wiener = np.float32(weights[c] * (1 - 1 / _VARIANCES[c]))
        for b in range(_BINS):
            gains[b] += wiener * _LIKELIHOOD[c, b] / density[b]
    return gains


@kernel
def shrink(
    out: Array, band: Array, precision: float, profile: Array, down: float, along: float
) -> float:
    """Put in ``out`` the posterior mean of a subband, and return its mean derivative in ``band``.

    The noise variance of a coefficient is ``1 / (precision * profile)``. ``down`` and ``along``
    are the correlations of the subband's filter with its shift by one pixel, through which
    neighbours add to that derivative.
    """
    height, width = band.shape
    scale, one = np.float32(precision / 9), np.float32(1)
    line, near = np.empty(width, np.float32), np.empty(width, np.float32)
    bits = out.view(np.int32)
    counts = np.zeros(_BINS, np.float32)
    stride = 1 if band.size < _SAMPLED else 3
    # First, ``out`` gets each neighbourhood's energy over the noise's, and ``counts`` their bins.
    for i in range(height):
        above, row, below = band[(i - 1) % height], band[i], band[(i + 1) % height]
        energy, weight = out[i], profile[i]
        for j in range(width):
            line[j] = above[j] * above[j] + row[j] * row[j] + below[j] * below[j]
        _across(line, one, near)
        for j in range(width):
            energy[j] = min(max(near[j] * scale * weight[j], _ENERGIES[0]), _ENERGIES[-2])
        if i % stride == 0:
            for j in range(width):
                nearest = ((bits[i, j] + (1 << _SHIFT - 1)) >> _SHIFT) - _FIRST
                counts[min(max(nearest, 0), _BINS - 1)] += 1

    # Then each energy gives way to its coefficient times a gain, interpolated between the bins.
    gains = _gains(counts)
    slopes = np.zeros(_BINS, np.float32)
    for b in range(1, _BINS - 2):
        slopes[b] = (gains[b + 1] - gains[b]) / (_ENERGIES[b + 1] - _ENERGIES[b])
    divergence = 0.0
    gain, slope = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(height):
        above, row, below = band[(i - 1) % height], band[i], band[(i + 1) % height]
        energy, weight, index = out[i], profile[i], bits[i]
        for j in range(width):
            k = np.uint32(min(np.uint32((index[j] >> _SHIFT) - _FIRST), np.uint32(_BINS - 1)))
            slope[j] = slopes[k]
            gain[j] = gains[k] + slopes[k] * (energy[j] - _ENERGIES[k])
        for j in range(width):
            energy[j] = gain[j] * row[j]
        if i % stride == 0:
            for j in range(width):
                line[j] = row[j] + np.float32(down) * (above[j] + below[j])
            _across(line, np.float32(along), near)
            total = np.float32(0)
            for j in range(width):
                total += gain[j] + (scale + scale) * weight[j] * slope[j] * row[j] * near[j]
            divergence += float(total)
    return divergence / counts.sum()
