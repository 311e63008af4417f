"""A run of vectors from a batch, with the channels and noises that they share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oamp._types import Array


@dataclass(frozen=True)
class PerVector:
    """A value for each vector, ``items[which[b]]``, so that work on an item is done once."""

    items: Array
    which: Array

    @staticmethod
    def own(items: Array) -> PerVector:
        """An item for each vector."""
        return PerVector(items, np.arange(len(items)))

    def each(self) -> Array:
        """The value of each vector. It may be `items` itself."""
        in_order = np.array_equal(self.which, np.arange(len(self.items)))
        return self.items if in_order else self.items[self.which]

    def apply(self, x: Array) -> Array:
        """Multiply each vector of x by its matrix."""
        if len(self.items) == 1:
            return x @ self.items[0].T
        return (self.each() @ x[..., None])[..., 0]

    def pair(self, other: PerVector) -> tuple[Array, Array, Array]:
        """The items of both in the pairs that occur, ready to broadcast, and each vector's pair."""
        if len(other.items) == 1:
            return self.items, other.items, self.which
        if len(self.items) == 1:
            return self.items, other.items, other.which
        count = len(other.items)
        pairs, which = np.unique(self.which * count + other.which, return_inverse=True)
        left, right = PerVector(self.items, pairs // count), PerVector(other.items, pairs % count)
        return left.each(), right.each(), which


@dataclass(frozen=True)
class Chunk:
    """y[b] = H[b] x + noise, with H and y in double precision."""

    H: PerVector
    y: Array
    noise: PerVector
    """Each item is a variance, a variance for each antenna, or a covariance."""
    prior: Array | None
    epsilon: float
    """The relative precision that H and y came in."""

    def take(self, rows: Array) -> Chunk:
        """The chunk of some of the vectors."""

        def part(shared: PerVector) -> PerVector:
            wanted, which = np.unique(shared.which[rows], return_inverse=True)
            return PerVector(PerVector(shared.items, wanted).each(), which)

        prior = None if self.prior is None else self.prior[rows]
        return Chunk(part(self.H), self.y[rows], part(self.noise), prior, self.epsilon)
