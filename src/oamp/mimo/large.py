"""EP without a factorisation, for large channels whose entries look independent.

There EP's variances have a closed form, which leaves two products with H in an update: this is
approximate message passing. Vectors on which it does not prove itself are left to EP proper.
"""

from collections.abc import Callable

import numpy as np

from oamp._types import Array
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.chunk import Chunk
from oamp.mimo.equations import RANGE, RESOLUTION
from oamp.mimo.marginals import Marginals, moments, prior_moments

_LARGE = 256  # from this many coordinates on, EP with its search makes no fewer errors
_PROBES = 8  # they measure `_richness` to about 5%
_RICH = 0.8  # with a richness below this share of the antennas, the updates often fail to settle
# The richness misses a single pair of like columns, which this many real observations of each do
# not; and among independent ones chance passes this squared correlation once in 1e15 pairs.
_SAMPLE, _ALIKE = 256, 0.25
_UPDATES = 100  # most vectors need under 30, and those near a threshold about 60
_SETTLED = 1e-4  # the squared step over the squared error; more stops it in a slow stretch
_MISFIT = 1.5  # a residual this many times the power expected of it marks a wrong fixed point


def try_first(
    chunk: Chunk, alphabet: Alphabet, otherwise: Callable[[Chunk, Alphabet], Array]
) -> Array:
    """Level probabilities for a chunk with white noise, from `otherwise` where need be."""
    if len(alphabet.coordinates) < _LARGE:
        return otherwise(chunk, alphabet)
    log_prior = alphabet.log_prior(chunk.prior, len(chunk.y))
    probability, done = np.empty_like(log_prior), np.zeros(len(chunk.y), bool)
    noise = chunk.noise.each()
    with np.errstate(all="ignore"):  # what overflows is not done
        for channel, H in enumerate(chunk.H.items):
            rows = np.flatnonzero(chunk.H.which == channel)
            found = _iterate(H, chunk.y[rows], noise[rows, None], alphabet, log_prior[rows])
            probability[rows], done[rows] = found
    if not done.all():
        probability[~done] = otherwise(chunk.take(np.flatnonzero(~done)), alphabet)
    return probability


def _richness(H: Array, power: Array) -> float:
    """The number of independent antennas that would leave H's columns as far from orthogonal."""
    scale = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0)
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(power))) * (power > 0)
    crosstalk = (((probes * scale) @ H.T).conj() @ H) * scale - probes
    count = np.count_nonzero(power)
    return float(_PROBES * count * (count - 1) / np.vdot(crosstalk, crosstalk).real)


def _distinct(H: Array, heard: Array) -> bool:
    """Whether a sample of the antennas tells every two of the `heard` columns apart."""
    sample = H[:: max(H.shape[0] * H.itemsize // 8 // _SAMPLE, 1), heard]
    sample = sample / np.linalg.norm(sample, axis=0)
    sample = sample.astype(np.complex64 if np.iscomplexobj(H) else np.float32)
    likeness = np.abs(sample.conj().T @ sample)
    np.fill_diagonal(likeness, 0)
    return bool(likeness.max() ** 2 < _ALIKE)


def _iterate(
    H: Array, y: Array, noise: Array, alphabet: Alphabet, log_prior: Array
) -> tuple[Array, Array]:
    """The probabilities of the vectors of one channel, and whether each can be trusted."""
    antennas, parts, levels = len(H), H.itemsize // 8, alphabet.levels
    power = np.einsum("ak,ak->k", H.view(float), H.view(float)).reshape(-1, parts).sum(axis=1)
    richness = _richness(H, power)
    probability, done = np.zeros_like(log_prior), np.zeros(len(y), bool)
    independent = richness > _RICH * antennas and _distinct(H, power > 0)
    if not (independent and 1 / RANGE < power.sum() < RANGE):
        return probability, done
    units = alphabet.units_as(H.dtype)
    gram = (power * np.abs(units) ** 2)[alphabet.coordinates // 2]
    noise = np.maximum(noise, RESOLUTION * gram.mean())

    mean, var = prior_moments(levels, log_prior)
    z, assumed = np.zeros_like(y), np.ones_like(noise)
    for _ in range(_UPDATES):
        interference = var @ gram[:, None] / richness
        residual = y - (alphabet.to_streams(mean, H.dtype) * units) @ H.T
        z, expected = residual + interference / assumed * z, noise + interference
        seen = np.vecdot(z, z).real[:, None] / antennas
        assumed = np.maximum(seen, expected)
        gain = parts / assumed
        matched = alphabet.to_coordinates(np.conj(z.conj() @ H * units))
        message = np.stack([gain * gram, gain * (gram * mean + matched)], axis=1)
        probability = Marginals.given(message, levels, log_prior).probability
        before, (mean, var) = mean, moments(probability, levels)
        settled = np.square(mean - before).sum(axis=1) <= _SETTLED * (var.sum(axis=1) + _SETTLED)
        if settled.all():
            break
    return probability, settled & (seen < _MISFIT * expected)[:, 0]
