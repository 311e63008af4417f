"""Sharpen faint cells from their photon counts: python examples/photons.py OUT.png"""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.imaging.display import psnr, side_by_side

if len(sys.argv) != 2:
    sys.exit("usage: python examples/photons.py OUT.png")

rng, grid = np.random.default_rng(0), np.mgrid[:128, :128]
radii = [np.hypot(*(grid - rng.uniform(16, 112, (2, 1, 1)))) / rng.uniform(6, 13) for _ in range(8)]
cells = 0.5 + gaussian_filter(sum(60.0 * (r < 1) - 40 * (r < 0.6) for r in radii), 0.7)


def blur(x):
    return gaussian_filter(1.0 * x.reshape(cells.shape), 2, mode="wrap").ravel()


A = LinearOperator((cells.size, cells.size), blur, blur, dtype=float)
y = rng.poisson(A @ cells.ravel())

result = oamp.imaging.reconstruct(A, y, shape=cells.shape, positive=True)

counts = y.reshape(cells.shape)
before, after = (psnr(image, cells) for image in (counts, result.x))
print(f"PSNR {before:.1f} dB in the counts, {after:.1f} dB after; the noise has {result.noise}")
titles = "Cells", f"Blurred counts, PSNR {before:.1f} dB", f"OAMP, PSNR {after:.1f} dB"
images = (image / cells.max() for image in (cells, counts, result.x))
oamp.io.save_figure(side_by_side(dict(zip(titles, images, strict=True))), sys.argv[1])
