"""Shift-invariant wavelet denoising that learns its prior from the noisy image."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pywt

from oamp._threads import split
from oamp._types import Array

_WAVELETS = ("haar", "db2")  # one for edges, one for shading; their estimates are averaged
_MARGIN = 8  # pixels mirrored at each edge: the reach of the fine levels, where a seam would show
_THREADED = 2**14  # pixels; a smaller plane is not worth a thread
# A complex image's smooth phase is that of its lowest frequencies, under a Gaussian window of this
# width in cycles across the image. In a small image, each cycle spans at least so many pixels.
_PHASE_CYCLES, _PHASE_PIXELS = 5, 16
# Two windows are added, each given as (share of that width, weight). The narrow one averages over
# more of the image, and sets the phase in dark parts, where noise would otherwise set it.
_PHASE_SCALES = ((1, 1), (0.3, 0.1))


class _Filter(NamedTuple):
    """The weights of a filter, and the offsets of the pixels that they multiply."""

    taps: Array
    shifts: Array

    def power(self, size: int) -> Array:
        """The squared frequency response, in FFT order."""
        return (
            abs(np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size), self.shifts)) @ self.taps) ** 2
        )


def _filters(wavelet: str, level: int) -> list[_Filter]:
    """The low-pass and high-pass filters of one level, each centred on its energy."""
    filters = []
    for taps in pywt.Wavelet(wavelet).filter_bank[2:]:
        shifts = np.arange(len(taps)) << level
        centre = int(np.square(taps) @ shifts + 0.25)
        filters.append(_Filter(np.array(taps, np.float32) / 2**0.5, shifts - centre))
    return filters


class WaveletDenoiser:
    """A denoiser for images of one size, in white or coloured Gaussian noise.

    Notes
    -----
    Each subband of an undecimated transform gets a Gaussian scale mixture as its prior, as in
    Portilla et al. (2003). It is fitted by expectation-maximisation to the energies of the
    subband's 3×3 neighbourhoods, and each coefficient becomes its posterior mean. The coarsest
    band passes unchanged. Each channel has its own mixtures. So have the real and imaginary
    parts of a complex image once its smooth phase is removed, since the second is nearly empty.

    Subband b has the power spectrum S_b, and these sum to one. Noise of spectrum N has variance
    mean(S_b N) there. If α_b is the mean derivative of its output in its input, the denoiser's
    mean Jacobian is the filter Σ α_b S_b.
    """

    def __init__(self, shape: tuple[int, ...], *, periodic: bool = True, levels: int = 4) -> None:
        """Unless ``periodic``, the image is mirrored at its edges, which the Jacobian ignores."""
        self.shape, self._margin = shape, 0 if periodic else _MARGIN
        levels = min(max(max(self.shape).bit_length() - 3, 1), levels)
        self._banks = [[_filters(name, level) for level in range(levels)] for name in _WAVELETS]
        # S_b is the outer product of row b of these two. Subbands are ordered by wavelet, then
        # level, then orientation.
        self._down = self._spectra(self.shape[0], (0, 1, 1))
        self._along = self._spectra(self.shape[1], (1, 0, 1))
        self.shares = self._down.mean(axis=1) * self._along.mean(axis=1)
        """The variance that unit white noise has in each subband."""
        # Of each subband's filter with its shift by one pixel, down and along.
        self._correlations = np.transpose(
            [
                s @ np.cos(2 * np.pi * np.fft.fftfreq(s.shape[1])) / (s.sum(axis=1) + 1e-30)
                for s in (self._down, self._along)
            ]
        )

    def __repr__(self) -> str:
        return f"WaveletDenoiser(shape={self.shape})"

    def _spectra(self, size: int, high: tuple[int, int, int]) -> Array:
        """Each subband's power along one axis. ``high`` says which orientations are high-pass."""
        rows = []
        for bank in self._banks:
            passed = np.ones(size)
            for pair in bank:
                powers = [passed * one.power(size) for one in pair]
                rows += [powers[h] for h in high]
                passed = powers[0]
        return np.array(rows, np.float32)

    def variances(self, spectrum: Array) -> Array:
        """The variance in each subband of noise with this power spectrum, in FFT order."""
        return ((self._down @ spectrum) * self._along).sum(axis=-1) / math.prod(self.shape)

    def __call__(
        self, image: Array, variances: Array, profile: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the estimate, in single precision, and its mean Jacobian as a filter.

        ``image`` is (h, w) or (channels, h, w), with values whose squares fit a float32, and
        ``variances`` has an entry for each subband, or a row of them for each channel. An (h, w)
        ``profile`` divides the variances at each pixel.
        """
        planes = image.reshape(-1, *self.shape)
        channels, phase = len(planes), smooth_phase(planes)
        planes, variances = to_parts(planes, phase), variances if phase is None else variances / 2
        weights = np.ones(self.shape, np.float32) if profile is None else profile.astype(np.float32)
        if margin := self._margin:
            planes = np.pad(planes, ((0,), (margin,), (margin,)), "symmetric")
            weights = np.pad(weights, margin, "symmetric")
        planes = np.ascontiguousarray(planes, np.float32)
        precisions = 1 / np.maximum(variances, 1e-30, dtype=float)
        precisions = np.broadcast_to(precisions, (channels, len(self.shares)))

        jobs = [
            (plane, bank, precisions[index % channels], weights)
            for index, plane in enumerate(planes)
            for bank in range(len(self._banks))
        ]
        parts = split(
            lambda start, stop: [self._plane(*job) for job in jobs[start:stop]],
            len(jobs),
            grain=1 if weights.size >= _THREADED else len(jobs),
        )
        estimates, divergences = zip(*(done for part in parts for done in part), strict=True)
        planes = np.reshape(estimates, (len(planes), -1, *weights.shape)).mean(axis=1)
        planes = planes[:, margin : margin + self.shape[0], margin : margin + self.shape[1]]
        passed = np.reshape(divergences, (-1, channels, 1, len(self.shares))).mean(axis=0)
        removed = (1 - passed.astype(np.float32)) / len(self._banks)
        jacobian = 1 - (self._down.T * removed) @ self._along
        return from_parts(planes, phase).reshape(image.shape), jacobian.reshape(image.shape)

    def _plane(
        self, plane: Array, bank: int, precisions: Array, profile: Array
    ) -> tuple[Array, list[float]]:
        """One real plane denoised with one wavelet, and each subband's mean derivative."""
        from oamp.priors.wavelet_kernels import convolve, shrink

        levels = self._banks[bank]
        coarse = plane.copy()
        half, band, shrunk = (np.empty_like(plane) for _ in range(3))
        halves = []
        divergences: list[float] = []
        # Each level is filtered down the columns into a low and a high half, and those along the
        # rows into subbands. To save memory, a subband is shrunk and filtered back into its half
        # at once. The second loop then undoes the filters down the columns, from coarse to fine.
        for low, high in levels:
            smooth, sharp = np.empty_like(plane), np.empty_like(plane)
            convolve(half, coarse, *low, 0, False)
            convolve(sharp, coarse, *high, 0, False)
            convolve(coarse, half, *low, 1, False)
            for source, out, filters in ((half, smooth, [high]), (sharp, half, [low, high])):
                for count, (taps, shifts) in enumerate(filters):
                    b = 3 * len(levels) * bank + len(divergences)
                    convolve(band, source, taps, shifts, 1, False)
                    divergences.append(
                        shrink(shrunk, band, precisions[b], profile, *self._correlations[b])
                    )
                    convolve(out, shrunk, taps, -shifts, 1, count > 0)
            halves.append((smooth, half))
            half = sharp
        for (low, high), (smooth, sharp) in zip(levels[::-1], halves[::-1], strict=True):
            convolve(smooth, coarse, low.taps, -low.shifts, 1, True)
            convolve(coarse, smooth, low.taps, -low.shifts, 0, False)
            convolve(coarse, sharp, high.taps, -high.shifts, 0, True)
        return coarse, divergences


def to_parts(planes: Array, phase: Array | None) -> Array:
    """Real planes: if there is a phase, the real parts without it and then the imaginary ones."""
    if phase is None:
        return planes
    planes = planes * phase.conj()
    return np.concatenate([planes.real, planes.imag])


def from_parts(parts: Array, phase: Array | None) -> Array:
    """The inverse of `to_parts`."""
    half = len(parts) // 2
    return parts if phase is None else (parts[:half] + 1j * parts[half:]) * phase


def smooth_phase(planes: Array) -> Array | None:
    """The phase of the first plane's lowest frequencies, as unit numbers; None if it is real."""
    if not np.iscomplexobj(planes):
        return None
    plane = planes[0].astype(np.complex64)
    smooth = np.zeros_like(plane)
    for share, weight in _PHASE_SCALES:
        waves = []
        for size in plane.shape:
            width = share * min(_PHASE_CYCLES, size / _PHASE_PIXELS)
            cycles = np.arange(-int(3 * width), int(3 * width) + 1)[:, None]
            turns = -2j * np.pi / size * cycles * np.arange(size)
            waves.append(np.complex64(np.exp(turns - (cycles / width) ** 2 / 4) / size**0.5))
        down, along = waves
        smooth += down.conj().T @ (weight * (down @ plane @ along.T) @ along.conj())
    size = abs(smooth)
    return np.where(size > 1e-30, smooth * (1 / np.maximum(size, 1e-30)), 1)
