"""Batched MIMO detection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import fits_in_memory, one_of
from oamp._one_thread import one_blas_thread
from oamp._threads import split
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.batch import Batch
from oamp.mimo.constellation import Constellation
from oamp.mimo.system import System
from oamp.result import Array

_CHUNK_BYTES = 2**22  # the rough size of a chunk's largest arrays
_THREAD_WORK = 2**20  # the least work, in coordinates cubed, that repays a thread


@dataclass(frozen=True, eq=False)
class Detection:
    """Decisions and soft values for every stream. Leading axes are those of the batch."""

    symbols: Array
    """The likeliest point (for QAM, the likeliest level on each axis), (..., streams)."""
    indices: Array = field(repr=False)
    """Its place in ``constellation.points``."""
    bits: Array = field(repr=False)
    """Its label, (..., streams, bits_per_symbol)."""
    llr: Array = field(repr=False)
    """The posterior ln P(1)/P(0), shaped like ``bits`` and within ±500."""
    extrinsic: Array = field(repr=False)
    """``llr`` less the prior: what a turbo receiver hands to its decoder."""
    constellation: Constellation


def detect(
    H: ArrayLike,
    y: ArrayLike,
    noise_var: ArrayLike,
    *,
    constellation: str | ArrayLike | Constellation,
    method: str = "ep",
    effort: str = "normal",
    prior_llr: ArrayLike | None = None,
) -> Detection:
    """Detect the symbols x in y = Hx + n.

    Parameters
    ----------
    H, y
        Shapes (..., antennas, streams) and (..., antennas). The leading axes broadcast, so a
        channel may be shared. If both are real and so is the constellation, so is the noise,
        and ``"bpsk"`` means ±1.
    noise_var
        E|nᵢ|² as a number or one for each vector, or covariances (..., antennas, antennas).
        Zero is allowed.
    constellation
        A name such as ``"16qam"``, the points of an alphabet, or a `Constellation`.
    method
        ``"ep"``, annealed expectation propagation with a variance for each symbol; ``"oamp"``,
        the algorithm of Ma and Ping; or ``"lmmse"``.
    effort
        ``"low"``, ``"normal"``, ``"high"`` or ``"max"``. From ``"normal"`` on, EP guides a tree
        search: at first only where its answer is suspect, then everywhere and more widely.
        For OAMP it sets the iterations, and LMMSE takes no notice of it.
    prior_llr
        ln P(1)/P(0) for each bit, (..., streams, bits_per_symbol). Values beyond ±200,
        infinities included, count as ±200.
    """
    from oamp.mimo._soft_kernel import demap

    infer = choose(method, effort)
    batch = Batch(H, y, noise_var, prior_llr)
    if batch.real and isinstance(constellation, str) and constellation.lower() == "bpsk":
        constellation = [1, -1]
    constellation = Constellation(constellation)
    batch.check_prior(constellation.bits_per_symbol)
    alphabet = Alphabet.of(constellation)
    real = batch.real and not constellation.points.imag.any()

    precision = np.dtype(np.float32 if _single(batch.H) and _single(batch.y) else np.float64)
    points = constellation.points.real if real else constellation.points
    points = points.astype(precision if real else np.result_type(precision, np.complex64))
    hard: tuple[int, ...] = (batch.size, batch.streams)
    soft: tuple[int, ...] = (*hard, constellation.bits_per_symbol)
    per_bit = 1 + precision.itemsize * (1 if prior_llr is None else 2)
    fits_in_memory(hard[0] * hard[1] * (points.itemsize + 4 + soft[2] * per_bit), "the detection")
    symbols, indices = np.empty(hard, points.dtype), np.empty(hard, np.int32)
    bits, llr = np.empty(soft, np.uint8), np.empty(soft, precision)
    extrinsic = llr if prior_llr is None else np.empty_like(llr)

    n = batch.streams * alphabet.dimensions
    side = max(n, 2 * batch.antennas) if batch.coloured else n
    floats = side * max(n, 2 * batch.antennas) + 4 * n * len(alphabet.levels)
    step = max(_CHUNK_BYTES // (8 * floats) // 8, 1) * 8

    def work(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            rows = slice(first, min(first + step, stop))
            chunk = batch.chunk(rows.start, rows.stop, float if real else complex)
            probability = infer(System.build(chunk, alphabet))
            exact = np.empty(llr[rows].shape)
            demap(probability, alphabet.positions, alphabet.labels, indices[rows], exact)
            if not np.isfinite(exact).all():
                raise FloatingPointError("detection overflowed: y is far out of scale with H")
            symbols[rows], llr[rows] = points[indices[rows]], exact
            bits[rows] = constellation.labels.take(indices[rows], axis=0)
            if chunk.prior_llr is not None:
                extrinsic[rows] = exact - chunk.prior_llr

    with one_blas_thread:
        split(work, batch.size, grain=max(_THREAD_WORK // (n + 8) ** 3, 8))
    hard, soft = (*batch.shape, *hard[1:]), (*batch.shape, *soft[1:])
    return Detection(
        symbols.reshape(hard),
        indices.reshape(hard),
        bits.reshape(soft),
        llr.reshape(soft),
        extrinsic.reshape(soft),
        constellation,
    )


def _single(array: Array) -> bool:
    return array.dtype in (np.float32, np.complex64)


def choose(method: str, effort: str) -> Callable[[System], Array]:
    """The function from a system to the probabilities of its levels."""
    from oamp.mimo import ep, orthogonal

    one_of(effort, "effort", tuple(ep.EFFORTS))
    methods: dict[str, Callable[[System], Array]] = {
        "ep": partial(ep.expectation_propagation, effort=ep.EFFORTS[effort]),
        "oamp": partial(orthogonal.orthogonal_amp, iterations=orthogonal.ITERATIONS[effort]),
        "lmmse": ep.lmmse,
    }
    one_of(method, "method", tuple(methods))
    return methods[method]
