"""The constellations of all streams as the real variables that the detectors work on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from oamp._types import Array
from oamp.mimo.constellation import Constellation

_TOLERANCE = 1e-6  # coordinates this close are one: points may come rounded to single precision


@dataclass(frozen=True)
class Alphabet:
    """Each symbol is its stream's unit times its variables, whose coordinates have unit variance.

    ======================  =========  ===========
    Points                  Variables  Coordinates
    ======================  =========  ===========
    on a line through zero  1          1
    on a square grid        2          1
    anywhere else           1          2
    ======================  =========  ===========

    If one stream needs the last form, all take it. Tables are padded to the largest variable.
    """

    units: Array
    """(streams,)."""
    powers: Array
    """The mean of |x|², (streams,)."""
    coordinates: Array
    """Their places among the streams' real and imaginary parts, (n,)."""
    levels: Array
    """The values of each variable, (variables, levels, coordinates)."""
    padding: Array
    """0 at a variable's own levels and −∞ beyond them, (variables, levels)."""
    codes: Array
    """What each level adds to the index of its stream's point, (variables, levels)."""
    positions: Array
    """The bits of each variable as places in (streams, width), then −1, (variables, bits)."""
    labels: Array
    """Those bits at each level, (variables, levels, bits)."""
    width: int
    """The most bits that a stream carries."""

    @staticmethod
    def of(constellations: Sequence[Constellation], *, whole: bool = False) -> Alphabet:
        """With `whole`, each stream is one variable, whose levels are its points."""
        keys = {each: each.points.astype(complex).tobytes() for each in set(constellations)}
        return _assemble(tuple(keys[each] for each in constellations), whole)

    def log_prior(self, prior: Array | None, vectors: int) -> Array:
        """Log-probabilities (B, variables, levels), peak 0.

        `prior` holds LLRs (B, streams, width), or a logit for each level of a whole alphabet.
        """
        if prior is None:
            return np.tile(self.padding, (vectors, 1, 1))
        if prior.shape[2] == self.width:
            llr = prior.reshape(vectors, -1)[:, self.positions]
            prior = np.einsum("bvk,vlk->bvl", llr, self.labels)
        weights = np.add(prior, self.padding, order="C")
        return weights - weights.max(axis=-1, keepdims=True)

    def to_coordinates(self, values: Array) -> Array:
        """The parts of (B, streams) values that stand for coordinates, (B, n)."""
        if np.iscomplexobj(values):
            return values.view(float).take(self.coordinates, axis=1)
        return values

    def to_streams(self, x: Array, dtype: np.dtype) -> Array:
        """The reverse of `to_coordinates`, with zeros for the other parts."""
        if dtype.kind != "c":
            return x
        parts = np.zeros((len(x), 2 * len(self.units)))
        parts[:, self.coordinates] = x
        return parts.view(complex)

    def symbol_moments(self, mean: Array, var: Array, dtype: np.dtype) -> tuple[Array, Array]:
        """The means and variances of the symbols, (B, streams), from those of the coordinates."""
        units, var = self.units_as(dtype), self.to_streams(var, dtype)
        return self.to_streams(mean, dtype) * units, (var.real + var.imag) * np.abs(units) ** 2

    def units_as(self, dtype: np.dtype) -> Array:
        """`units`, real for a real system."""
        return self.units if dtype.kind == "c" else self.units.real


class _Variable(NamedTuple):
    levels: Array
    positions: Array
    labels: Array


@lru_cache(maxsize=16)
def _assemble(keys: tuple[bytes, ...], whole: bool) -> Alphabet:
    distinct = {key: Constellation(np.frombuffer(key, complex)) for key in set(keys)}
    forms = {key: _line(each) or (None if whole else _grid(each)) for key, each in distinct.items()}
    split = {key: form for key, form in forms.items() if form}
    if len(split) < len(distinct):
        split = {key: _plane(each) for key, each in distinct.items()}
    width = max(each.bits_per_symbol for each in distinct.values())
    found = [
        (stream, *pair) for stream, key in enumerate(keys) for pair in enumerate(split[key][1])
    ]
    count = max(len(variable.levels) for *_, variable in found)
    most = max(len(variable.positions) for *_, variable in found)
    size = found[0][2].levels.shape[1]

    levels, padding = np.zeros((len(found), count, size)), np.full((len(found), count), -np.inf)
    codes, positions = np.zeros(padding.shape, np.int32), np.full((len(found), most), -1)
    labels = np.zeros((*padding.shape, most))
    for v, (stream, _, variable) in enumerate(found):
        own, bits = variable.labels.shape
        levels[v, :own], padding[v, :own] = variable.levels, 0
        labels[v, :own, :bits] = variable.labels
        positions[v, :bits] = stream * width + variable.positions
        last = distinct[keys[stream]].bits_per_symbol - 1
        codes[v, :own] = variable.labels @ (1 << (last - variable.positions))
    return Alphabet(
        np.array([split[key][0] for key in keys], complex),
        np.array([np.mean(np.abs(distinct[key].points) ** 2) for key in keys]),
        np.array([2 * stream + axis + c for stream, axis, _ in found for c in range(size)]),
        levels,
        padding,
        codes,
        positions,
        labels,
        width,
    )


def _plane(constellation: Constellation) -> tuple[complex, list[_Variable]]:
    unit = constellation.points.std() / np.sqrt(2)
    levels = (constellation.points / unit).view(float).reshape(-1, 2)
    return unit, [_Variable(levels, np.arange(constellation.bits_per_symbol), constellation.labels)]


def _line(constellation: Constellation) -> tuple[complex, list[_Variable]] | None:
    points = constellation.points
    farthest = points[np.abs(points).argmax()]
    unit = farthest / abs(farthest) * points.std()
    if np.abs((points / unit).imag).max() >= _TOLERANCE:
        return None
    levels = (points / unit).real[:, None]
    return unit, [_Variable(levels, np.arange(constellation.bits_per_symbol), constellation.labels)]


def _grid(constellation: Constellation) -> tuple[complex, list[_Variable]] | None:
    """Split the axes, if both have the same levels and each carries half of the bits."""
    unit, [(plane, _, labels)] = _plane(constellation)
    ordered = np.sort(plane, axis=None)
    levels = ordered[np.diff(ordered, prepend=-np.inf) > _TOLERANCE]
    if len(levels) ** 2 != len(plane):
        return None
    axes = []
    for axis in plane.T:
        level = np.abs(axis[:, None] - levels).argmin(axis=1)
        table = np.zeros((len(levels), labels.shape[1]), np.uint8)
        table[level] = labels
        carried = np.flatnonzero((table[level] == labels).all(axis=0))
        if 2 * len(carried) != labels.shape[1]:
            return None
        axes.append(_Variable(levels[:, None], carried, table[:, carried]))
    return unit, axes
