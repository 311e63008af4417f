"""Fused posterior mean, variance and learning statistics for Gaussian mixtures."""

from typing import Any

import numpy as np
from numba import types

from oamp._jit import inlined, intrinsic, kernel
from oamp._types import Array
from oamp._vectors import over_entries
from oamp.priors.sums import MASS, SPREAD, WEIGHT, WEIGHT2

_ENTRIES_AT_ONCE = 256


def posterior(
    r: Array, noise_var: Array, weights: Array, means: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """The posterior mean and variance of a batch, and the sums of `sums.py`.

    The parameters have shape (K, components); ``noise_var`` has shape (K, 1) or (K, N).
    """
    r, noise_var = np.ascontiguousarray(r), np.ascontiguousarray(noise_var, float)
    x, var = np.empty_like(r), np.empty(r.shape, r.real.dtype)
    half = 1.0 if r.dtype.kind == "c" else 0.5
    run = _mixture
    if weights.shape[1] == 2 and noise_var.shape[1] == 1:
        run = _mixture if means.any() or variances[:, 0].any() else _spike_and_slab
    law = (weights, means.astype(np.result_type(r, float)), variances)
    sums = over_entries(lambda lo, hi: run(r, noise_var, *law, half, x, var, lo, hi), r)
    return x, var, sums


@intrinsic
def _float_from_bits(context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), emit


@inlined
def _exp(x: float) -> tuple[float, float]:
    """exp(x) for x clipped to ±300, as a ratio. Unlike the C library's, it vectorises.

    Padé's approximant is good to 1e-13, in half as many dependent steps as a series.
    """
    x = min(300.0, max(-300.0, x))
    k = np.rint(x * 1.4426950408889634)
    f = x - k * 0.6931471805599453
    g = f * f
    even, odd = 30240 + g * (3360 + g * 30), f * (15120 + g * (420 + g))
    return (even + odd) * _float_from_bits((np.int32(k) + 1023) << 52), even - odd


@inlined
def _square(z: Any) -> float:
    return np.float64(z.real) ** 2 + np.float64(z.imag) ** 2


@kernel
def _spike_and_slab(
    r: Array, noise: Array, weights: Array, means: Array, variances: Array,
    half: float, x: Array, var: Array, lo: int, hi: int,
) -> Array:  # fmt: skip
    sums = np.zeros((len(r), 2, 6))
    for k in range(len(r)):
        tau, slab = noise[k, 0], variances[k, 1]
        gain = slab / (slab + tau)
        odds = np.log(weights[k, 0] / weights[k, 1]) + half * np.log1p(slab / tau)
        slope = half * gain / tau
        row, mean, spread = r[k, lo:hi], x[k, lo:hi], var[k, lo:hi]
        mass = second = 0.0
        for j in range(len(row)):
            square = _square(row[j])
            against, favour = _exp(odds - slope * square)
            unit = 1 / (against + favour)
            p = favour * unit
            mean[j] = p * gain * row[j]
            spread[j] = p * gain * (tau + against * unit * gain * square)
            mass += p
            second += p * square
        sums[k, 0, MASS] = len(row) - mass
        sums[k, 1, MASS] = sums[k, 1, WEIGHT] = sums[k, 1, WEIGHT2] = mass
        sums[k, 1, SPREAD] = second - mass * tau
    return sums


@kernel
def _mixture(
    r: Array, noise: Array, weights: Array, means: Array, variances: Array,
    half: float, x: Array, var: Array, lo: int, hi: int,
) -> Array:  # fmt: skip
    parts = weights.shape[1]
    sums = np.zeros((len(r), parts, 6))
    p, precision = np.empty((parts, _ENTRIES_AT_ONCE)), np.empty((parts, _ENTRIES_AT_ONCE))
    tau, top, total, spread = (
        np.empty(_ENTRIES_AT_ONCE),
        np.empty(_ENTRIES_AT_ONCE),
        np.empty(_ENTRIES_AT_ONCE),
        np.empty(_ENTRIES_AT_ONCE),
    )
    mean = np.empty(_ENTRIES_AT_ONCE, means.dtype)
    for k in range(len(r)):
        unit = noise[k, 0] + variances[k, 0]
        for c in range(parts):
            unit = max(unit, noise[k, 0] + variances[k, c])
        for start in range(lo, hi, _ENTRIES_AT_ONCE):
            n = min(_ENTRIES_AT_ONCE, hi - start)
            row = r[k, start : start + n]
            for j in range(n):
                tau[j] = noise[k, start + j if noise.shape[1] > 1 else 0]
                top[j], total[j], mean[j], spread[j] = -np.inf, 0.0, 0.0, 0.0
            for c in range(parts):
                mu, s = means[k, c], variances[k, c]
                for j in range(n):
                    precision[c, j] = 1 / (s + tau[j])
                    p[c, j] = -half * _square(row[j] - mu) * precision[c, j]
                    top[j] = p[c, j] if p[c, j] > top[j] else top[j]
            for c in range(parts):
                w = weights[k, c]
                for j in range(n):
                    height = unit * precision[c, j]
                    over, under = _exp(p[c, j] - top[j])
                    p[c, j] = w * over / under * (height if half == 1 else height**0.5)
                    total[j] += p[c, j]
            for j in range(n):
                total[j] = 1 / total[j]
            for c in range(parts):
                mu, s = means[k, c], variances[k, c]
                mass = weight = real = imag = weight2 = second = 0.0
                for j in range(n):
                    p[c, j] *= total[j]
                    d, w = row[j] - mu, unit * precision[c, j]
                    mean[j] += p[c, j] * (mu + s * precision[c, j] * d)
                    pw = p[c, j] * w
                    mass += p[c, j]
                    weight += pw
                    real += pw * d.real
                    imag += pw * d.imag
                    weight2 += pw * w
                    second += pw * w * (_square(d) - tau[j])
                for i, value in enumerate((mass, weight, real, imag, weight2, second)):
                    sums[k, c, i] += value
            for c in range(parts):  # about the mean, so that a tiny variance keeps its digits
                mu, s = means[k, c], variances[k, c]
                for j in range(n):
                    gain = s * precision[c, j]
                    gap = mu + gain * (row[j] - mu) - mean[j]
                    spread[j] += p[c, j] * (gain * tau[j] + _square(gap))
            for j in range(n):
                x[k, start + j], var[k, start + j] = mean[j], spread[j]
    return sums
