"""How far mse is from the true error where A leaves gaps, for images and for MRI.

    OMP_NUM_THREADS=1 python benchmarks/imaging_error.py [--seed 0]

It needs scikit-image. Positive figures are errors above mse, in dB; * marks a lower bound.
"""

import argparse
import warnings

import numpy as np
from imaging_pictures import pictures
from scipy import ndimage, sparse

import oamp

SIDE = 128


def images(rng):
    """Each operator, as a function from a picture to its result."""
    every, line = sparse.eye(SIDE**2).tocsr(), np.eye(SIDE)
    holes = np.kron(rng.random((SIDE // 4,) * 2) > 0.1, np.ones((4, 4))) > 0
    blur, pair = (
        ndimage.gaussian_filter1d(line, 1.5),
        sparse.kron(line[: SIDE // 2, : SIDE // 2], [[0.5, 0.5]]),
    )
    operators = {
        "40% of the pixels": (every[rng.random(SIDE**2) < 0.4], 0.005),
        "4×4 holes": (every[holes.ravel()], 0),
        "Gaussian blur": (sparse.kron(sparse.csr_array(blur), blur, "csr"), 0.005),
        "2× enlargement": (sparse.kron(pair, pair, "csr"), 0.002),
    }
    for name, (A, sd) in operators.items():

        def solve(image, A=A, sd=sd):
            y = A @ image.ravel() + rng.normal(0, sd, A.shape[0])
            return oamp.imaging.reconstruct(A, y, shape=image.shape)

        yield name, solve


def scans(rng):
    y, x = np.mgrid[:SIDE, :SIDE] - SIDE // 2
    angles = np.arange(30)[:, None, None] * np.pi / 30
    lines = rng.random((SIDE, 1)) < 8 / (1 + abs(y))
    masks = {
        "random lines": lines,
        "and a partial echo": lines & (x > -SIDE // 5),
        "central lines": abs(y) < SIDE // 5,
        "central disc": np.hypot(y, x) < SIDE // 4,
        "30 spokes": (abs(y * np.cos(angles) - x * np.sin(angles)) <= 0.5).any(axis=0),
    }
    for name, mask in masks.items():

        def solve(image, mask=mask):
            full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
            noise = rng.normal(0, 0.003, (SIDE, SIDE, 2)) @ [1, 1j]
            return oamp.mri.reconstruct(full + noise, mask)

        yield name, solve


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", oamp.ConvergenceWarning)
    print(f"{'':20}", *(f"{name[:6]:>6}" for name in pictures(SIDE)))
    for kind in images, scans:
        rows = []
        for name, solve in kind(np.random.default_rng(seed)):
            results = [(solve(image), image) for image in pictures(SIDE).values()]
            row = [
                (10 * np.log10(np.mean(abs(r.x - image) ** 2) / r.mse), r.mse_is_lower_bound)
                for r, image in results
            ]
            print(f"{name:20}", *(f"{gap:5.1f}{'*' if bound else ' '}" for gap, bound in row))
            rows += row
        gaps, bounds = np.transpose(rows)
        close = abs(gaps) < 3
        silent = np.sum(~close & (bounds == 0))
        print(f"of {len(rows)}: {close.sum()} within 3 dB, {silent} neither that nor marked")
