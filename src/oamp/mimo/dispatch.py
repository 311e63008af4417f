"""Run a detector over a batch: in chunks, on threads, and again with what was learnt."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, starmap

import numpy as np

from oamp._jit.lanes import WIDTH
from oamp._one_thread import one_blas_thread
from oamp._threads import split
from oamp._types import Array
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.batch import Batch
from oamp.mimo.chunk import Chunk, PerVector
from oamp.mimo.marginals import moments
from oamp.mimo.noise import add_noise, by_antenna, whiten
from oamp.mimo.reestimate import Refit, Sharing
from oamp.mimo.residual_noise import ResidualNoise

Infer = Callable[[Chunk, Alphabet], Array]
"""From a chunk with white noise to the probabilities of its levels, (B, variables, levels)."""
Write = Callable[[Array, Array, Array | None], None]
"""Takes some places in the flattened batch, their probabilities and their prior."""

_CHUNK_BYTES = 2**23  # the rough size of a chunk's largest arrays
_THREAD_WORK = 2**20  # the least work, in coordinates cubed, that repays a thread
_OVERHEAD = 8  # a vector's work that does not grow with its size, as so many more coordinates
_BLAS_THREADS = 512  # the coordinates from which one system is worth BLAS's own threads
_ROUNDS = 2  # of re-estimation; a third gains little
_BLOCK = 2**15  # the most vectors whose residuals are weighed together
_POOL = 64  # the most vectors for each stream in one estimate: its error then costs 0.07 dB


@dataclass(frozen=True)
class Dispatch:
    batch: Batch
    alphabet: Alphabet
    infer: Infer
    dtype: type
    """float or complex."""

    def run(self, write: Write, learn_noise: bool) -> None:
        """Hand every vector's probabilities to `write`, from any thread.

        With `learn_noise`, vectors whose residuals show more noise are detected and written again.
        """
        batch = self.batch
        observations = batch.antennas * (2 if self.dtype is complex else 1)
        alone = batch.size <= WIDTH and len(self.alphabet.coordinates) >= _BLAS_THREADS
        with nullcontext() if alone else one_blas_thread:
            for block in self._blocks():
                noise = ResidualNoise(block.size, observations, learn_noise)
                places = np.arange(block.size)
                while len(places):
                    if block.ndim == 2 and batch.channel_var is not None:
                        self._learn(block, batch.channel_var, noise, write)
                    else:
                        self._as_given(block, places, noise, write)
                    places = noise.revise()

    def _blocks(self) -> Iterator[Array]:
        """The batch in parts, so that memory does not grow with it.

        Where vectors share estimated channels, a part is (channels, vectors).
        """
        batch, antennas, streams = self.batch, self.batch.antennas, self.batch.streams
        if batch.channel_var is None or (groups := batch.by_channel(batch.channel_var)) is None:
            edges = np.linspace(0, batch.size, -(-batch.size // _BLOCK) + 1, dtype=np.intp)
            yield from starmap(np.arange, pairwise(edges))
            return
        for pool in np.array_split(groups, -(-groups.shape[1] // (_POOL * streams)), axis=1):
            noise = antennas if self.batch.noise_axes == 2 else 1
            size = np.dtype(self.dtype).itemsize * antennas * (streams**2 + pool.shape[1] * noise)
            step = max(_CHUNK_BYTES // size, 1)
            yield from (pool[first : first + step] for first in range(0, len(pool), step))

    def _spread(self, size: int, work: Callable[[Array], None]) -> None:
        """Call `work` on chunks of ``range(size)``."""
        n, rows = len(self.alphabet.coordinates), 2 * self.batch.antennas
        side = max(n, rows) if self.batch.noise_axes == 2 else n
        floats = side * max(n, rows) + 4 * n * self.alphabet.levels.shape[1]
        step = max(_CHUNK_BYTES // (8 * floats) // WIDTH, 1) * WIDTH

        def part(start: int, stop: int) -> None:
            for first in range(start, stop, step):
                work(np.arange(first, min(first + step, stop)))

        split(part, size, grain=max(_THREAD_WORK // (n + _OVERHEAD) ** 3, WIDTH))

    def _detect(self, places: Array, chunk: Chunk, noise: ResidualNoise) -> Array:
        """The probabilities of the vectors at these places of their block."""
        chunk = whiten(chunk)
        probability = self.infer(noise.raised(places, chunk), self.alphabet)
        if not np.isfinite(probability).all():
            raise FloatingPointError("detection overflowed: y is far out of scale with H")
        noise.observe(places, chunk, self.alphabet, probability)
        return probability

    def _as_given(self, block: Array, places: Array, noise: ResidualNoise, write: Write) -> None:
        """Detect some vectors of a block with the channels that were given."""

        def work(part: Array) -> None:
            rows = block[places[part]]
            chunk = self._given(rows)
            write(rows, self._detect(places[part], chunk, noise), chunk.prior)

        self._spread(len(places), work)

    def _given(self, rows: Array) -> Chunk:
        """These vectors with the H that was given, and its error counted as noise."""
        chunk = self.batch.chunk(rows, self.dtype)
        if self.batch.channel_var is None:
            return chunk
        error = self.batch.select(self.batch.channel_var, 2, rows)
        return add_noise(chunk, PerVector(error.items @ self.alphabet.powers, error.which))

    def _learn(self, block: Array, channel_var: Array, noise: ResidualNoise, write: Write) -> None:
        """Detect a block of (channels, vectors), re-estimating each channel from its vectors."""
        batch, alphabet, rows, shape = self.batch, self.alphabet, block.ravel(), (*block.shape, -1)
        chunk = batch.chunk(rows, self.dtype)
        H = chunk.H.items[chunk.H.which[:: block.shape[1]]]
        error = batch.select(channel_var, 2, block[:, 0]).each().astype(float)
        given = by_antenna(chunk.noise.items)[chunk.noise.which]
        sharing = Sharing(H, error, chunk.y.reshape(shape), given.reshape(shape), alphabet.powers)
        mean, var = np.empty((2, len(rows), len(alphabet.coordinates)))

        def keep(part: Array, probability: Array) -> None:
            mean[part], var[part] = moments(probability, alphabet.levels)

        def again(refit: Refit, last: bool, part: Array) -> None:
            better, added = refit.without(part)
            own = add_noise(
                replace(chunk.take(part), H=PerVector.own(better)), PerVector.own(added)
            )
            probability = self._detect(part, own, noise)
            if last:
                write(rows[part], probability, own.prior)
            else:
                keep(part, probability)

        self._spread(
            len(rows), lambda part: keep(part, self._detect(part, self._given(rows[part]), noise))
        )
        for left in reversed(range(_ROUNDS)):
            centre, spread = alphabet.symbol_moments(mean, var, H.dtype)
            refit = sharing.fit(centre.reshape(shape), spread.reshape(shape), used=H)
            self._spread(len(rows), partial(again, refit, not left))
            H = refit.H
