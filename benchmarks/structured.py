"""Is `mse` honest where A does not mix x? Usage: python benchmarks/structured.py [COUNT [SEED]]

COUNT noisy problems of each kind, at 20 to 40 dB.
"""

import sys
import warnings

import numpy as np
import pylops
from problems import db
from pylops.signalprocessing import FFT2D, Convolve1D, Convolve2D
from pylops.utils.wavelets import ricker
from recorded_signals import noisy

import oamp


def missing_traces(rng):
    traces, samples = rng.integers(40, 80), rng.integers(100, 160)
    offsets, gather = np.linspace(0, 1, traces)[:, None], 0
    for _ in range(rng.integers(3, 9)):
        arrival = samples * (rng.uniform(0.15, 0.6) + rng.uniform(0, 0.25) * offsets**2)
        lag = (0.25 * (np.arange(samples) - arrival)) ** 2
        gather = gather + rng.normal() * (1 - 2 * lag) * np.exp(-lag)
    transform, kept = FFT2D(gather.shape), np.sort(rng.permutation(traces)[: int(0.6 * traces)])
    A = pylops.Restriction(gather.shape, kept, axis=0, dtype=complex) * transform.H
    return A, transform.matvec(gather.ravel())


def decaying_spectrum(rng):
    n = 4096
    x = rng.normal(size=n) / (1 + np.arange(n) / rng.uniform(10, 100)) ** rng.uniform(1, 2)
    return oamp.operators.PartialDCT(n, int(n * rng.uniform(0.2, 0.5)), seed=rng), x


def sparse_spectrum(rng):
    n = 4096
    x = rng.standard_t(3, n) * (rng.random(n) < rng.uniform(0.02, 0.1))
    return oamp.operators.PartialDCT(n, int(n * rng.uniform(0.3, 0.5)), seed=rng), x


def long_trace(rng):
    n, (wavelet, _, centre) = 3000, ricker(np.arange(21) * 0.004, f0=rng.uniform(20, 40))
    return Convolve1D(n, wavelet, centre), rng.normal(size=n) * (rng.random(n) < 0.03)


def blurred_stars(rng):
    taps = np.exp(-((np.arange(-4, 5) / rng.uniform(0.7, 1.3)) ** 2) / 2)
    x = rng.exponential(size=56 * 56) * (rng.random(56 * 56) < 0.02)
    return Convolve2D((56, 56), np.outer(taps, taps), offset=(4, 4)), x


def main(count=10, seed=2201):
    print("| Problems | Runs | Within 6 dB | Silent miss | Warned |\n|---|---|---|---|---|")
    for make in missing_traces, decaying_spectrum, sparse_spectrum, long_trace, blurred_stars:
        excesses, quiet = [], []
        for rng in np.random.default_rng(int(seed)).spawn(int(count)):
            A, x = make(rng)
            with warnings.catch_warnings(action="ignore"):
                result = oamp.solve(A, noisy(rng, A.matvec(x), rng.uniform(20, 40)))
            excesses.append(db(np.mean(np.abs(result.x - x) ** 2) / result.mse))
            quiet.append(result.converged)
        counts = np.abs(excesses) <= 6, np.greater(excesses, 10) & quiet, np.logical_not(quiet)
        cells = " | ".join(str(mask.sum()) for mask in counts)
        print(f"| {make.__name__.replace('_', ' ')} | {count} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
