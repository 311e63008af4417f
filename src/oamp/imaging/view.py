"""An operator seen as acting on image planes, and what kind of operator it is."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from oamp.imaging.fourier import energy, fft, ifft, radius
from oamp.operators import Operator
from oamp.result import Array


class View:
    """A, applied to (channels, h, w) planes rather than to the flat image.

    The planes are the orthonormal DCT across the channels: brightness, then colour differences.
    """

    def __init__(self, A: Operator, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._A, self._dtype, self.real = A, dtype, dtype.kind != "c"
        self._image_shape = shape
        channels = shape[2] if len(shape) == 3 else 1
        self.shape = (channels, *shape[:2])
        self._colours = scipy.fft.dct(np.eye(channels), axis=0, norm="ortho")
        uniform = [np.broadcast_to(one[:, None, None], self.shape) for one in np.eye(channels)]
        self._levels = np.transpose([self.forward(planes) for planes in uniform])
        noise = np.random.default_rng(0).choice([-1.0, 1.0], self.shape)
        noise -= noise.mean(axis=(1, 2), keepdims=True)
        usual = energy(self.forward(noise)).sum() / channels
        gains = energy(self._levels).sum(axis=0)
        seen = gains > 1e-6 * usual
        self._fit = np.linalg.pinv(self._levels * seen, rtol=1e-6)
        self.blind = not seen.all()
        """Whether A ignores the mean of a plane."""
        self.outlier = bool(gains.max() > 3 * usual)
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

    def forward(self, planes: Array) -> Array:
        return self._A.forward(self.image(planes).ravel())

    def adjoint(self, y: Array) -> Array:
        return self.planes(self._A.adjoint(y))

    def brightness(self, y: Array) -> Array:
        """The uniform planes that best explain y."""
        return np.broadcast_to((self._fit @ y)[:, None, None], self.shape)

    def scatters(self) -> bool:
        """Whether AᴴA leaks a smooth, local pattern evenly over all places and frequencies.

        That is what OAMP with a single variance assumes of A.
        """
        low = radius(self.shape[1:]) <= 0.25
        place = np.outer(*(abs(np.arange(n) - n // 2) <= n / 4 for n in self.shape[1:]))
        pattern = ifft(np.random.default_rng(1).standard_normal(self.shape) * low).real * place
        if place.sum() > 1:
            pattern -= place * pattern.sum(axis=(1, 2), keepdims=True) / place.sum()
        y = self.forward(pattern)
        if self.outlier:
            y = y - self._levels @ (self._fit @ y)
        passed = self.adjoint(y)
        leak = passed - pattern * (np.vdot(pattern, passed).real / energy(pattern).sum())
        total = energy(leak).sum()
        return total <= 1e-10 * energy(passed).sum() or all(
            abs(energy(values)[:, part].sum() / total - part.mean()) < 0.1 + 2 / leak.size**0.5
            for values, part in ((leak, place), (fft(leak), low))
        )


class EachChannel(Operator):
    """One operator on every channel: the flat (h, w, channels) image gives flat (M, channels)."""

    def __init__(self, A: Operator, channels: int) -> None:
        super().__init__(A.dtype, (A.shape[0] * channels, A.shape[1] * channels))
        self._A, self._channels = A, channels
        if A.row_norms is not None:
            self.row_norms = (
                np.repeat(A.row_norms, channels) if np.ndim(A.row_norms) else A.row_norms
            )

    def forward(self, x: Array) -> Array:
        return self._each(self._A.forward, x)

    def adjoint(self, y: Array) -> Array:
        return self._each(self._A.adjoint, y)

    def _each(self, product: Callable[[Array], Array], x: Array) -> Array:
        length = x.shape[-1] // self._channels
        out = product(x.reshape(-1, length, self._channels).mT.reshape(-1, length))
        return out.reshape(-1, self._channels, out.shape[-1]).mT.reshape(*x.shape[:-1], -1)
