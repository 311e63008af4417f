"""The compiled EP iteration, on `WIDTH` vectors at a time.

Each coordinate's prior is stood in for by a Gaussian *site*. Its *cavity* is what the channel
and all other sites say about it. Both are held as (precision, precision × mean).
"""

from typing import Any

import numpy as np

from oamp._jit.lanes import WIDTH, exp, full, if_less, sqrt
from oamp._types import Array
from oamp.mimo._lean import helper, kernel, lane_spans, lesser, maximum, spans

# A site is no vaguer than this, where a uniform prior has precision 1...
_LEAST_PRECISION = 0.35
# ...and at most this many times sharper than its cavity, which is found by subtracting it.
_SHARPEST = 1e4
_FAINTEST = -200.0  # the least log-weight of a level: its products stay clear of subnormals


@helper
def _dots(a: Array, i: int, b: Array, j: int, start: int, stop: int) -> Any:
    """Rows i and i + 1 of a times rows j and j + 1 of b: nearly all of the arithmetic."""
    s00 = s01 = s10 = s11 = full(0.0)
    for k in range(start, stop):
        a0, a1, b0, b1 = a[i, k], a[i + 1, k], b[j, k], b[j + 1, k]
        s00 += a0 * b0
        s01 += a0 * b1
        s10 += a1 * b0
        s11 += a1 * b1
    return s00, s01, s10, s11


@helper
def _factorise(gram: Array, diagonal: Array, L: Array) -> None:
    """The Cholesky factor of gram + diag(diagonal), with its own diagonal stored inverted."""
    n, top = len(diagonal), np.intp(0)  # a literal 0 would have `_dots` compiled twice
    for j in range(0, n, 2):
        s00, _, s10, s11 = _dots(L, j, L, j, top, j)
        first = 1.0 / sqrt(maximum(gram[j, j] - s00, 0.0) + diagonal[j])
        corner = (gram[j + 1, j] - s10) * first
        rest = gram[j + 1, j + 1] - s11 - corner * corner
        second = 1.0 / sqrt(maximum(rest, 0.0) + diagonal[j + 1])
        L[j, j], L[j + 1, j], L[j + 1, j + 1] = first, corner, second
        for i in range(j + 2, n, 2):
            s00, s01, s10, s11 = _dots(L, i, L, j, top, j)
            upper, lower = (gram[i, j] - s00) * first, (gram[i + 1, j] - s10) * first
            L[i, j], L[i + 1, j] = upper, lower
            L[i, j + 1] = (gram[i, j + 1] - s01 - upper * corner) * second
            L[i + 1, j + 1] = (gram[i + 1, j + 1] - s11 - lower * corner) * second


@helper
def _cavities(L: Array, matched: Array, site: Array, cavity: Array, work: Array) -> None:
    """Marginalise the Gaussian, two columns of L⁻¹ at a time, and divide out each site."""
    n = len(matched)
    z, top = work[2], np.intp(0)
    for i in range(n):
        total = matched[i] + site[1, i]
        for k in range(i):
            total -= L[i, k] * z[k]
        z[i] = total * L[i, i]
    for j in range(0, n, 2):
        var0 = var1 = mean0 = mean1 = full(0.0)
        for i in range(j, n, 2):
            s00, s01, s10, s11 = _dots(L, i, work, top, j, i)
            identity = 1.0 if i == j else 0.0
            u00, u01 = (identity - s00) * L[i, i], (0.0 - s01) * L[i, i]
            u10 = (0.0 - s10 - L[i + 1, i] * u00) * L[i + 1, i + 1]
            u11 = (identity - s11 - L[i + 1, i] * u01) * L[i + 1, i + 1]
            work[0, i], work[1, i], work[0, i + 1], work[1, i + 1] = u00, u01, u10, u11
            var0 += u00 * u00 + u10 * u10
            var1 += u01 * u01 + u11 * u11
            mean0 += u00 * z[i] + u10 * z[i + 1]
            mean1 += u01 * z[i] + u11 * z[i + 1]
        for i, mean, var in ((j, mean0, var0), (j + 1, mean1, var1)):
            cavity[0, i] = maximum(1.0 / var - site[0, i], 0.0)
            cavity[1, i] = mean / var - site[1, i]


