"""Batched MIMO detection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import fits_in_memory, one_of
from oamp._types import Array
from oamp.mimo._arrays import from_tensor, is_single
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.batch import Batch
from oamp.mimo.chunk import Chunk
from oamp.mimo.constellation import Constellation

if TYPE_CHECKING:
    from scipy import sparse

    from oamp.mimo.dispatch import Infer
    from oamp.operators.convert import MatrixLike

Points = str | ArrayLike | Constellation


@dataclass(frozen=True, eq=False)
class Detection:
    """Decisions and soft values for every stream. Leading axes are those of the batch."""

    symbols: Array
    """The likeliest point (for QAM, the likeliest level on each axis), (..., streams)."""
    indices: Array = field(repr=False)
    """Its place in the ``points`` of the stream's constellation."""
    bits: Array = field(repr=False)
    """Its label, (..., streams, bits_per_symbol). Zeros follow one shorter than the longest."""
    llr: Array = field(repr=False)
    """The posterior ln P(1)/P(0), shaped like ``bits`` and within ±500."""
    extrinsic: Array = field(repr=False)
    """``llr`` less the prior: what a turbo receiver hands to its decoder."""
    constellation: Constellation
    """That of all streams. If they differ, the one with the most points."""
    constellations: tuple[Constellation, ...] = field(default=(), repr=False)
    """That of each stream."""


def detect(
    H: ArrayLike | sparse.sparray | sparse.spmatrix,
    y: ArrayLike,
    noise_var: ArrayLike,
    *,
    constellation: Points | Sequence[Points],
    method: str = "ep",
    effort: str = "normal",
    prior_llr: ArrayLike | None = None,
    channel_var: ArrayLike | None = None,
    precoder: MatrixLike | None = None,
) -> Detection:
    """Detect the symbols x in y = Hx + n, or in y = HUx + n for a `precoder` U.

    Parameters
    ----------
    H, y
        Shapes (..., antennas, streams) and (..., antennas). The leading axes broadcast, so a
        channel may be shared. If both are real and so is the constellation, so is the noise,
        and ``"bpsk"`` means ±1. Any argument may be a PyTorch tensor on the CPU.
        H may also be one SciPy sparse matrix, the channel in time of a long frame, with the rows of
        several antennas stacked. Time is then linear in the frame's length.
    noise_var
        E|nᵢ|² as a number or one for each vector, or covariances (..., antennas, antennas).
        Zero is allowed. Where the residuals show more noise, ``"ep"`` uses what they show.
    constellation
        A name such as ``"16qam"``, the points of an alphabet, or a `Constellation`; or a list
        of those, one for each stream.
    method
        ``"ep"``, annealed expectation propagation with a variance for each symbol; ``"oamp"``,
        the algorithm of Ma and Ping; or ``"lmmse"``.
    effort
        ``"low"``, ``"normal"``, ``"high"`` or ``"max"``. From ``"normal"`` on, EP guides a tree
        search: at first only where its answer is in doubt, then everywhere and more widely.
        For OAMP it sets the iterations, and LMMSE takes no notice of it.
    prior_llr
        ln P(1)/P(0) for each bit, (..., streams, bits_per_symbol). Values beyond ±200,
        infinities included, count as ±200.
    channel_var
        H is an estimate whose entries have independent errors of this variance: a number, or an
        array that broadcasts to H. The error counts as noise, and a channel that is broadcast
        over several vectors is estimated again from them.
    precoder
        A unitary matrix or operator, such as `OTFS` or `AFDM`.

    Examples
    --------
    >>> import numpy as np
    >>> from oamp.mimo import detect
    >>> H = np.array([[1, 0.5], [0.2, 1]])
    >>> detect(H, H @ [1, -1], 0.1, constellation="bpsk").symbols
    array([ 1., -1.])
    """
    from scipy.sparse import issparse

    from oamp.mimo._soft_kernel import demap
    from oamp.mimo.dispatch import Dispatch

    infer, banded = choose(method, effort), None
    if precoder is not None or issparse(H):
        from oamp.mimo import banded_channel, frames

        if channel_var is not None:
            raise ValueError(
                "channel_var cannot be used with a precoder or a sparse H: add the power of the "
                "channel's error to noise_var"
            )
        H, banded = banded_channel.dense_or_banded(H, precoder)
    batch = Batch(H, y, noise_var, prior_llr, channel_var)
    streams, real = _constellations(constellation, batch)
    alphabet = Alphabet.of(streams)
    batch.check_prior(alphabet.width)

    precision = np.dtype(np.float32 if is_single(batch.H) and is_single(batch.y) else np.float64)
    distinct = {each: k for k, each in enumerate(dict.fromkeys(streams))}
    largest = max(distinct, key=lambda each: each.points.size)
    table = np.zeros((len(distinct), largest.points.size), complex)
    labels = np.zeros((*table.shape, alphabet.width), np.uint8)
    for each, k in distinct.items():
        table[k, : each.points.size] = each.points
        labels[k, : each.points.size, : each.bits_per_symbol] = each.labels
    points = table.real.astype(precision) if real else table.astype(np.result_type(precision, 1j))
    kinds = np.array([distinct[each] for each in streams])
    offsets = kinds * table.shape[1]

    hard, soft = (batch.size, batch.streams), (batch.size, batch.streams, alphabet.width)
    per_bit = 1 + precision.itemsize * (1 if prior_llr is None else 2)
    fits_in_memory(hard[0] * hard[1] * (points.itemsize + 4 + soft[2] * per_bit), "the detection")
    symbols, indices = np.empty(hard, points.dtype), np.empty(hard, np.int32)
    bits, llr = np.empty(soft, np.uint8), np.empty(soft, precision)
    extrinsic = llr if prior_llr is None else np.empty_like(llr)
    owners = alphabet.positions[:, 0] // alphabet.width
    tables = alphabet.codes, alphabet.positions, alphabet.labels, owners
    carried = labels[kinds].any(axis=1)

    def write(rows: Array, probability: Array, prior: Array | None) -> None:
        best, exact = np.zeros((len(rows), hard[1]), np.int32), np.zeros((len(rows), *soft[1:]))
        demap(probability, *tables, best, exact.reshape(len(rows), -1))
        indices[rows], llr[rows], places = best, exact, best + offsets
        symbols[rows] = points.take(places)
        bits[rows] = labels.reshape(table.size, -1).take(places, axis=0)
        if prior is not None:
            extrinsic[rows] = exact - prior * carried

    dtype = float if real else complex
    if banded is None:
        Dispatch(batch, alphabet, infer, dtype).run(write, learn_noise=method == "ep")
    else:
        iterations = 1 if method == "lmmse" else frames.ITERATIONS[effort]
        frames.Frames(batch, banded, alphabet, iterations, dtype).run(write)
    flat: list[Array] = [symbols, indices, bits, llr, extrinsic]
    x, index, label, total, new = (each.reshape(batch.shape + each.shape[1:]) for each in flat)
    return Detection(x, index, label, total, new, largest, streams)


