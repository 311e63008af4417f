"""How much more noise than was given the residuals of many vectors show.

One vector says little about its own noise, so this is empirical Bayes. The factors on the noise
have an unknown distribution over the vectors, fitted by expectation-maximisation, which is the
prior of each. If the given noise explains the residuals, nothing changes.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from oamp._types import Array
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.chunk import Chunk, PerVector
from oamp.mimo.marginals import moments

_FEWEST = 32  # among fewer vectors, large residuals may be no more than failures of detection
_REVISIONS = 3  # the first can overshoot, because too little noise makes detection fail
_WORTHWHILE = 1.3  # a smaller change in a vector's noise does not repay detecting it again
_ROUNDING = 1e-12  # a residual with less than this share of y's power refutes no noise
_BIN, _STEP = 0.05, 0.25  # the spacing, in logarithms, of the residuals and of the factors
_MOST_TAKEN = 0.35  # the largest share of the noise that symbols are taken to absorb
_TINY = np.finfo(float).tiny
_UPDATES = 50
_REFUTED = 15.0  # the gain in log-likelihood that counts; fitting the right noise gains about 1


class ResidualNoise:
    """The noise of some vectors, each with this many real `observations`."""

    def __init__(self, vectors: int, observations: int, learn: bool) -> None:
        self._observations = observations
        self._revisions = _REVISIONS if learn and vectors >= _FEWEST else 0
        self._misfit = np.zeros(vectors)
        """The power of each residual, over that of the noise given."""
        self._factors: Array | None = None
        """On the noise given, once that is refuted."""

    def raised(self, places: Array, chunk: Chunk) -> Chunk:
        """The chunk of these vectors, whose noise is white, with the noise learnt so far."""
        if self._factors is None:
            return chunk
        return replace(chunk, noise=PerVector.own(_given(chunk) * self._factors[places]))

    def observe(self, places: Array, chunk: Chunk, alphabet: Alphabet, probability: Array) -> None:
        """Note what the detection of these vectors left. The chunk holds the noise given."""
        if not self._revisions:
            return
        x, var = alphabet.symbol_moments(*moments(probability, alphabet.levels), chunk.y.dtype)
        left, given = _power(chunk.y - chunk.H.apply(x)), _given(chunk)
        if self._factors is not None:  # an unsure symbol takes up noise, one antenna's at most
            gains = np.vecdot(chunk.H.items.mT, chunk.H.items.mT).real[chunk.H.which]
            assumed = given * self._factors[places] + _TINY
            taken = np.minimum(var * gains, assumed[:, None]).sum(axis=1) / assumed
            left /= 1 - np.minimum(taken / max(gains.shape[1], chunk.y.shape[1]), _MOST_TAKEN)
        self._misfit[places] = left / np.maximum(given, _ROUNDING * left + _TINY)

    def revise(self) -> Array:
        """Learn from the residuals, and return the vectors that should be detected again."""
        if not self._revisions:
            return np.empty(0, np.intp)
        self._revisions -= 1
        old = np.ones_like(self._misfit) if self._factors is None else self._factors
        new = noise_factors(self._misfit, self._observations)
        changed = np.maximum(new / old, old / new) > _WORTHWHILE
        self._factors = np.where(changed, new, old)
        return np.flatnonzero(changed)


def noise_factors(misfit: Array, observations: int) -> Array:
    """The factor on each vector's noise, 1 or more, given its residual's power over the noise's.

    Errors come mostly from the larger of the factors that a residual allows, so their posterior is
    weighted by their square before its mean is taken.
    """
    places = np.rint(np.log(np.maximum(misfit, 1e-3)) / _BIN)
    bins, which, counts = np.unique(places, return_inverse=True, return_counts=True)
    factors = np.exp(np.arange(0, max(bins[-1] * _BIN, 0) + _STEP, _STEP))
    ratio = np.exp(bins[:, None] * _BIN) / factors
    likelihood = softmax(observations / 2 * (np.log(ratio) - ratio), axis=1)  # chi-square
    plain = np.maximum(likelihood[:, 0], 1e-200)
    # No mixture gains more than the best single factor does on average (Jensen's inequality).
    if len(misfit) * np.log(((counts / plain) @ likelihood).max() / len(misfit)) < _REFUTED:
        return np.ones_like(misfit)
    shares = np.full(len(factors), 1 / len(factors))
    for _ in range(_UPDATES):
        shares *= (counts / (likelihood @ shares)) @ likelihood / len(misfit)
    if counts @ np.log(likelihood @ shares / plain) < _REFUTED:
        return np.ones_like(misfit)
    weights = likelihood * shares * factors**2
    return (weights @ factors / weights.sum(axis=1))[which]


def _given(chunk: Chunk) -> Array:
    """Each vector's noise, with a floor that a factor can raise even from zero."""
    return np.maximum(chunk.noise.each(), _ROUNDING * _power(chunk.y))


def _power(vectors: Array) -> Array:
    return np.vecdot(vectors, vectors).real / vectors.shape[1]
