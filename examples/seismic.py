"""Fill in the missing traces of a seismic gather: python examples/seismic.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import oamp

if len(sys.argv) != 2:
    sys.exit("usage: python examples/seismic.py OUT.png")

rng = np.random.default_rng(0)
shape = traces, samples = 64, 160
offsets, gather = np.linspace(-1, 1, traces)[:, None], 0
for arrival, curve, strength in (25, 16, 1), (55, 12, -0.7), (85, 14, 0.8), (120, 7, -0.6):
    lag = (0.25 * (np.arange(samples) - arrival - curve * offsets**2)) ** 2
    gather = gather + strength * (1 - 2 * lag) * np.exp(-lag)  # a Ricker wavelet
kept = rng.permuted([[True, False]] * (traces // 2), axis=1).repeat(samples)  # one of each pair

A = oamp.operators.PartialDCT(shape, kept, row_norms=1)  # x is the gather's 2-D spectrum
result = oamp.solve(A, gather.ravel()[kept] + 0.01 * rng.normal(size=kept.sum()), shape=shape)
filled = oamp.operators.PartialDCT(shape, np.ones_like(kept)) @ result.x

power = np.mean(gather**2)
error = 10 * np.log10(np.mean((filled - gather.ravel()) ** 2) / power)
print(f"{result.method}: error {error:.1f} dB, claimed {10 * np.log10(result.mse / power):.1f} dB")
panels = {"Recorded": gather.ravel() * kept, f"Filled in: NMSE {error:.1f} dB": filled}
figure, axes = plt.subplots(1, 3, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (title, values) in zip(axes, (panels | {"Truth": gather}).items(), strict=True):
    ax.imshow(values.reshape(shape).T, "RdBu", aspect="auto", vmin=-1, vmax=1)
    ax.set(title=title, xlabel="Trace")
axes[0].set_ylabel("Time, in samples")
figure.savefig(sys.argv[1])
