"""The posterior of one entry of x given all the others, compiled.

The entry's likelihood is exp((2 Re t̄x − q|x|²) / 2σ²), or the square of that if x is complex. Its
*label* says which part of the prior it is in: label k has variance ``widths[k]``, and 0 is the
spike. ``positive`` makes every slab half-normal. It is True or None, because Numba compiles no
branch that None rules out.
"""

import math

import numpy as np

from oamp._types import Array
from oamp.methods.sampling.compiled import helper
from oamp.methods.sampling.draws import LARGE

_FAR_TAIL = 25.0  # standard deviations below zero, beyond which a series stands in for erfc
_GOLDEN, _MIX = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_REMIX = np.uint64(0x94D049BB133111EB)

Model = tuple[Array, Array, float, complex, Array, Array]
"""One chain's widths, shares and σ²; 1j if x is complex and otherwise 0.0; the state of its
random numbers; and room for a probability and two moments for each label, (3, K + 1)."""


@helper
def uniform(state: Array) -> float:
    """A draw from (0, 1) by SplitMix64, since NumPy's generators are slow to pass and compile."""
    state[0] = bits = state[0] + _GOLDEN
    bits = (bits ^ (bits >> 30)) * _MIX
    bits = (bits ^ (bits >> 27)) * _REMIX
    return (((bits ^ (bits >> 31)) >> 12) + 0.5) * 2.0**-52


@helper
def normal(state: Array, imaginary: complex) -> complex:
    """A real or circular Gaussian draw of unit variance, by the Box–Muller transform."""
    square, angle = -math.log(uniform(state)), 2 * math.pi * uniform(state)
    if imaginary.imag:
        return math.sqrt(square) * (math.cos(angle) + imaginary * math.sin(angle))
    return math.sqrt(2 * square) * math.cos(angle)


@helper
def _positive_normal(mean: float, state: Array) -> float:
    """A draw from N(mean, 1) above zero (Robert, "Simulation of truncated normal variables")."""
    while mean > 0:
        draw = mean + normal(state, 0.0)
        if draw > 0:
            return draw
    rate = (math.sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = -math.log(uniform(state)) / rate
        if not (value - 1 / rate) ** 2 > -2 * math.log(uniform(state)):  # a NaN ends it too
            return value


@helper
def _cut_at_zero(mean: float) -> tuple[float, float, float]:
    """For N(mean, 1): twice its mass above zero, and its first two moments there.

    If the mean is negative the mass is multiplied by exp(mean² / 2), lest it underflow.
    """
    if mean < -_FAR_TAIL:
        small = 1 / (mean * mean)
        mass = math.sqrt(2 / math.pi * small) * (1 - small)
        return mass, math.sqrt(small) * (1 - 2 * small), 2 * small * (1 - 5 * small)
    mass, height = math.erfc(-mean / math.sqrt(2.0)), math.exp(-mean * mean / 2)
    first = mean + math.sqrt(2 / math.pi) * height / mass
    return mass / height if mean < 0 else mass, first, 1 + mean * first


@helper
def redraw(
    t: complex,
    q: float,
    label: int,
    narrowest: float,
    model: Model,
    positive: bool | None,
    sums: Array,
) -> tuple[int, complex]:
    """Draw a new label and value, from the spike or a slab no narrower than ``narrowest``.

    The conditional mean, mean square and probability of being large are added to ``sums``, unless
    it is empty. That is less noisy than averaging the draws (Rao–Blackwellisation).
    """
    widths, shares, noise, imaginary, state, table = model
    square = t.real * t.real + t.imag * t.imag
    score, odds = square * (1 + imaginary.imag) / (2 * noise), 1 / shares[0] - 1
    if positive is not None:
        score, odds = score * (t.real > 0), 2 * odds
    top, chance, bound = score / (q + noise / widths[-1]), uniform(state), 1.0
    # Most entries are zero and stay so, which a bound shows for the price of one exponential.
    if label == 0 and top < 700:
        bound = odds * math.exp(top)
        if chance >= bound:
            return 0, 0 * t
        bound = bound if bound < 1 else 1.0

    total = shares[0] * math.exp(-top)
    for k in range(1, len(widths)):
        gain = widths[k] / (noise + q * widths[k])
        occam = gain * noise / widths[k]
        weight = shares[k] * (occam if imaginary.imag else math.sqrt(occam))
        weight *= math.exp(score * gain - top) if widths[k] >= narrowest else 0.0
        table[1, k], table[2, k] = gain, gain * (gain * square + noise)
        if positive is not None:
            deviation = math.sqrt(gain * noise)
            mass, first, second = _cut_at_zero(gain * t.real / deviation)
            weight, table[1, k], table[2, k] = (
                weight * mass,
                deviation * first,
                gain * noise * second,
            )
        table[0, k] = weight
        total += weight

    label, left = 0, chance * total
    for k in range(1, len(widths)):
        if 0 <= left < table[0, k]:
            label = k
        left -= table[0, k]
    for k in range(1, len(widths) if len(sums) else 0):
        weight = table[0, k] / (total * bound)  # which makes up for the visits cut short
        sums[0] += weight * table[1, k] * (t if positive is None else 1.0)
        sums[1] += weight * table[2, k]
        sums[2] += weight if q * widths[k] >= LARGE * noise else 0.0
    if label == 0:
        return 0, 0 * t
    gain = widths[label] / (noise + q * widths[label])
    deviation = math.sqrt(gain * noise)
    if positive is not None:
        return label, deviation * _positive_normal(gain * t.real / deviation, state)
    return label, gain * t + deviation * normal(state, imaginary)
