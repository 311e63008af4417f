"""A grid's pilots, cut into pieces small enough to solve exactly."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from oamp._types import Array

# A window holds about this many pilot cells for each stream, counting two streams at least and six
# at most. Its cost is cubic in them, and twice as many gain about 0.3 dB.
_CELLS = 72
_MOST_SYMBOLS, _FEWEST_SUBCARRIERS = 8, 24  # that carry pilots, in one window
_ALIASED = 0.7  # the correlation from which two paths count as looking the same to the pilots


@dataclass(frozen=True)
class Window:
    """A rectangle of the grid that is estimated from the pilots in and around it."""

    origin: tuple[int, int]
    """The symbol and the subcarrier from which its pattern counts."""
    serves: tuple[Array, Array]
    """The symbols and the subcarriers of the rectangle, counted from there."""
    turn: Array
    """The phase that its pilots have in each cell, beyond the pattern's; 0 if there are none."""

    @property
    def rectangle(self) -> tuple[slice, ...]:
        """Its place in the grid."""
        pairs = zip(self.origin, self.serves, strict=True)
        return tuple(slice(origin + own[0], origin + own[-1] + 1) for origin, own in pairs)


@dataclass(frozen=True)
class Pattern:
    """M pilot cells, and the windows in which they recur. These share all of the linear algebra."""

    symbol: Array
    subcarrier: Array
    """Of each cell, (M,), counted from a window's origin."""
    pilots: Array
    """(streams, M)."""
    windows: list[Window] = field(default_factory=list)

    def cut(self, y: Array) -> Array:
        """From grids (B, antennas, symbols, subcarriers), the cells (B, M, windows, antennas)."""
        cells = []
        for window in self.windows:
            own = y[..., window.origin[0] + self.symbol, window.origin[1] + self.subcarrier]
            cells.append(np.where(window.turn != 0, own, 0) * window.turn.conj())
        return np.stack(cells).transpose(1, 3, 0, 2)

    def reach(self, axis: int) -> Array:
        """The run of symbols (axis 0) or subcarriers (1) with the cells and all that is served."""
        served = [each.serves[axis] for each in self.windows]
        places = np.concatenate([(self.symbol, self.subcarrier)[axis], *served])
        return np.arange(places.min(), places.max() + 1)

    def alias_period(self, axis: int) -> float:
        """The least Doppler shift (axis 0) or delay (1) that pilots confuse with none.

        It is in cycles per cell, and 0 if all pilots lie in one symbol or subcarrier. On a comb
        a path is confused with one of its own stream, and under a cover code with another's.
        """
        places = (self.symbol, self.subcarrier)[axis]
        lines, span = len(np.unique(places)), np.ptp(places) + 1
        if lines == 1:
            return 0.0
        pilots = self.pilots[self.pilots.any(axis=1)]
        pilots = pilots / np.linalg.norm(pilots, axis=1, keepdims=True)
        products = np.zeros((16 * span, len(pilots), len(pilots)), complex)
        np.add.at(products, places, pilots.T[:, :, None] * pilots.T[:, None].conj())
        likeness = np.abs(fft.fft(products, axis=0)).max(axis=(1, 2))
        shifts = np.arange(len(likeness)) / len(likeness)
        peaks = (likeness > np.roll(likeness, 1)) & (likeness >= np.roll(likeness, -1))
        # The density of the pilots bounds it from below: nearer peaks are fringes between clusters.
        peaks &= (likeness > _ALIASED) & (shifts > 0.7 * lines / span / len(pilots))
        return float(shifts[peaks].min(initial=1))


def coupled_streams(pilots: Array) -> list[Array]:
    """The sets of streams that share cells, and so must be estimated together."""
    sends = (pilots != 0).reshape(len(pilots), -1).astype(np.float32)
    count, labels = connected_components(sends @ sends.T > 0, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def patterns(pilots: Array) -> list[Pattern]:
    """Cover the grid of pilots (streams, symbols, subcarriers) with overlapping windows."""
    used = np.count_nonzero(pilots, axis=0) > 0
    lines = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    depth = min(len(lines[0]), _MOST_SYMBOLS) * used[np.ix_(*lines)].mean()
    width = max(int(_CELLS * np.clip(len(pilots), 2, 6) / depth), _FEWEST_SUBCARRIERS)
    runs = map(_runs, lines, (_MOST_SYMBOLS, width), used.shape)
    found: dict[bytes, Pattern] = {}
    for (rows, symbols), (columns, subcarriers) in product(*runs):
        origin, part = (rows.start, columns.start), pilots[:, rows, columns]
        cells = np.nonzero(used[rows, columns])
        if not len(cells[0]):  # an empty corner gets the prior, from one cell that says nothing
            cells = np.nonzero([[True]])
        sent = part[:, cells[0], cells[1]]
        # Scrambling turns all pilots of a cell alike, so windows differ by no more than that.
        turn = np.sign(sent[(sent != 0).argmax(axis=0), np.arange(sent.shape[1])])
        key = np.array(cells).tobytes() + (np.round(sent * turn.conj(), 5) + 0).tobytes()
        pattern = found.setdefault(key, Pattern(cells[0], cells[1], sent * turn.conj()))
        pattern.windows.append(Window(origin, (symbols - origin[0], subcarriers - origin[1]), turn))
    return list(found.values())


def _runs(lines: Array, size: int, length: int) -> list[tuple[slice, Array]]:
    """Overlapping runs of `size` lines with pilots: each one's span, and the places it serves."""
    hop = size // 6 * 4  # a multiple of the length of cover codes, so that the pattern recurs
    last = max(len(lines) - size, 0)
    starts = np.array([*range(0, last, hop), last])
    first, final = lines[starts], lines[np.minimum(starts + size, len(lines)) - 1]
    served = np.split(np.arange(length), (first[1:] + final[:-1] + 1) // 2)
    return [(slice(a, b + 1), own) for a, b, own in zip(first, final, served, strict=True)]
