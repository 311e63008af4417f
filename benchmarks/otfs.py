"""OTFS and AFDM on a fast channel: bit errors beside LMMSE, a rake and the bound; and time.

    python benchmarks/otfs.py [--frames 80] [--seed 0] [--plot FILE]

A frame is 1,024 symbols of 16-QAM at 960 kHz. Times are CPU times on one thread.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure
from mimo_costs import race
from scipy import sparse
from scipy.special import erfc, expit, softmax
from threadpoolctl import threadpool_limits

from oamp.mimo import AFDM, OTFS, Constellation, detect

# The paths of TDL-C, from table 7.7.2-3 of 3GPP TR 38.901: delays in delay spreads, powers in dB.
DELAYS, POWERS = np.fromstring(
    """0 -4.4  .2099 -1.2  .2219 -3.5  .2329 -5.2  .2176 -2.5  .6366 0  .6448 -2.2  .6560 -3.9
    .6584 -7.4  .7935 -7.1  .8213 -10.7  .9336 -11.1  1.2285 -5.1  1.3083 -6.8  2.1704 -8.7
    2.7105 -13.2  4.2589 -13.9  4.6003 -13.9  5.4902 -15.8  5.6077 -17.1  6.3065 -16  6.6374 -15.7
    7.0427 -21.6  8.6523 -22.8""",
    sep=" ",
).reshape(-1, 2).T  # fmt: skip
BLOCK, RATE, SPREAD = 64, 960e3, 1e-6  # samples in a block, samples a second, the delay spread
DOPPLER = 500 / 3.6 / 3e8 * 4e9  # the largest shift at 500 km/h and 4 GHz, in Hz
QAM, SNRS, TARGET = Constellation("16qam"), np.array([14, 15, 16, 17, 18, 19, 21, 23]), 1e-3
WAVEFORMS = {"OTFS, zero padding": (OTFS(BLOCK, 16), True), "AFDM, prefix": (AFDM(1024), False)}
FEEDBACK = 0.25, 0.5, 1.0  # the rake gets the best of these weights at each SNR
STYLES = {"LMMSE": "C7o-", "Rake": "C0o-", "oamp": "C3o-", "Matched-filter bound": "k--"}


def gaussian(rng, size):
    return rng.normal(0, np.sqrt(0.5), (size, 2)) @ [1, 1j]


def channel(rng, size, padded):
    """One frame's channel of power 1, with zeros after each block or a cyclic prefix before all."""
    delays, sent = np.rint(DELAYS * SPREAD * RATE).astype(int)[:, None], np.arange(size)
    gap = delays.max() * padded
    rows, length = sent + sent // BLOCK * gap + delays, size + size // BLOCK * gap
    shifts = DOPPLER / RATE * np.cos(rng.uniform(0, np.pi, delays.shape))
    gains = gaussian(rng, len(delays)) * 10 ** (POWERS / 20)
    taps = gains[:, None] * np.exp(2j * np.pi * shifts * rows)
    places = rows.ravel() % length, np.tile(sent, len(delays))
    H = sparse.csr_array((taps.ravel(), places), (length, size))
    return H * np.sqrt(size) / np.linalg.norm(H.data)


@numba.njit(fastmath=True)
def rake(gram, matched, x, points, feedback):
    """Maximal-ratio combining with decision feedback (Thaj and Viterbo, 2020), symbol by symbol."""
    decided = np.empty(len(x), np.int64)
    for _ in range(15):
        for k in range(len(x)):
            combined = x[k] + (matched[k] - np.dot(gram[k], x)) / gram[k, k].real
            decided[k] = np.abs(points - combined).argmin()
            x[k] = feedback * points[decided[k]] + (1 - feedback) * combined
    return decided


def oamp_by_svd(H, U, y, noise_var):
    """Ten iterations of cross-domain OAMP, with the linear step from a dense SVD."""
    left, values, right = np.linalg.svd(H.toarray(), full_matrices=False)
    z, back, s, v = left.conj().T @ y, right.conj().T, np.zeros(H.shape[1]), 1.0
    for _ in range(10):
        wiener = v * values / (v * values**2 + noise_var)
        gain = np.mean(wiener * values)
        r = s + U.adjoint(back @ (wiener * (z - values * (right @ U.forward(s))))) / gain
        tau = v * (1 / gain - 1)
        probability = softmax(-(abs(r[:, None] - QAM.points) ** 2) / tau, axis=1)
        mean = probability @ QAM.points
        slope = np.clip(
            np.mean(probability @ abs(QAM.points) ** 2 - abs(mean) ** 2) / tau, 1e-6, 0.95
        )
        s, v = (mean - slope * r) / (1 - slope), tau * slope / (1 - slope)
    return probability.argmax(axis=1)


