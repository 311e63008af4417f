"""Random transmissions over a fading channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count, fits_in_memory, numeric, variance
from oamp._types import Array
from oamp.mimo.constellation import Constellation


@dataclass(frozen=True, eq=False)
class Transmission:
    H: Array
    y: Array
    noise_var: float
    indices: Array
    """The symbols sent, as places in ``constellation.points``."""


class Link:
    """A channel model and a constellation.

    Parameters
    ----------
    channel
        A tuple (antennas, streams) for Rayleigh fading, or matrices (..., antennas, streams) to
        draw from with replacement.
    correlation
        ρ of the Kronecker model: antennas i and j correlate by ρ^|i−j|, and so do streams.
    """

    def __init__(
        self,
        channel: tuple[int, int] | ArrayLike,
        constellation: str | ArrayLike | Constellation,
        *,
        correlation: float = 0.0,
    ) -> None:
        self.constellation = Constellation(constellation)
        self.correlation = variance(correlation, "correlation")
        if self.correlation >= 1:
            raise ValueError(f"correlation must be below 1, not {correlation}")
        self._matrices: Array | None = None
        if isinstance(channel, tuple) and len(channel) == 2 and np.ndim(channel[0]) == 0:
            self.shape = count(channel[0], "antennas"), count(channel[1], "streams")
            # The power at an antenna from independent unit symbols, and from x = (1, ..., 1).
            self._gains = self.shape[1], np.square(self._root(self.shape[1]).sum(axis=0)).sum()
            return
        matrices = numeric(channel, "channel")
        if matrices.ndim < 2 or not matrices.any():
            raise ValueError(
                "channel must be a tuple (antennas, streams), or matrices "
                "(..., antennas, streams) that are not all zero"
            )
        if self.correlation:
            raise ValueError("correlation is for Rayleigh fading, not for given channels")
        self.shape = matrices.shape[-2], matrices.shape[-1]
        self._matrices = matrices.reshape(-1, *self.shape)
        self._gains = (
            self.shape[1] * np.mean(np.abs(matrices).astype(float) ** 2),
            np.mean(np.abs(matrices.sum(axis=-1)).astype(float) ** 2),
        )

    def transmit(self, vectors: int, snr_db: float, rng: np.random.Generator | int) -> Transmission:
        """Send uniform symbols, each vector over its own channel, at SNR = E‖Hx‖²/E‖n‖²."""
        vectors, (m, n), points = count(vectors, "vectors"), self.shape, self.constellation.points
        if not snr_db > -1000:
            raise ValueError(f"snr_db must be a number above -1000, not {snr_db}")
        fits_in_memory(48 * vectors * m * n, f"drawing {vectors} channels of {m}×{n}")
        rng = np.random.default_rng(rng)
        if self._matrices is None:
            H = _gaussian(rng, vectors, m, n)
            if self.correlation:
                H = self._root(m) @ H @ self._root(n).T
        else:
            H = self._matrices[rng.integers(len(self._matrices), size=vectors)].astype(complex)
        power = self._gains[0] * points.var() + self._gains[1] * abs(points.mean()) ** 2
        noise_var = float(power * 10 ** (-snr_db / 10))
        indices = rng.integers(points.size, size=(vectors, n))
        y = (H @ points[indices, None])[..., 0] + np.sqrt(noise_var) * _gaussian(rng, vectors, m)
        return Transmission(H, y, noise_var, indices)

    def _root(self, size: int) -> Array:
        steps = np.arange(size)
        return np.linalg.cholesky(self.correlation ** np.abs(steps[:, None] - steps))

    def __repr__(self) -> str:
        model = f"Kronecker {self.correlation:g}" if self.correlation else "IID Rayleigh"
        if self._matrices is not None:
            model = f"{len(self._matrices)} given channels"
        return f"{self.shape[0]}×{self.shape[1]}, {model}, {self.constellation.points.size} points"


def _gaussian(rng: np.random.Generator, *shape: int) -> Array:
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]
