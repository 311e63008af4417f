"""The real normal equations of a run of vectors, which is all that a detector sees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from oamp.mimo.alphabet import Alphabet
from oamp.mimo.batch import Chunk
from oamp.result import Array

# A Gram matrix in double precision resolves no finer than this, so less noise counts as this much.
_RESOLUTION = 1e-13
_RANGE = 1e200  # of powers, with room to spare for their products


@dataclass(frozen=True)
class System:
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
    log_prior: Array
    """(B, variables, levels)."""
    energy: Array
    """‖y‖², (B,)."""
    observations: int
    """How many real numbers y holds."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The system as the kernels take it."""
        return self.gram, self.channel, self.matched, self.gain, self.levels, self.log_prior

    def take(self, rows: Array) -> System:
        """The system of some of the vectors."""
        names = "channel", "matched", "gain", "log_prior", "energy"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def apply(self, matrices: Array, x: Array) -> Array:
        """Multiply each vector by the matrix of its channel."""
        return Chunk.apply(matrices, self.channel, x)

    def residual(self, x: Array) -> Array:
        """‖y − Hx‖²."""
        return self.energy + np.vecdot(x, self.apply(self.gram, x) - 2 * self.matched)

    @staticmethod
    def build(chunk: Chunk, alphabet: Alphabet) -> System:
        from oamp.mimo._gram_kernel import fold

        if chunk.epsilon < _RESOLUTION and not chunk.noise_var.any():
            chunk = _lift(chunk)
        H, y, channel = chunk.H, chunk.y, chunk.channel
        _, antennas, streams = H.shape
        parts = 2 if np.iscomplexobj(y) else 1
        unit = alphabet.unit if parts == 2 else alphabet.unit.real
        with np.errstate(all="ignore"):
            flat = H.view(float)
            gram = flat.swapaxes(1, 2) @ flat
            matched = np.conj(Chunk.apply(H.swapaxes(1, 2), channel, y.conj()) * unit)
            energy = np.vecdot(y, y).real
            if parts == 1:
                gram *= unit**2
            else:
                fold(gram, abs(unit) ** 2)
        if alphabet.dimensions == 2:
            matched = matched.view(float)
        else:
            gram = gram[:, ::parts, ::parts]
        gram, matched = np.ascontiguousarray(gram), np.ascontiguousarray(matched.real)

        power = np.einsum("cii->ci", gram)
        total = power.sum(axis=1)
        if not (total.max() < _RANGE > energy.max()) or H[total < 1 / _RANGE].any():
            raise ValueError("H and y must be within 1e±100 in size: rescale them and noise_var")
        weakest = np.where(power > 0, power, np.inf).min(axis=1)  # infinite where H is zero
        floor = np.maximum(_RESOLUTION * weakest, chunk.epsilon**2 * total / antennas)
        gain = parts / np.maximum(chunk.noise_var, floor[channel])
        power *= 1 + _RESOLUTION / 16  # a view: this keeps the rounded matrix positive definite

        levels = alphabet.levels
        if chunk.prior_llr is None:
            log_prior = np.zeros((len(y), streams * alphabet.variables, len(levels)))
        else:
            log_prior = alphabet.log_prior(chunk.prior_llr)
        return System(gram, channel, matched, gain, levels, log_prior, energy, parts * antennas)


def _lift(chunk: Chunk) -> Chunk:
    """Amplify the weak directions of noiseless channels, which the Gram matrix would lose."""
    U, S, _ = np.linalg.svd(chunk.H, full_matrices=False)
    top = np.where(S[:, :1] > 0, S[:, :1], 1)
    boost = np.maximum(1e-4 / np.maximum(S / top, 1e-13), 1)
    left = boost[:, :, None] * U.conj().swapaxes(1, 2)
    with np.errstate(all="ignore"):  # the caller checks the range
        rounding = (chunk.epsilon * S[:, 0] * boost[:, -1]) ** 2
        H, y = left @ chunk.H, Chunk.apply(left, chunk.channel, chunk.y)
    return replace(chunk, H=H, y=y, noise_var=rounding[chunk.channel])
