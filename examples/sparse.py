"""Recover a sparse vector, and predict the error: python examples/sparse.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import oamp
from oamp.theory import Spectrum

if len(sys.argv) != 2:
    sys.exit("usage: python examples/sparse.py OUT.png")

rng = np.random.default_rng(0)
n, prior, noise_var = 2000, oamp.priors.BernoulliGaussian(0.1, var=1), 0.1
A = rng.normal(size=(1000, n))
x = rng.normal(size=n) * (rng.permutation(n) < 0.1 * n)
y = A @ x + rng.normal(0, noise_var**0.5, 1000)

counts = range(200, 1001, 100)
results = [oamp.solve(A[:m], y[:m]) for m in counts]  # told neither the prior nor the noise
errors = [np.mean((result.x - x) ** 2) for result in results]
print(f"from {counts[-1]} rows: error {errors[-1]:.1e}, claimed {results[-1].mse:.1e}")

grid = range(200, 1001, 20)  # a prediction needs only A's spectrum, here for unit columns
paths = [oamp.predict(Spectrum.iid(m / n), prior=prior, noise_var=noise_var / m) for m in grid]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
left.plot(x[:150], "o", color="0.6", mfc="none", label="true")
left.plot(results[4].x[:150], ".", label=f"from {counts[4]} measurements")
left.set(xlabel=f"the first 150 of {n} entries", ylabel="x")
right.semilogy(grid, [path.mse[-1] for path in paths], color="0.3", lw=1, label="predicted")
right.semilogy(counts, errors, "o", color="0.6", mfc="none", ms=8, label="true")
right.semilogy(counts, [result.mse for result in results], ".", label="claimed")
right.set(xlabel="measurements", ylabel="mean squared error")
for axes in left, right:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
figure.savefig(sys.argv[1])
