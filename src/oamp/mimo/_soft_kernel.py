"""Compiled conversions between Gaussian messages, level probabilities and bits."""

import numpy as np

from oamp._jit.lanes import exp, if_less
from oamp._types import Array
from oamp.mimo._lean import greater, kernel, lane_spans, maximum, spans

# Probabilities stop at e**-LLR_LIMIT, which keeps LLRs finite and the arithmetic off subnormals.
LLR_LIMIT = 500.0
LEAST = float(np.exp(-LLR_LIMIT))


@kernel
def posterior(
    cavity: Array,
    levels: Array,
    log_prior: Array,
    out: Array,
    raw: Array,
    best: Array,
    log_total: Array,
) -> None:
    """Normalise prior × cavity over the levels; note the likeliest level and the normaliser.

    `out`, shaped like `log_prior`, is the start of `raw`, which is from `lanes.zeros`.
    """
    cavity, levels, log_prior, out = spans((cavity, levels, log_prior, out))
    (best, log_total), (lanes,) = spans((best, log_total)), lane_spans((raw,))
    variables, count, size = levels.shape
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
                top, peak = (a, logit) if logit > peak else (top, peak)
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
    probability, levels, mean, var = spans((probability, levels, mean, var))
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
    probability: Array,
    codes: Array,
    positions: Array,
    labels: Array,
    streams: Array,
    indices: Array,
    llr: Array,
) -> None:
    """Add up each stream's likeliest point in `indices`, and write ln P(1)/P(0) for its bits.

    `streams` holds that of each variable, and `llr` is (B, streams × width).
    """
    probability, codes, positions, labels = spans((probability, codes, positions, labels))
    streams, indices, llr = spans((streams, indices, llr))
    variables, count, bits = labels.shape
    for b in range(len(indices)):
        for v in range(variables):
            own, label, top, peak = probability[b, v], labels[v], 0, -1.0
            for a in range(count):
                top, peak = (a, own[a]) if own[a] > peak else (top, peak)
            indices[b, streams[v]] += codes[v, top]
            for k in range(bits):
                if positions[v, k] < 0:
                    break
                one = zero = 0.0
                for a in range(count):
                    one += own[a] * label[a, k]
                    zero += own[a] * (1.0 - label[a, k])
                llr[b, positions[v, k]] = np.log(greater(one, LEAST) / greater(zero, LEAST))
