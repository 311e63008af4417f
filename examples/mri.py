"""Recover a head from 40 spokes of a scanner with late gradients: python examples/mri.py OUT.png"""

import sys

import finufft
import numpy as np
from scipy.ndimage import gaussian_filter

import oamp
from oamp.imaging.display import side_by_side

if len(sys.argv) != 2:
    sys.exit("usage: python examples/mri.py OUT.png")

y, x = np.mgrid[-1:1:128j, -1:1:128j]
r, angle = np.hypot(x / 0.72, y / 0.9), abs(np.arctan2(x, y))
folds = r + 0.22 * np.cos(7 * angle + np.sin(5 * angle) + np.sin(16 * r) / 3) ** 8 * (angle + 5) / 6
ventricles = np.hypot((abs(x) - 0.09 - 1.2 * y * y) / 0.06, y / 0.26) < 1
tissues = [r > 1, r > 0.94, r > 0.87, ventricles, folds > 0.88, folds > 0.74]  # air to cortex
image = gaussian_filter(np.select(tissues, [0, 1, 0.05, 0.12, 0.2, 0.45], 0.7), 0.6)
maps = (x + 1j * y - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]) ** -2
maps /= np.linalg.norm(maps, axis=0)

k = np.outer(np.exp(1j * np.pi * np.arange(40) * 0.618), np.arange(-128, 128) / 256)
true = 2 * np.pi * (k + 0.6 * np.gradient(k, axis=1)).ravel()  # a delay of 0.6 samples
samples = finufft.nufft2d2(true.real.copy(), true.imag.copy(), maps * image) / 128
samples += np.random.default_rng(0).normal(0, 0.005, (*samples.shape, 2)) @ [1, 1j]

# The coil maps, the delay, the density weights and the noise are all inferred.
result = oamp.mri.reconstruct(samples.reshape(8, 40, 256), trajectory=k, shape=image.shape)
error = 10 * np.log10(np.sum((abs(result.x) - image) ** 2) / np.sum(image**2))
print(f"{result.status}, NMSE {error:.1f} dB, delay {result.delay[0, 0]:.2f} samples")

radians = 2 * np.pi * np.array([k.real.ravel(), k.imag.ravel()])
gridded = np.linalg.norm(finufft.nufft2d1(*radians, samples * abs(k).ravel(), image.shape), axis=0)
panels = {"Original": image, "Plain inverse": gridded + 0j, f"OAMP, NMSE {error:.1f} dB": result.x}
oamp.io.save_figure(side_by_side(panels), sys.argv[1])
