"""The probabilities of whole symbols, for receivers that work on symbols and not on bits."""

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array
from oamp.mimo._arrays import as_numbers
from oamp.mimo._soft_kernel import LEAST
from oamp.mimo.alphabet import Alphabet
from oamp.mimo.batch import Batch
from oamp.mimo.constellation import Constellation
from oamp.mimo.detector import choose
from oamp.mimo.dispatch import Dispatch


def symbol_logits(
    H: ArrayLike,
    y: ArrayLike,
    noise_var: ArrayLike,
    points: ArrayLike,
    prior: ArrayLike | None,
    method: str,
    effort: str,
    extrinsic: bool,
) -> Array:
    """ln P(point), (..., streams, points), in complex noise. `prior` holds logits of that shape."""
    if prior is not None:
        prior = as_numbers(prior, "prior")
        # Batch limits a prior's size, which must be taken from the likeliest point.
        peak = prior.max(axis=-1, keepdims=True)
        if np.isneginf(peak).any():
            raise ValueError("prior rules out every point of a stream")
        prior = np.subtract(prior, peak, out=np.zeros_like(prior), where=prior != peak)
    batch, constellation = Batch(H, y, noise_var, prior), Constellation(points)
    batch.check_prior(constellation.points.size, "prior")
    alphabet = Alphabet.of([constellation] * batch.streams, whole=True)
    logits = np.empty((batch.size, batch.streams, constellation.points.size))

    def write(rows: Array, probability: Array, given: Array | None) -> None:
        if extrinsic and given is not None:
            probability = probability * np.exp(-given)
            probability /= probability.sum(axis=-1, keepdims=True)
        logits[rows] = np.log(np.maximum(probability, LEAST))

    Dispatch(batch, alphabet, choose(method, effort), complex).run(
        write, learn_noise=method == "ep"
    )
    return logits.reshape(batch.shape + logits.shape[1:])
