"""A long sparse channel behind a unitary precoder, y = H U s + n, and its exact linear step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from oamp._checks import check_finite
from oamp._types import Array
from oamp.linear.banded import BandedGram
from oamp.message import Fit, Message
from oamp.mimo._arrays import as_numbers
from oamp.mimo.equations import RANGE
from oamp.mimo.precoders import OTFS, as_precoder
from oamp.operators.base import Operator
from oamp.operators.convert import MatrixLike

_WIDEST = 256  # diagonals of HᴴH below the main one; the cost grows with their square
_LONG = 256  # from this many symbols on, a dense H behind a precoder is searched for a band
RESOLUTION = 1e-10  # the least variance that the step resolves, as a share of the signal's
_SIGNIFICANT = 4.0  # the standard deviations by which a residual must refute the noise given
_UNEVEN = 0.03  # the symbols' gains are uneven if their variance is this share of their mean²
_PROBES = 61  # a prime, so that no two blocks of a frame have the same symbol in one probe


@dataclass(frozen=True)
class BandedChannel:
    """What all frames on one H share. A precoder of None is the identity."""

    H: sparse.csr_array
    adjoint: sparse.csc_array
    gram: BandedGram
    precoder: Operator | None

    @staticmethod
    def of(H: sparse.sparray | Array, precoder: Operator | None) -> BandedChannel | None:
        """None if the band of HᴴH is too wide."""
        H = sparse.csr_array(H, dtype=np.result_type(H.dtype, float))
        check_finite(H.data, "H")
        if H.data.any() and not RANGE**-0.5 < np.abs(H.data).max() < RANGE**0.5:
            raise ValueError("H must be within 1e±100 in size: rescale it, y and noise_var")
        gram = BandedGram.of(H, _WIDEST)
        return None if gram is None else BandedChannel(H, H.conj().T, gram, precoder)

    @property
    def mixes_all(self) -> bool:
        """Whether every symbol is taken to be spread over every sample."""
        return not (self.precoder is None or isinstance(self.precoder, OTFS))

    def pooled(self, values: Array) -> Array:
        """Means over the sets of symbols that are mixed. Their samples have the same places."""
        if self.precoder is None:
            return values
        sets = self.precoder.m if isinstance(self.precoder, OTFS) else 1
        return np.tile(values.reshape(-1, sets).mean(axis=0), len(values) // sets)

    def to_samples(self, s: Array) -> Array:
        return s if self.precoder is None else self.precoder.forward(s)

    def to_symbols(self, x: Array) -> Array:
        return x if self.precoder is None else self.precoder.adjoint(x)

    @cached_property
    def uneven(self) -> bool:
        """Whether symbols that share a variance meet very different gains, as under OFDM.

        Random signs give noisy estimates of the diagonal of UᴴHᴴHU. What they share is its own.
        """
        if not (self.mixes_all and self.gram.band.any()):
            return False
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, self.H.shape[1]))
        back = self.to_symbols((self.adjoint @ (self.H @ self.to_samples(signs).T)).T)
        gains = (signs * back).real / self.gram.band[:, 0].real.mean() - 1
        return bool((gains @ gains.T)[np.triu_indices(4, 1)].mean() > _UNEVEN * gains.shape[1])


def dense_or_banded(H: Any, precoder: MatrixLike | None) -> tuple[Array, BandedChannel | None]:
    """The product HU and None; or zeros that only have its shape and type, and a banded channel."""
    is_sparse = sparse.issparse(H)
    H = H if is_sparse else as_numbers(H, "H")
    if H.ndim < 2 or 0 in H.shape[-2:]:
        raise ValueError(f"H must have shape (..., antennas, streams), not {H.shape}")
    U = None if precoder is None else as_precoder(precoder, H.shape)
    dtype = np.result_type(H.dtype, 1j if U is not None and U.dtype.kind == "c" else 1.0)
    if H.ndim == 2 and (is_sparse or H.shape[1] >= _LONG) and (banded := BandedChannel.of(H, U)):
        return np.broadcast_to(np.zeros((), dtype), H.shape), banded
    if is_sparse or U is None:
        raise ValueError(
            f"the band of H is too wide: in every order tried, columns over {_WIDEST} apart share "
            "a row. Give one channel in time, without its negligible taps, or else H.toarray()"
        )
    rows = U.adjoint(H.reshape(-1, U.shape[0]).conj().astype(dtype))
    return rows.conj().astype(dtype).reshape(H.shape), None


class BandedStep:
    """The de-correlated LMMSE step for one frame, which remembers its last call.

    `noise_var` is that for the next call: the one given, or more if the residual refutes that.
    """

    def __init__(self, channel: BandedChannel, noise_var: float) -> None:
        self._channel, self._given = channel, noise_var
        self.noise_var = noise_var

    def __call__(self, s: Message, z: Message) -> Fit:
        channel, noise_var = self._channel, self.noise_var
        residual = z.mean - channel.H @ channel.to_samples(s.mean)
        change, var = channel.gram.solve(
            noise_var, 1 / s.var, channel.adjoint @ residual / noise_var
        )
        self._prior, self._change, self._assumed = s, channel.to_symbols(change), noise_var
        left = channel.pooled(var) / s.var

        dof = max(len(residual) - np.sum(1 - left), RESOLUTION)  # that the fit leaves to the noise
        seen = np.linalg.norm(residual - channel.H @ change) ** 2 / dof
        self.noise_var = seen if seen > self._given * _chance(residual) else self._given
        return Fit(self._message(left), np.array(seen), np.array(noise_var))

    def explains(self, y: Array, s: Array) -> bool:
        """Whether these symbols leave no more of y than the noise, and that has stopped falling."""
        misfit = y - self._channel.H @ self._channel.to_samples(s)
        assumed, margin = self._assumed, _chance(y)
        return bool(np.mean(np.abs(misfit) ** 2) / margin <= assumed <= self.noise_var * margin)

    def by_symbol(self) -> Message:
        """The last message again, with each symbol's own variance in place of a shared one.

        That is the diagonal of UᴴΣU. It is probed with many symbols at once, which is exact as far
        as symbols `_PROBES` apart do not interfere.
        """
        channel, s = self._channel, self._prior
        places = np.arange(len(s.mean))
        probes = np.zeros((min(_PROBES, len(places)), len(places)))
        probes[places % _PROBES, places] = np.random.default_rng(0).choice([-1, 1], len(places))
        solved, _ = channel.gram.solve(self._assumed, 1 / s.var, channel.to_samples(probes))
        return self._message(np.abs(channel.to_symbols(solved)[places % _PROBES, places]) / s.var)

    def _message(self, left: Array) -> Message:
        """The unbiased estimate, given the share of each prior variance that the step left."""
        gain = np.maximum(1 - left, RESOLUTION**1.5)  # of a symbol that is never received
        return Message(self._prior.mean + self._change / gain, self._prior.var * left / gain)


def _chance(noise: Array) -> float:
    """The most by which chance makes the power of noise of this size and type exceed its mean."""
    return 1 + _SIGNIFICANT * np.sqrt((1 if np.iscomplexobj(noise) else 2) / len(noise))
