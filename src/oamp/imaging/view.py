"""An operator seen as acting on image planes, and what kind of operator it is."""

import math

import numpy as np
import scipy.fft

from oamp._types import Array
from oamp._vectors import squared
from oamp.operators import Operator
from oamp.operators.fourier import fft, ifft, radius

# A's gain on a uniform image, over that on noise: rounding error below one, a bias above the other.
_BLIND, _OUTLIER = 1e-6, 3
_SMOOTH = 0.25  # cycles per pixel: the test patch fills a fifth of the spectrum
_UNEVEN = 0.1  # scattering operators miss an even leak by far less, and local ones by far more


class View:
    """A, applied to (channels, h, w) planes rather than to the flat image.

    The planes are the orthonormal DCT across the channels: brightness, then colour differences.
    If A measures one channel, it measures each plane, and there are as many ``groups`` of
    measurements. Otherwise there is one. Measurements are flat, one group after another.
    """

    def __init__(self, A: Operator, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._A, self._dtype, self.real = A, dtype, dtype.kind != "c"
        self._image_shape = shape
        channels = shape[2] if len(shape) == 3 else 1
        self.shape = (channels, *shape[:2])
        self.groups = math.prod(shape) // A.shape[1]
        self._colours = scipy.fft.dct(np.eye(channels), axis=0, norm="ortho")
        uniform = [np.broadcast_to(one[:, None, None], self.shape) for one in np.eye(channels)]
        self._levels = np.transpose([self.forward(planes) for planes in uniform])
        noise = np.random.default_rng(0).choice([-1.0, 1.0], self.shape)
        noise -= noise.mean(axis=(1, 2), keepdims=True)
        usual = squared(self.forward(noise)).sum() / channels
        gains = squared(self._levels).sum(axis=0)
        seen = gains > _BLIND * usual
        self._fit = np.linalg.pinv(self._levels * seen, rtol=_BLIND)
        self.blind = not seen.all()
        """Whether A ignores the mean of a plane."""
        self.outlier = bool(gains.max() > _OUTLIER * usual)
        """Whether A weighs that mean far above other patterns, as masks of 0 and 1 do."""

    def image(self, planes: Array) -> Array:
        """The planes as the caller's image."""
        if len(planes) > 1:
            planes = np.tensordot(planes, self._colours, (0, 0))
        return planes.astype(self._dtype, order="C").reshape(self._image_shape)

    def planes(self, image: Array) -> Array:
        """The planes of an image, which may be flat."""
        if self.shape[0] == 1:
            return image.reshape(self.shape)
        return np.tensordot(self._colours, image.reshape(self._image_shape), (1, 2))

    def measurements(self, y: Array) -> Array:
        """The caller's (M,) or (M, channels) measurements, as those of the planes."""
        return (y if self.groups == 1 else self._colours @ y.T).ravel()

    def rows(self, planes: Array) -> Array:
        """The planes as the vectors that A acts on, one for each group."""
        values = self.image(planes) if self.groups == 1 else planes.astype(self._dtype)
        return values.reshape(self.groups, -1)

    def from_rows(self, rows: Array) -> Array:
        return self.planes(rows) if self.groups == 1 else rows.reshape(self.shape)

    def forward(self, planes: Array) -> Array:
        return self._A.forward(self.rows(planes)).ravel()

    def adjoint(self, y: Array) -> Array:
        return self.from_rows(self._A.adjoint(y.reshape(self.groups, -1)))

    def group_mean(self, planes: Array) -> Array:
        """The mean over each group's planes, shaped to broadcast against them."""
        return planes.reshape(self.groups, 1, -1).mean(axis=-1, keepdims=True)

    def brightness(self, y: Array) -> Array:
        """The uniform planes that best explain y."""
        return np.broadcast_to((self._fit @ y)[:, None, None], self.shape)

    def scatters(self) -> bool:
        """Whether AᴴA leaks a smooth grey patch evenly over places, frequencies and colours.

        That is what OAMP with a single variance assumes of A.
        """
        low = radius(self.shape[1:]) <= _SMOOTH
        place = np.outer(*(abs(np.arange(n) - n // 2) <= n / 4 for n in self.shape[1:]))
        pattern = ifft(np.random.default_rng(1).standard_normal(self.shape) * low).real * place
        if place.sum() > 1:
            pattern -= place * pattern.sum(axis=(1, 2), keepdims=True) / place.sum()
        pattern[1:] = 0
        y = self.forward(pattern)
        if self.outlier:
            y = y - self._levels @ (self._fit @ y)
        passed = self.adjoint(y)
        leak = passed - pattern * (np.vdot(pattern, passed).real / squared(pattern).sum())
        total = squared(leak).sum()
        parts = [(leak[:, place], place.mean()), (fft(leak)[:, low], low.mean())]
        parts += [(leak[0], self.groups / len(leak))]
        return total <= 1e-10 * squared(passed).sum() or all(
            abs(squared(part).sum() / total - share) < _UNEVEN + 2 / low.size**0.5
            for part, share in parts
        )
