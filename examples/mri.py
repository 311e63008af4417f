"""Recover an 8-coil scan from 40 radial spokes: python examples/mri.py OUT.png"""

import sys

import finufft
import numpy as np
import pywt.data

import oamp
from oamp.imaging.display import side_by_side

if len(sys.argv) != 2:
    sys.exit("usage: python examples/mri.py OUT.png")

y, x = np.mgrid[-1:1:128j, -1:1:128j]
image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 255 * (np.hypot(y, x) < 0.9)
maps = (x + 1j * y - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]) ** -2
maps /= np.linalg.norm(maps, axis=0)

angles = np.arange(40) * np.pi / 40
k = np.einsum("r,as->sra", np.arange(-128, 128) / 256, [np.cos(angles), np.sin(angles)])
radians = (2 * np.pi * k.reshape(-1, 2).T).copy()
samples = finufft.nufft2d2(*radians, maps * image).reshape(8, 40, 256) / 128
samples += np.random.default_rng(0).normal(0, 0.005, (*samples.shape, 2)) @ [1, 1j]

# The coil maps, the density weights and the noise are all inferred.
result = oamp.mri.reconstruct(samples, trajectory=k, shape=image.shape)

error = 10 * np.log10(np.sum((abs(result.x) - image) ** 2) / np.sum(image**2))
print(f"{result.status} in {result.iterations} iterations, NMSE {error:.1f} dB")

ramped = (samples * np.hypot(k[..., 0], k[..., 1])).reshape(8, -1)
gridded = np.linalg.norm(finufft.nufft2d1(*radians, ramped, image.shape), axis=0)
panels = {"Original": image, "Gridding": gridded + 0j, f"OAMP, {error:.1f} dB": result.x}
oamp.io.save_figure(side_by_side(panels), sys.argv[1])
