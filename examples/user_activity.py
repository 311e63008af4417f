"""Which of 400 devices sent their pilot, unscheduled? python examples/user_activity.py OUT.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import oamp

if len(sys.argv) != 2:
    sys.exit("usage: python examples/user_activity.py OUT.png")

rng = np.random.default_rng(0)
devices, length, antennas = 400, 50, 8
fading = oamp.priors.Gaussian()
pilots = np.exp(2j * np.pi * rng.random((length, devices))) / length**0.5
active = rng.permutation(devices) < 25
gains = active * 10 ** -rng.uniform(0, 0.5, devices)  # path loss of up to 10 dB
channels = gains[:, None] * fading.sample((devices, antennas), rng, complex=True)
received = pilots @ channels + 0.1 * fading.sample((length, antennas), rng, complex=True)

figure = Figure(figsize=(10, 3.5), layout="constrained")
for axes, joint in zip(figure.subplots(1, 2, sharey=True), (False, True), strict=True):
    power = np.mean(abs(oamp.solve(pilots, received, joint=joint).x) ** 2, axis=1)
    found = power > 0.01
    missed, false = np.sum(active & ~found), np.sum(found & ~active)
    title = f"joint={joint}: {missed} missed, {false} false alarms"
    print(title)
    for label, which in ("silent", ~active), ("active", active):
        axes.semilogy(np.flatnonzero(which), np.maximum(power[which], 1e-9), ".", label=label)
    axes.axhline(0.01, color="0.5", linestyle="--")
    axes.set(title=title, xlabel="device", ylabel="estimated power")
axes.legend()
oamp.io.save_figure(figure, sys.argv[1])
