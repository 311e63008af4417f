"""Recover a photograph from a quarter of its scrambled DCT: python examples/demo.py OUT.png"""

import sys

import numpy as np
import pywt.data

import oamp
from oamp.imaging.display import side_by_side

if len(sys.argv) != 2:
    sys.exit("usage: python examples/demo.py OUT.png")

photo = pywt.data.camera() / 255
A = oamp.operators.PartialDCT(photo.shape, photo.size // 4, scramble=True)
y = A @ photo.ravel()

result = oamp.imaging.reconstruct(A, y, shape=photo.shape)

psnr = -10 * np.log10(np.mean((result.x - photo) ** 2))
print(f"PSNR {psnr:.2f} dB from {len(y):,} measurements of {photo.size:,} pixels")
expected = -10 * np.log10(result.mse)
print(f"{result.status} in {result.iterations} iterations, expecting {expected:.2f} dB")

panels = {
    "Original": photo,
    "Back-projection of 25%": (A.H @ y).reshape(photo.shape),
    f"OAMP, PSNR {psnr:.1f} dB": result.x,
}
oamp.io.save_figure(side_by_side(panels), sys.argv[1])
print(f"wrote {sys.argv[1]}")
