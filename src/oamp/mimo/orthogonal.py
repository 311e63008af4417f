"""The OAMP of Ma and Ping (2017): an LMMSE step and one variance for all streams."""

import numpy as np

from oamp._types import Array
from oamp.mimo.equations import Equations
from oamp.mimo.marginals import Marginals, moments, prior_moments

ITERATIONS = {"low": 5, "normal": 10, "high": 20, "max": 40}
_LEAST = 1e-9  # the paper's ε, against a symbol variance of 1
_STEEPEST = 0.99  # a divergence of 1 cannot be removed
_FARTHEST = 1e6  # only data that no symbols explain send an estimate this far; it must stay finite
# One variance for all is far from true of a stream that it makes this many times more precise
# than knowing all other streams would. Rayleigh fading on 8 antennas does so to 1 stream in 1000.
_OVERRATED = 4.0


def orthogonal_amp(equations: Equations, iterations: int) -> Array:
    """Level probabilities, with the variances estimated by the paper's (30) and (31).

    Streams whose column is zero take no part in the averages.
    """
    prior, snr = (equations.levels, equations.log_prior), equations.snr
    eigenvalues, basis = np.linalg.eigh(equations.gram)
    eigenvalues = np.maximum(eigenvalues, 0)[equations.channel]
    silent = ~eigenvalues.any(axis=1, keepdims=True)  # a zero channel: any spectrum will do
    eigenvalues, heard = eigenvalues + silent, snr > 0
    count = (heard | silent).sum(axis=1, keepdims=True)
    noise = 1 / np.where(silent, 1, equations.gain[:, None])

    def mean(values: Array) -> Array:
        return values.sum(axis=1, keepdims=True) / count

    # The smallest eigenvalues, which come first, are those of the zero columns.
    spanned = np.arange(snr.shape[1], 0, -1) <= count
    estimate, _ = prior_moments(*prior)
    for _ in range(iterations):
        s = estimate
        excess = equations.residual(s)[:, None] - equations.observations * noise
        v = np.maximum(excess / (count * mean(eigenvalues)), _LEAST)
        wiener = v / (v * eigenvalues + noise)
        gains = wiener / mean(wiener * eigenvalues)  # now tr(I − WA) = 0
        misfit = equations.matched - equations.apply(equations.gram, s)
        step = equations.apply(basis.swapaxes(1, 2), misfit)
        r = s + equations.apply(basis, gains * step)
        errors = (1 - gains * eigenvalues) ** 2 * v + gains**2 * eigenvalues * noise
        precision = heard / mean(errors * spanned)

        message = np.stack([precision, precision * r], axis=1)
        posterior, var = moments(Marginals.given(message, *prior).probability, equations.levels)
        divergence = np.minimum(mean(var * precision), _STEEPEST)
        estimate = np.clip((posterior - divergence * r) / (1 - divergence), -_FARTHEST, _FARTHEST)

    weak = precision > _OVERRATED * snr
    if weak.any():  # these get what the last LMMSE step says of them alone
        unexplained = v * equations.apply(basis**2, noise / (v * eigenvalues + noise))
        own = equations.apply(basis**2, wiener * eigenvalues) / unexplained
        pull = own * s + equations.apply(basis, wiener * step) / unexplained
        message = np.where(weak[:, None], np.stack([own, pull], axis=1), message)
    return Marginals.given(message, *prior).probability
