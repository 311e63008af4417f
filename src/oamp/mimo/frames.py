"""OAMP for long frames y = H U s + n, with HᴴH banded and U unitary, in linear time.

This is cross-domain iterative detection (Li, Yuan, Wei and Yuan, 2022): the linear step is exact
on the samples Us, and the symbols s are denoised. Symbols that U mixes share a variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from oamp._threads import split
from oamp._types import Array
from oamp.message import Message, Posterior, extrinsic, extrinsic_var
from oamp.methods.loop import iterate
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.banded_channel import RESOLUTION, BandedChannel, BandedStep
from oamp.mimo.batch import Batch
from oamp.mimo.dispatch import Write
from oamp.mimo.equations import RANGE
from oamp.mimo.marginals import Marginals, moments, prior_moments

ITERATIONS = {"low": 4, "normal": 16, "high": 32, "max": 64}
_SETTLED = 0.5  # a run ends when its squared step over its error is this over its most iterations
_CERTAIN = 1e-3  # an error below this share of the symbols' power counts as this much in that test
_SHARE = 0.8  # of each new message that is taken
_STEEPEST = 0.95  # the largest posterior variance passed on, as a share of the message's
_VAGUEST = 100.0  # the largest variance of a message, over the symbols' power
_MISLED = 2.0  # a run that finds this many times the noise given starts again, with what it found
_CAUTION = 1.3  # a factor on the variances passed on, since a frame's errors are not independent
# One variance for a whole frame overlooks bursts of errors among neighbours, and falls too far.
# It is held at this share of the noise on the symbols.
_BURSTS = 0.6


@dataclass(frozen=True)
class Frames:
    batch: Batch
    channel: BandedChannel
    alphabet: Alphabet
    iterations: int
    dtype: type
    """float or complex."""

    def run(self, write: Write) -> None:
        """Hand every frame's probabilities to `write`, from any thread."""
        if self.batch.noise_axes:
            raise ValueError(
                "a sparse H takes noise_var as a number, or one for each frame; "
                "if antennas differ in noise, divide their rows of H and y by its deviation"
            )

        def part(start: int, stop: int) -> None:
            for rows in np.arange(start, stop)[:, None]:
                y, noise, prior = self.batch.observed(rows, self.dtype)
                write(rows, self._detect(y[0], noise.items[0], prior), prior)

        split(part, self.batch.size)

    def _detect(self, y: Array, noise_var: float, prior: Array | None) -> Array:
        """The probabilities of the levels, (1, variables, levels)."""
        channel, power = self.channel, self.alphabet.powers.mean()
        if np.abs(y).max() > RANGE**0.5:
            raise ValueError("y must be within 1e100 in size: rescale it, H and noise_var")
        given = max(noise_var, RESOLUTION * power * (channel.gram.band[:, 0].real.max() or 1))
        step = BandedStep(channel, given)
        symbols = _Symbols(self.alphabet, self.alphabet.log_prior(prior, 1), y.dtype)
        self._iterate(step, symbols, y)
        if step.noise_var > _MISLED * given and self.iterations > 1:
            self._iterate(step, symbols, y)
        if channel.uneven:
            symbols(step.by_symbol())
        return symbols.probability

    def _iterate(self, step: BandedStep, symbols: _Symbols, y: Array) -> None:
        """From the prior until the symbols settle."""
        power = self.alphabet.powers.mean()
        mean, var = symbols.moments(*prior_moments(self.alphabet.levels, symbols.log_prior))
        first = Message(mean, self.channel.pooled(var) + RESOLUTION * power)
        steps = iterate(step, symbols, self._update, first, Message(y, np.array(step.noise_var)))
        for _, post in islice(steps, self.iterations):
            moved, mean = np.mean(np.abs(post.mean - mean) ** 2), post.mean
            settled = moved < _SETTLED / self.iterations * (post.mse + _CERTAIN * power)
            if settled and step.explains(y, mean):
                return

    def _update(self, old: Message, given: Message, post: Posterior) -> Message:
        slope = np.minimum(self.channel.pooled(post.var) / given.var, _STEEPEST)
        mean = extrinsic(given.mean, post.mean, slope, old=old.mean, share=_SHARE)
        var = _CAUTION * extrinsic_var(given.var, slope)
        if self.channel.mixes_all:
            var = np.maximum(var, _BURSTS * given.var)
        var, power = _SHARE * var + (1 - _SHARE) * old.var, self.alphabet.powers.mean()
        return Message(mean, np.clip(var, RESOLUTION * power, _VAGUEST * power))


@dataclass
class _Symbols:
    """The denoiser of one frame. It keeps the `probability` of the levels from its last call."""

    alphabet: Alphabet
    log_prior: Array
    dtype: np.dtype

    def __call__(self, given: Message) -> Posterior:
        alphabet, units = self.alphabet, self.alphabet.units_as(self.dtype)
        parts = 2 if self.dtype.kind == "c" else 1
        precision = (parts * np.abs(units) ** 2 / given.var)[alphabet.coordinates // 2]
        pull = precision * alphabet.to_coordinates(given.mean[None] / units)[0]
        message = np.array([[precision, pull]])
        self.probability = Marginals.given(message, alphabet.levels, self.log_prior).probability
        mean, var = self.moments(*moments(self.probability, alphabet.levels))
        return Posterior(mean, var, var / given.var, var.mean())

    def moments(self, mean: Array, var: Array) -> tuple[Array, Array]:
        """Those of the symbols, from those of their real coordinates."""
        mean, var = self.alphabet.symbol_moments(mean, var, self.dtype)
        return mean[0], var[0]
