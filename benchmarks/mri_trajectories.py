"""Simulated radial MRI against `bart pics -t`, whose weight is tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/mri_trajectories.py DATA [--seed 0] [--search]

DATA holds mri_8coil_r8.npz. It needs `bart` on the path.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from imaging_pictures import pictures
from mri_peers import coil_maps, nmse, pics_along, sample, timed
from tuning import descend

import oamp

WEIGHT = 0.0002  # BART's best at 100 iterations; --search looks around it


def simulated(folder, seed):
    """32 golden-angle spokes of 8 coils, at 128×128, with the true maps."""
    angles = np.arange(32) * np.pi * (5**0.5 - 1) / 2
    k = np.einsum("r,as->sra", np.arange(-128, 128) / 256, [np.cos(angles), np.sin(angles)])
    brain = np.load(folder / "mri_8coil_r8.npz")["truth"][48:176, 24:152]
    images = {"brain": brain / abs(brain).max()} | dict(list(pictures(128).items())[:4])
    maps, rng = coil_maps(128), np.random.default_rng(seed)
    for name, image in images.items():
        image = image * (np.hypot(*np.mgrid[-64:64, -64:64]) < 62)
        y = sample(maps * image, k)
        y += 0.007 * rng.standard_normal((*y.shape, 2)) @ [1, 1j]
        yield name, y, k, maps, image


def compare(name, y, k, maps, truth, search):
    result, seconds = timed(partial(oamp.mri.reconstruct, y, None, maps, trajectory=k))
    weight = WEIGHT
    if search:
        weight = descend(lambda w: nmse(pics_along(y, k, maps, w), truth), [weight], 2)[1]
    x, taken = timed(partial(pics_along, y, k, maps, weight))
    print(
        f"{name:18}{result.status}, {nmse(result.x, truth):6.2f} dB in {seconds:.1f} s; BART, "
        f"weight {weight:.2g}: {nmse(x, truth):6.2f} dB in {taken / seconds:.1f}× oamp's time",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--search", action="store_true", help="tune BART's weight again")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    oamp.mri.reconstruct(np.ones((16, 16)))  # loads the compiled kernels
    for case in simulated(arguments.data, arguments.seed):
        compare(*case, arguments.search)
