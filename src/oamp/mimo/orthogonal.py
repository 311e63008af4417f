"""The OAMP of Ma and Ping (2017): an LMMSE step and one variance for all streams."""

import numpy as np

from oamp.mimo.belief import Belief, prior_moments
from oamp.mimo.system import System
from oamp.result import Array

ITERATIONS = {"low": 5, "normal": 10, "high": 20, "max": 40}
_LEAST = 1e-9  # the paper's ε, against a symbol variance of 1


def orthogonal_amp(system: System, iterations: int) -> Array:
    """Level probabilities, with the variances estimated by the paper's (30) and (31)."""
    eigenvalues, basis = np.linalg.eigh(system.gram)
    eigenvalues = np.maximum(eigenvalues, 0)[system.channel]
    trace = eigenvalues.sum(axis=1, keepdims=True)
    silent = trace == 0  # a zero channel: any spectrum will do, for its message is dropped
    eigenvalues, trace = eigenvalues + silent, trace + silent
    noise = 1 / np.where(silent, 1, system.gain[:, None])

    s, _ = prior_moments(system)
    for _ in range(iterations):
        excess = system.residual(s)[:, None] - system.observations * noise
        v = np.maximum(excess / trace, _LEAST)
        gains = v / (v * eigenvalues + noise)
        gains /= np.mean(gains * eigenvalues, axis=1, keepdims=True)  # now tr(I − WA) = 0
        step = system.apply(basis.swapaxes(1, 2), system.matched - system.apply(system.gram, s))
        r = s + system.apply(basis, gains * step)
        errors = (1 - gains * eigenvalues) ** 2 * v + gains**2 * eigenvalues * noise
        tau2 = errors.mean(axis=1, keepdims=True)

        precision = np.broadcast_to(~silent / tau2, r.shape)
        belief = Belief.given(system, np.stack([precision, precision * r], axis=1))
        mean, var = belief.moments()
        divergence = np.minimum(np.mean(var * precision, axis=1, keepdims=True), 0.99)
        # Only data that no symbols explain reach this bound, and they must not overflow.
        s = np.clip((mean - divergence * r) / (1 - divergence), -1e6, 1e6)
    return belief.probability