def _constellations(
    given: Points | Sequence[Points], batch: Batch
) -> tuple[tuple[Constellation, ...], bool]:
    """That of each stream, and whether the whole system is real."""
    given = from_tensor(cast(ArrayLike, given), "constellation")
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    each = list(cast(Sequence[Points], given)) if listed else []
    if not (each and (isinstance(each[0], str | Constellation | list | tuple) or np.ndim(each[0]))):
        each = [given]
    elif len(each) != batch.streams:
        raise ValueError(
            f"constellation lists {len(each)} alphabets, and H has {batch.streams} streams: "
            "give one for each stream, or one flat list of points for all"
        )
    found = [Constellation(item) for item in each]
    bpsk = [isinstance(item, str) and item.lower() == "bpsk" for item in each]
    pairs = list(zip(found, bpsk, strict=True))
    real = batch.real and all(named or not own.points.imag.any() for own, named in pairs)
    if real:
        found = [Constellation([1, -1]) if named else own for own, named in pairs]
    return tuple(found) * (batch.streams // len(found)), real


def choose(method: str, effort: str) -> Infer:
    """The function from a chunk to the probabilities of its levels."""
    from oamp.mimo import ep, large, orthogonal
    from oamp.mimo.equations import Equations

    one_of(effort, "effort", tuple(ep.EFFORTS))
    methods: dict[str, Callable[[Equations], Array]] = {
        "ep": partial(ep.expectation_propagation, effort=ep.EFFORTS[effort]),
        "oamp": partial(orthogonal.orthogonal_amp, iterations=orthogonal.ITERATIONS[effort]),
        "lmmse": ep.lmmse,
    }
    one_of(method, "method", tuple(methods))

    def infer(chunk: Chunk, alphabet: Alphabet) -> Array:
        return methods[method](Equations.build(chunk, alphabet))

    if method == "ep" and effort in ("low", "normal"):
        return partial(large.try_first, otherwise=infer)
    return infer
