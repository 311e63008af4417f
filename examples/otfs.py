"""Equalise OTFS and AFDM on a fast channel: python examples/otfs.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from oamp.mimo import AFDM, OTFS, Constellation, detect

if len(sys.argv) != 2:
    sys.exit("usage: python examples/otfs.py OUT.png")

# Six paths, each with a delay and a Doppler shift. Under a cyclic prefix the delays wrap round.
rng, t = np.random.default_rng(0), np.arange(1024)
gains, shifts = rng.normal(size=(6, 2)) @ [1, 1j], rng.uniform(-2, 2, 6) / 1024
taps = gains[:, None] / np.linalg.norm(gains) * np.exp(2j * np.pi * np.outer(shifts, t))
H = sum(sparse.csr_array((tap, (t, (t - delay) % 1024))) for delay, tap in enumerate(taps))

qam, snrs, rates = Constellation("16qam"), np.arange(12, 19), {}
bits, noise = rng.integers(2, size=(4, 1024, 4)), rng.normal(size=(4, 1024, 2)) @ [1, 1j] / 2**0.5
plt.figure(layout="constrained")
for name, U, colour in ("OTFS", OTFS(64, 16), "C3"), ("AFDM", AFDM(1024), "C0"):
    clean = (H @ (U @ qam.modulate(bits).T)).T  # four frames
    for method, style in ("oamp", "o-"), ("lmmse", "o:"):
        curve = rates[name, method] = []
        for noise_var in 10 ** (-snrs / 10):
            y = clean + noise_var**0.5 * noise
            found = detect(H, y, noise_var, constellation=qam, precoder=U, method=method)
            curve.append(np.mean(found.bits != bits) or np.nan)
        plt.semilogy(snrs, curve, style, color=colour, label=f"{name}, {method}")
plt.gca().set(xlabel="SNR, dB", ylabel="Bit error rate")
plt.legend()
plt.savefig(sys.argv[1])
