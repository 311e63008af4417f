"""Compiled conversions between Gaussian messages, level probabilities and bits."""

import numpy as np

from oamp._jit import kernel
from oamp._jit.lanes import exp, if_less, maximum, view
from oamp._types import Array

# Probabilities stop at e**-LLR_LIMIT, which keeps LLRs finite and the arithmetic off subnormals.
LLR_LIMIT = 500.0
LEAST = float(np.exp(-LLR_LIMIT))


@kernel
def posterior(
    cavity: Array, levels: Array, log_prior: Array, raw: Array, best: Array, log_total: Array
) -> None:
    """Normalise prior × cavity over the levels; note the likeliest level and the normaliser.

    The result, shaped like `log_prior`, fills the start of `raw`, which is from `lanes.zeros`.
    """
    variables, count, size = levels.shape
    out, lanes = raw.reshape(-1)[: log_prior.size].reshape(log_prior.shape), view(raw)
    for b in range(len(out)):
        for v in range(variables):
            first, last = v * size, v * size + size - 1
            half, pull = cavity[b, 0, first] / 2, cavity[b, 1, first]
            peak, top = -np.inf, 0
            for a in range(count):
                level = levels[v, a, 0]
                logit = log_prior[b, v, a] + (pull - half * level) * level
                if size == 2:
                    level = levels[v, a, 1]
                    logit += (cavity[b, 1, last] - cavity[b, 0, last] * level / 2) * level
                out[b, v, a] = logit
                top, peak = a if logit > peak else top, max(peak, logit)
            for a in range(count):
                out[b, v, a] -= peak
            best[b, v], log_total[b, v] = top, peak
    for i in range(len(lanes)):
        lanes[i] = if_less(lanes[i], -LLR_LIMIT, 0.0, exp(maximum(-LLR_LIMIT, lanes[i])))
    for b in range(len(out)):
        for v in range(variables):
            total = 0.0
            for a in range(count):
                total += out[b, v, a]
            for a in range(count):
                out[b, v, a] *= 1 / total
            log_total[b, v] += np.log(total)


@kernel
def moments(probability: Array, levels: Array, mean: Array, var: Array) -> None:
    """Write each coordinate's mean, and the mean variance of its variable's coordinates."""
    variables, count, size = levels.shape
    for b in range(len(probability)):
        for v in range(variables):
            spread = 0.0
            for c in range(size):
                centre = 0.0
                for a in range(count):
                    centre += probability[b, v, a] * levels[v, a, c]
                for a in range(count):
                    spread += probability[b, v, a] * (levels[v, a, c] - centre) ** 2
                mean[b, v * size + c] = centre
            for c in range(size):
                var[b, v * size + c] = spread / size


@kernel
def demap(
    probability: Array, codes: Array, positions: Array, labels: Array, indices: Array, llr: Array
) -> None:
    """Add up each stream's likeliest point in `indices`, and write ln P(1)/P(0) for its bits.

    `llr` is (B, streams × width).
    """
    variables, count, bits = labels.shape
    streams = positions[:, 0] // (llr.shape[1] // indices.shape[1])
    for b in range(len(indices)):
        for v in range(variables):
            top = 0
            for a in range(count):
                if probability[b, v, a] > probability[b, v, top]:
                    top = a
            indices[b, streams[v]] += codes[v, top]
            for k in range(bits):
                if positions[v, k] < 0:
                    break
                one = zero = 0.0
                for a in range(count):
                    one += probability[b, v, a] * labels[v, a, k]
                    zero += probability[b, v, a] * (1.0 - labels[v, a, k])
                llr[b, positions[v, k]] = np.log(max(one, LEAST) / max(zero, LEAST))
