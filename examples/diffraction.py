"""A picture from three coded diffraction patterns: python examples/diffraction.py OUT.png"""

import sys

import numpy as np
import pywt.data
from scipy.fft import fft2, fftshift, ifft2
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.imaging.display import side_by_side

if len(sys.argv) != 2:
    sys.exit("usage: python examples/diffraction.py OUT.png")

photo = pywt.data.ascent().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
masks = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 256, 256)))
A = LinearOperator(
    (masks.size, photo.size),
    matvec=lambda x: fft2(masks * x.reshape(photo.shape), norm="ortho"),
    rmatvec=lambda z: np.sum(masks.conj() * ifft2(z.reshape(masks.shape), norm="ortho"), axis=0),
    dtype=complex,
)
y = abs(A @ photo.ravel())

result = oamp.solve(A, y, channel=oamp.channels.Magnitude(), real=True)

x = result.x.reshape(photo.shape) * np.sign(result.x.sum())  # magnitudes cannot show the sign
psnr = -10 * np.log10(np.mean((x - photo) ** 2))
print(f"{result.status} in {result.iterations} iterations: PSNR {psnr:.0f} dB")
pattern = fftshift(y.reshape(masks.shape)[0])
panels = {"Original": photo, "One of three patterns": pattern / 2, f"OAMP, PSNR {psnr:.0f} dB": x}
oamp.io.save_figure(side_by_side(panels), sys.argv[1])