def frame(rng, U, padded):
    """The bit errors at each SNR: LMMSE, each rake, oamp, the bound, and those oamp claims."""
    H, sent = channel(rng, U.shape[0], padded), rng.integers(16, size=U.shape[0])
    clean, noise, bits = H @ (U @ QAM.points[sent]), gaussian(rng, H.shape[0]), QAM.labels[sent]
    gram = np.ascontiguousarray(U.H @ (U.H @ (H.conj().T @ H).toarray()).conj().T)
    rows = []
    for noise_var in 10 ** (-SNRS / 10):
        y = clean + np.sqrt(noise_var) * noise
        run = partial(detect, H, y, noise_var, constellation=QAM, precoder=U)
        linear, found, matched = run(method="lmmse"), run(), U.adjoint(H.conj().T @ y)
        raked = [rake(gram, matched, linear.symbols.copy(), QAM.points, each) for each in FEEDBACK]
        made = [(each != bits).sum() for each in (linear.bits, *QAM.labels[raked], found.bits)]
        half_gap = np.sqrt(gram.diagonal().real / (10 * noise_var))
        bound = np.sum(1.5 * erfc(half_gap) + erfc(3 * half_gap))
        rows.append([*made, bound, expit(-abs(found.llr)).sum()])
    return np.array(rows).T / bits.size


def errors(rng, frames, axes):
    for (title, waveform), own in zip(WAVEFORMS.items(), axes, strict=True):
        linear, *raked, ours, bound, claimed = np.mean(
            [frame(rng, *waveform) for _ in range(frames)], 0
        )
        print(f"{title}: the SNR for a bit error rate of {TARGET:g}, and the rates at", *SNRS, "dB")
        for name, rates in zip(STYLES, (linear, np.min(raked, axis=0), ours, bound), strict=True):
            seen = rates > 0
            snr = np.interp(-np.log(TARGET), -np.log(rates[seen]), SNRS[seen], np.nan, np.nan)
            print(f"  {name:<22}{snr:5.2f} ", *(f"{rate:.1e}" for rate in rates), flush=True)
            own.semilogy(SNRS[seen], rates[seen], STYLES[name], ms=4, label=name)
        print(
            "  errors claimed over made    ",
            *(f"{a / b:7.2f}" for a, b in zip(claimed, ours, strict=True) if b),
        )
        own.set(title=title, xlabel="SNR, dB", ylabel="Bit error rate", ylim=(1e-5, 0.1))
        own.legend(fontsize=8, loc="lower left")


def times(rng, snr=17):
    noise_var = 10 ** (-snr / 10)

    def problem(U, padded):
        H = channel(rng, U.shape[0], padded)
        y = H @ (U @ rng.choice(QAM.points, U.shape[0]))
        return H, y + np.sqrt(noise_var) * gaussian(rng, len(y))

    def ours(U, problems):
        return lambda: [
            detect(*each, noise_var, constellation=QAM, precoder=U) for each in problems
        ]

    for title, (U, padded) in WAVEFORMS.items():
        problems = [problem(U, padded) for _ in range(20)]
        dense = partial(oamp_by_svd, problems[0][0], U, problems[0][1], noise_var)
        a, b = race([ours(U, problems), dense], 1) / [len(problems), 1]
        print(f"{title}: {1e3 * a:.1f} ms a frame, 1/{b / a:.0f} of {b:.2f} s by a dense SVD")
    for U in OTFS(BLOCK, 16), OTFS(BLOCK, 128), OTFS(BLOCK, 1024):
        (seconds,) = race([ours(U, [problem(U, True) for _ in range(3)])], 1) / 3
        print(f"OTFS, {U.shape[0]} symbols: {1e6 * seconds / U.shape[0]:.1f} µs each")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=80)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    rng, figure = np.random.default_rng(arguments.seed), Figure((9.2, 3.8), layout="constrained")
    errors(rng, arguments.frames, figure.subplots(1, 2))
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=90)
    times(rng)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        main()
