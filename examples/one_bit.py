"""Recover a sparse x from signs, one in twenty of them wrong: python examples/one_bit.py OUT.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import oamp
from oamp.channels import Sign

if len(sys.argv) != 2:
    sys.exit("usage: python examples/one_bit.py OUT.png")

rng = np.random.default_rng(0)
prior, truth = oamp.priors.BernoulliGaussian(0.05), Sign(flip=0.05)
A, x = rng.normal(size=(1000, 500)), rng.normal(size=500) * (rng.permutation(500) < 25)
x /= np.sqrt(np.mean(x**2))  # signs cannot show the scale
y = truth.sample(A @ x, rng)

result = oamp.solve(A, y, channel=Sign())

error = 10 * np.log10(np.mean((result.x * np.std(x) / np.std(result.x) - x) ** 2))
predicted = 10 * np.log10(oamp.predict(A, prior=prior, channel=truth).mse[-1])
print(f"error {error:.1f} dB, claimed {10 * np.log10(result.mse):.1f}, predicted {predicted:.1f}")
print(f"{result.channel.flip:.1%} of the signs are thought to be wrong")

figure = Figure(figsize=(10, 3.5), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(2, 1))
left.plot(x, "o", mfc="none", label="true")
left.plot(result.x, ".", label=f"from 1,000 bits: NMSE {error:.1f} dB")
left.set(xlabel="entry", ylabel="x")
left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
right.plot(A @ result.x, y + rng.uniform(-0.2, 0.2, y.size), ".", markersize=2)
right.set(xlabel="Ax, as estimated", ylabel="y, jittered", yticks=(-1, 1))
oamp.io.save_figure(figure, sys.argv[1])
