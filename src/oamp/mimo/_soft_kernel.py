"""Compiled conversions between Gaussian messages, level probabilities and bits."""

import numpy as np

from oamp._jit import kernel
from oamp.result import Array

# Probabilities stop at e**-LLR_LIMIT, which keeps LLRs finite and the arithmetic off subnormals.
LLR_LIMIT = 500.0
_LEAST = float(np.exp(-LLR_LIMIT))


@kernel
def posterior(
    cavity: Array, levels: Array, log_prior: Array, out: Array, best: Array, log_total: Array
) -> None:
    """Normalise prior × cavity over the levels; note the likeliest level and the normaliser."""
    count, size = levels.shape
    for b in range(len(out)):
        for v in range(out.shape[1]):
            peak, top = -np.inf, 0
            for a in range(count):
                logit = log_prior[b, v, a]
                for c in range(size):
                    i, level = v * size + c, levels[a, c]
                    logit += (cavity[b, 1, i] - cavity[b, 0, i] * level / 2) * level
                out[b, v, a] = logit
                if logit > peak:
                    peak, top = logit, a
            total = 0.0
            for a in range(count):
                gap = peak - out[b, v, a]
                out[b, v, a] = np.exp(-gap) if gap < LLR_LIMIT else 0.0
                total += out[b, v, a]
            for a in range(count):
                out[b, v, a] /= total
            best[b, v], log_total[b, v] = top, peak + np.log(total)


@kernel
def demap(probability: Array, positions: Array, labels: Array, indices: Array, llr: Array) -> None:
    """Write each stream's likeliest symbol and ln P(1)/P(0) for each of its bits."""
    variables, count, bits = labels.shape
    for b in range(len(indices)):
        for stream in range(indices.shape[1]):
            index = 0
            for axis in range(variables):
                v, top = stream * variables + axis, 0
                for a in range(count):
                    if probability[b, v, a] > probability[b, v, top]:
                        top = a
                for k in range(bits):
                    one = zero = 0.0
                    for a in range(count):
                        one += probability[b, v, a] * labels[axis, a, k]
                        zero += probability[b, v, a] * (1.0 - labels[axis, a, k])
                    llr[b, stream, positions[axis, k]] = np.log(
                        max(one, _LEAST) / max(zero, _LEAST)
                    )
                    index += np.int64(labels[axis, top, k]) << (
                        llr.shape[2] - 1 - positions[axis, k]
                    )
            indices[b, stream] = index