@helper
def _match(
    cavity: Array,
    levels: Array,
    log_prior: Array,
    temperature: float,
    keep: float,
    site: Array,
    weights: Array,
) -> None:
    """Move each site towards the one that gives the mean and variance of prior × cavity.

    The two coordinates of a point in the plane share a variance, so that their cavity stays
    circular and its coordinates independent.
    """
    _, count, size = levels.shape
    cool = 1 / temperature
    for v in range(len(log_prior)):
        first, last = v * size, v * size + size - 1
        precision = cavity[0, first] * cool
        peak = full(-np.inf)
        for a in range(count):
            logit = log_prior[v, a]
            for c in range(size):
                level = levels[v, a, c]
                logit += (cavity[1, first + c] * cool - precision * (level / 2)) * level
            weights[a] = logit
            peak = maximum(peak, logit)
        total = mean_first = mean_last = square = full(0.0)
        for a in range(count):
            weight = exp(maximum(weights[a] - peak, _FAINTEST))
            total += weight
            mean_first += weight * levels[v, a, 0]
            mean_last += weight * levels[v, a, size - 1]
            square += weight * (levels[v, a, 0] ** 2 + levels[v, a, size - 1] ** 2)
        share = 1.0 / total
        mean_first, mean_last = mean_first * share, mean_last * share
        var = (square * share - mean_first * mean_first - mean_last * mean_last) * 0.5
        sharpest = _SHARPEST * (precision + 1.0)
        joint = if_less(var * sharpest, 1.0, sharpest, 1.0 / var)
        joint = maximum(joint, precision + _LEAST_PRECISION)
        for i in range(first, last + 1):
            mean = mean_first if i == first else mean_last
            site[0, i] = keep * site[0, i] + (1 - keep) * (joint - precision)
            site[1, i] = keep * site[1, i] + (1 - keep) * (mean * joint - cavity[1, i] * cool)


@kernel
def update(
    cavity: Array,
    levels: Array,
    log_prior: Array,
    temperature: float,
    keep: float,
    site: Array,
    weights: Array,
) -> None:
    """One update of the sites, from Python: the arrays but `levels` are from `lanes.zeros`."""
    cavity, log_prior, site, weights = lane_spans((cavity, log_prior, site, weights))
    _match(cavity, spans((levels,))[0], log_prior, temperature, keep, site, weights)


@kernel
def iterate(
    equations: tuple[Array, ...],
    temperatures: Array,
    keep: float,
    steps: Array,
    start_sites: Array,
    states: Array,
    scratch: tuple[Array, ...],
) -> None:
    """Update the sites once per temperature, and record the state after each count in `steps`.

    `start_sites` is (B, 2, n). `states` is (2, len(steps), B, 2, n): the sites, then the cavities.
    """
    grams, channel, matched, gain, levels, log_prior = spans(equations)
    temperatures, steps, start_sites, states = spans((temperatures, steps, start_sites, states))
    count, n = matched.shape
    # The same memory, as numbers to be filled one vector at a time and as lanes to compute on.
    raw_gram, raw_state, raw_right, raw_prior, _, _, _ = spans(scratch)
    gram, state, right, prior, L, work, weights = lane_spans(scratch)
    site, cavity = state[0], state[1]
    if n & 1:  # the linear algebra takes rows in pairs: add an idle coordinate
        site[0, n] = full(1.0)
    for start in range(0, count, WIDTH):
        for lane in range(WIDTH):
            b = lesser(start + lane, count - 1)
            source, scale = grams[channel[b]], gain[b]
            for i in range(n):
                raw_state[0, 0, i, lane] = start_sites[b, 0, i]
                raw_state[0, 1, i, lane] = start_sites[b, 1, i]
                raw_right[i, lane] = matched[b, i] * scale
                for j in range(i + 1):
                    raw_gram[i, j, lane] = source[i, j] * scale
            for v in range(log_prior.shape[1]):
                for a in range(log_prior.shape[2]):
                    raw_prior[v, a, lane] = log_prior[b, v, a]

        for step in range(len(temperatures) + 1):
            _factorise(gram, site[0], L)
            _cavities(L, right, site, cavity, work)
            for slot in range(len(steps)):
                for b in range(start, lesser(start + WIDTH, count) if steps[slot] == step else 0):
                    for k in range(4):
                        out, own = states[k >> 1, slot, b, k & 1], raw_state[k >> 1, k & 1]
                        for i in range(n):
                            out[i] = own[i, b - start]
            if step < len(temperatures):
                _match(cavity, levels, prior, temperatures[step], keep, site, weights)
