"""Estimate an OFDM channel from a few pilots: python examples/channel_estimate.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from oamp.mimo import estimate_channel

if len(sys.argv) != 2:
    sys.exit("usage: python examples/channel_estimate.py OUT.png")

# Twelve paths to each of four antennas. Delays and Doppler shifts are in cycles per cell.
rng, t, f = np.random.default_rng(0), np.arange(14), np.arange(96)
gains = rng.normal(size=(4, 1, 12, 2)) @ [1, 1j] / 24**0.5
turning = np.exp(2j * np.pi * np.outer(t, rng.uniform(-0.01, 0.01, 12)))
h = gains * turning @ np.exp(-2j * np.pi * np.outer(rng.exponential(0.015, 12), f))

pilots, noise_var = np.zeros((1, 14, 96)), 0.03
pilots[0, [2, 11], ::4] = 1  # one cell in 28
y = h * pilots + rng.normal(size=(*h.shape, 2)) @ [1, 1j] * (noise_var / 2) ** 0.5

found = estimate_channel(y, pilots, noise_var)  # nothing about the paths is given
error, claimed = np.mean(abs(found.h[:, 0] - h) ** 2), found.var.mean()
print(f"noise on a pilot {noise_var}, error on the whole grid {error:.4f}, claimed {claimed:.4f}")

mean, spread = found.h[0, 0, 2].real, 2 * np.sqrt(found.var[0, 0, 2] / 2)
plt.figure(figsize=(7, 3.5), layout="constrained")
plt.fill_between(f, mean - spread, mean + spread, color="C3", alpha=0.3, label="Estimate ± 2σ")
plt.plot(f, h[0, 2].real, "k", label="True channel")
plt.plot(f[::4], y[0, 2, ::4].real, "o", label="Pilots received")
plt.gca().set(xlabel="Subcarrier", ylabel="Real part, on one antenna")
plt.legend()
plt.savefig(sys.argv[1])
