"""The coloured linear step for a scan, however k-space was sampled."""

from __future__ import annotations

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.coloured import ColouredStep, ProbedStep
from oamp.message import Fit, Message
from oamp.mri.sampling import opposite, wide_gaps
from oamp.operators.fourier import fft, ifft, radius

_FALL = 3  # the power of an image of sharp edges falls as this power of frequency
_COLOURED = 1.12  # the mean of the noise's eigenvalues over their geometric mean: half a dB to gain
_QUIETEST = 0.02  # of that mean: no mix of coils is trusted more, since the maps are not exact
_BRIDGED = 1.25  # with this many samples for each unknown, coils fill small gaps at the centre
_PER_COIL = 20  # samples, for a covariance whose own error does not look like colour


class Scan(ColouredStep):
    """Coil c measures the sum over the sets of ``maps[set, c] * x[set]``.

    Arrays are in FFT order, ``samples`` have the coils first and a peak of about one, and each
    set of maps has unit norm. A subclass says how coil images are sampled: ``mask`` marks the
    frequencies that are, and ``_coverage`` is the diagonal of that sampling's normal operator.
    """

    _coverage: Array
    noise_gain = 1.0
    """The noise variance that the step sees, over that of one of the caller's samples."""

    def __init__(self, samples: Array, mask: Array, maps: Array, learns_noise: bool) -> None:
        super().__init__(mask.shape, learns_noise)
        self.samples, self.mask, self.maps = samples, mask, maps
        self._gaps = wide_gaps(mask | opposite(mask))
        trend = np.float32(radius(mask.shape) + 1 / len(mask)) ** _FALL
        self._flattening = trend * mask
        self._extension = self._gaps / (trend * (self.local(mask) + 1e-10))
        self._whitened, self._stale = False, True
        self._solver: ProbedStep | None = None
        self._x = np.zeros((len(maps), *mask.shape), np.complex64)

    def _forward(self, images: Array) -> Array:
        raise NotImplementedError

    def _adjoint(self, samples: Array) -> Array:
        raise NotImplementedError

    def _there_and_back(self, images: Array) -> Array:
        return self._adjoint(self._forward(images))

    def _outer(self, samples: Array) -> Array:
        """The half that is furthest from the centre, where signal is weakest, as (coils, n)."""
        raise NotImplementedError

    def _fits(self, residual: Array) -> bool:
        """Whether noise, and maps that are a little off, can explain this residual."""
        raise NotImplementedError

    def _spread(self, x: Array) -> Array:
        first, *others = (maps * image for maps, image in zip(self.maps, ifft(x), strict=True))
        return sum(others, first)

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
        self._solver = ProbedStep(self._normal, target, diagonal, self.local, start=self._solver)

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
        """Once the estimate has settled, its residual shows whether the coils need whitening."""
        if self._whitened or len(self.samples) == 1:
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
        if self._stale:
            self._assemble()
            self._stale = False
        return super().__call__(s, Message(z.mean, z.var * self.noise_gain))

    def step(self, s: Array, ratio: Array) -> tuple[Array, Array]:
        assert self._solver is not None
        return self._solver(s, ratio)

    def error(self, x: Array, shown: float) -> float:
        """A wide gap is taken to hold the power of the nearest samples, falling as an image's."""
        self._x = x
        power = self.local(squared(x) * self._flattening) * self._extension
        return shown + float(np.mean(power * self.unmeasured))

    def flaw(self, settled: bool) -> str:
        """Why the last estimate cannot be trusted; empty if there is no reason."""
        centre = self.mask[np.ix_([-1, 0, 1], [-1, 0, 1])]
        if not centre.all() and centre.mean() * len(self.samples) < _BRIDGED * len(self.maps):
            return "the centre of k-space was not fully sampled"
        if settled and not self._fits(self._residual(self._x)):
            return "no one image fits the samples; check the coil axis, any maps and any trajectory"
        return ""


def _modes(covariance: Array) -> tuple[Array, Array]:
    """The eigenvalues, over their mean, and the eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values / values.mean(), _QUIETEST), vectors
