"""The coloured linear step for a scan, however k-space was sampled."""

from __future__ import annotations

import weakref
from functools import partial
from typing import cast

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.coloured import ColouredStep, ProbedStep
from oamp.message import Fit, Message
from oamp.mri.sampling import is_regular, opposite, wide_gaps
from oamp.operators.fourier import fft, ifft, radius

_FALL = 3  # the power of an image of sharp edges falls as this power of frequency
_COLOURED = 1.12  # the mean of the noise's eigenvalues over their geometric mean: half a dB to gain
_QUIETEST = 0.02  # of that mean: no mix of coils is trusted more, since the maps are not exact
_BRIDGED = 1.25  # with this many samples for each unknown, coils fill small gaps at the centre
_LOST = 2.5  # times the estimated error: so much lost detail would be a different result
_PER_COIL = 20  # samples, for a covariance whose own error does not look like colour


class Scan(ColouredStep):
    """Coil c measures the sum over the sets of ``maps[set, c] * x[set]``.

    Arrays are in FFT order, ``samples`` have the coils first and a peak of about one, and each
    set of maps has unit norm. A subclass says how coil images are sampled: ``mask`` marks the
    frequencies that are, and ``_coverage`` is the diagonal of that sampling's normal operator.
    """

    _coverage: Array
    unfolds = True
    """Whether the scan can tell apart the copies into which a regular mask folds the image."""
    held_weight = 0.0
    """How many missing samples the held-out ones stand for."""
    noise_gain = 1.0
    """The noise variance that the step sees, over that of one of the caller's samples."""

    def __init__(self, samples: Array, mask: Array, maps: Array, learns_noise: bool) -> None:
        super().__init__(mask.shape, learns_noise)
        self.samples, self.mask, self.maps, self.coils = samples, mask, maps, maps.shape[1]
        self._unmixed = maps  # of the caller's coils, whatever `whiten` does
        self.planes: tuple[int, ...] = (len(maps), *mask.shape)
        """The shape of x."""
        self._gaps = wide_gaps(mask | opposite(mask))
        trend = np.float32(radius(mask.shape) + 1 / len(mask)) ** _FALL
        self._flattening = trend * mask
        self._extension = self._gaps / (trend * (self.local(mask) + 1e-10))
        self._whitened, self._stale = False, True
        self._solver: ProbedStep | None = None
        self._x = np.zeros(self.planes, np.complex64)

    def _forward(self, images: Array) -> Array:
        raise NotImplementedError

    def _adjoint(self, samples: Array) -> Array:
        raise NotImplementedError

    def _there_and_back(self, images: Array) -> Array:
        return self._adjoint(self._forward(images))

    def _outer(self, samples: Array) -> Array:
        """The half that is furthest from the centre, where signal is weakest, as (coils, n)."""
        raise NotImplementedError

    def _fits(self, residual: Array, noise_var: float) -> bool:
        """Whether noise, and maps that are a little off, can explain this residual."""
        raise NotImplementedError

    def _held_out_error(self, x: Array, noise_var: float) -> float:
        """The error per pixel that any samples which x was not fitted to have shown."""
        return 0.0

    def _use_held_out(self) -> bool:
        """Fit all the samples from now on, and say whether some were held out."""
        return False

    def _spread(self, x: Array) -> Array:
        first, *others = (maps * image for maps, image in zip(self.maps, ifft(x), strict=True))
        return sum(others, first)

    def coil_images(self) -> Array:
        """The last estimate as each of the caller's coils sees it."""
        return (self._unmixed * ifft(self._x)[:, None]).sum(axis=0)

    def _combine(self, images: Array) -> Array:
        return fft((self._conjugates * images).sum(axis=1))

    def _normal(self, x: Array) -> Array:
        return self._combine(self._there_and_back(self._spread(x)))

    def _residual(self, x: Array) -> Array:
        return self.samples - self._forward(self._spread(x))

    def _assemble(self) -> None:
        """Set up the LMMSE step for the present samples and maps."""
        self._conjugates = self.maps.conj()
        # Each coil blurs k-space, so the diagonal of AᴴA is the coverage under that blur.
        blur = ifft(squared(fft(self.maps)).sum(axis=1)).conj()
        diagonal = abs(fft(ifft(self._coverage) * blur)) / self.mask.size**0.5
        target = self._combine(self._adjoint(self.samples))
        # A strong reference would make a cycle, and a volume's slices would pile up in memory.
        normal = partial(Scan._normal, cast(Scan, weakref.proxy(self)))
        self._solver = ProbedStep(normal, target, diagonal, self.local, start=self._solver)

    def whiten(self, covariance: Array) -> None:
        """Mix the coils so that noise of this covariance is white. x keeps its meaning."""
        values, vectors = _modes(covariance)
        mixer = np.complex64((vectors / np.sqrt(values)).conj().T)
        maps = np.moveaxis(np.tensordot(mixer, self.maps, (1, 1)), 0, 1)
        gain = float(squared(maps[0]).sum(axis=0).mean()) ** 0.5
        self.maps = np.ascontiguousarray(maps / gain)
        self.samples = np.tensordot(mixer / gain, self.samples, 1)
        self.noise_gain /= gain**2
        self._whitened = self._stale = True

    def release(self) -> bool:
        """Make the changes that wait for the estimate to settle, and say whether there were any."""
        return any([self._whiten_by_residual(), self._use_held_out()])

    def _whiten_by_residual(self) -> bool:
        if self._whitened or self.coils == 1:
            return False
        self._whitened, noise = True, self._outer(self._residual(self._x)).astype(complex)
        covariance = noise @ noise.conj().T
        if noise.shape[1] < _PER_COIL * len(noise) or not noise.any():
            return False
        if np.log(_modes(covariance)[0]).mean() > -np.log(_COLOURED):
            return False
        self.whiten(covariance)
        return True

    def __call__(self, s: Message, z: Message) -> Fit:
        return super().__call__(s, Message(z.mean, z.var * self.noise_gain))

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        if self._stale:
            self._assemble()
            self._stale = False
        assert self._solver is not None
        return self._solver(s, ratio)

    def error(self, x: Array, shown: float) -> float:
        """A wide gap is taken to hold the power of the nearest samples, falling as an image's."""
        self._x, shown = x, max(shown, self._held_out_error(x, self.noise_var))
        power = self.local(self.pooled(squared(x)) * self._flattening) * self._extension
        self._mse = shown + float(np.mean(power * self.unmeasured))
        return self._mse

    @property
    def is_guessing(self) -> bool:
        """One coil cannot tell noise from detail that is as fine. So all that it has learnt to be
        noise may be part of the image, and lost."""
        lost = self.coils == 1 and self._learns_noise and self.noise_var > _LOST * self._mse
        return lost or super().is_guessing

    def flaw(self, settled: bool) -> str:
        """Why the last estimate cannot be trusted; empty if there is no reason."""
        centre = self.mask[np.ix_([-1, 0, 1], [-1, 0, 1])]
        if not centre.all() and centre.mean() * self.coils < _BRIDGED * len(self.maps):
            return "the centre of k-space was not fully sampled"
        if not self.unfolds and is_regular(self.mask):
            return "the mask is regular, and one coil cannot unfold the image"
        if settled and not self._fits(self._residual(self._x), self.noise_var):
            return "no one image fits the samples; check the coil axis, any maps and any trajectory"
        return ""


def _modes(covariance: Array) -> tuple[Array, Array]:
    """The eigenvalues, over their mean, and the eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values / values.mean(), _QUIETEST), vectors
