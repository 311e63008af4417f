"""The real normal equations of a run of vectors, which is all that EP, OAMP and LMMSE see."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from oamp._types import Array
from oamp.mimo._gram_kernel import fold, quadratic
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.chunk import Chunk, PerVector

# A Gram matrix in double precision resolves no finer than this, so less noise counts as this much.
RESOLUTION = 1e-13
_LOADING = RESOLUTION / 16  # on the diagonal: above the rounding of a sum, and below the noise
RANGE = 1e200  # of powers, with room to spare for their products
_LIFTED = 1e-4  # the weakest direction after `_lift`: its square is far above RESOLUTION


@dataclass(frozen=True)
class Equations:
    """For each of B vectors, ln p(y | x) = −gain · residual(x) / 2 plus a constant.

    x holds the n real coordinates of all the variables.
    """

    gram: Array
    """HᵀH for each distinct channel, (C, n, n)."""
    channel: Array
    """The channel of each vector, (B,)."""
    matched: Array
    """Hᵀy, (B, n)."""
    gain: Array
    """One over the noise variance of each real observation, (B,)."""
    levels: Array
    """(variables, levels, coordinates)."""
    log_prior: Array
    """(B, variables, levels)."""
    y_squared: Array
    """‖y‖², (B,)."""
    observations: int
    """How many real numbers y holds."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The equations as the kernels take them."""
        return self.gram, self.channel, self.matched, self.gain, self.levels, self.log_prior

    @property
    def snr(self) -> Array:
        """The precision that y would give each coordinate if all others were known, (B, n)."""
        return np.einsum("cii->ci", self.gram)[self.channel] * self.gain[:, None]

    def take(self, rows: Array) -> Equations:
        """The equations of some of the vectors."""
        names = "channel", "matched", "gain", "log_prior", "y_squared"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def apply(self, matrices: Array, x: Array) -> Array:
        """Multiply each vector by the matrix of its channel."""
        return PerVector(matrices, self.channel).apply(x)

    def residual(self, x: Array) -> Array:
        """‖y − Hx‖²."""
        out = self.y_squared.copy()
        quadratic(self.gram, self.channel, self.matched, x, out)
        return out

    @staticmethod
    def build(chunk: Chunk, alphabet: Alphabet) -> Equations:
        """From a chunk with white noise."""
        if chunk.epsilon < RESOLUTION and not chunk.noise.items.any():
            chunk = _lift(chunk)
        H, y, channel = chunk.H.items, chunk.y, chunk.H.which
        antennas, used = H.shape[1], alphabet.coordinates
        parts = 2 if np.iscomplexobj(y) else 1
        units = alphabet.units_as(y.dtype)
        with np.errstate(all="ignore"):
            flat = H.view(float)
            gram = flat.swapaxes(1, 2) @ flat
            matched = np.conj(PerVector(H.swapaxes(1, 2), channel).apply(y.conj()) * units)
            y_squared = np.vecdot(y, y).real
            if parts == 1:
                gram *= np.outer(units, units)
            else:
                fold(gram, np.outer(units.conj(), units).view(float))
        if len(used) < gram.shape[1]:
            gram = gram.take(used, axis=1).take(used, axis=2)

        power = np.einsum("cii->ci", gram)
        total = power.sum(axis=1)
        if not (total.max() < RANGE > y_squared.max()) or H[total < 1 / RANGE].any():
            raise ValueError("H and y must be within 1e±100 in size: rescale them and noise_var")
        weakest = np.where(power > 0, power, np.inf).min(axis=1)  # infinite where H is zero
        floor = np.maximum(RESOLUTION * weakest, chunk.epsilon**2 * total / antennas)
        gain = parts / np.maximum(chunk.noise.each(), floor[channel])
        power *= 1 + _LOADING  # a view: this keeps the rounded matrix positive definite
        return Equations(
            gram,
            channel,
            alphabet.to_coordinates(matched),
            gain,
            alphabet.levels,
            alphabet.log_prior(chunk.prior, len(y)),
            y_squared,
            parts * antennas,
        )


def _lift(chunk: Chunk) -> Chunk:
    """Amplify the weak directions of noiseless channels, which the Gram matrix would lose."""
    H, channel = chunk.H.items, chunk.H.which
    U, S, _ = np.linalg.svd(H, full_matrices=False)
    top = np.where(S[:, :1] > 0, S[:, :1], 1)
    boost = np.maximum(_LIFTED / np.maximum(S / top, RESOLUTION), 1)
    left = boost[:, :, None] * U.conj().swapaxes(1, 2)
    with np.errstate(all="ignore"):  # the caller checks the range
        rounding = (chunk.epsilon * S[:, 0] * boost[:, -1]) ** 2
        H, y = left @ H, PerVector(left, channel).apply(chunk.y)
    return replace(chunk, H=PerVector(H, channel), y=y, noise=PerVector(rounding, channel))
