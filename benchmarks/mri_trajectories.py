"""Radial and spiral MRI against `bart pics -t`, whose weight is tuned on the score.

    OMP_NUM_THREADS=1 python benchmarks/mri_trajectories.py DATA [--seed 0] [--search]

DATA holds spiral8.npz, radial_cardiac25.npz and mri_8coil_r8.npz. It needs `bart` on the path.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import finufft
import numpy as np
from imaging_pictures import pictures
from mri_peers import bart, coil_maps, coils_last, nmse, timed

import oamp
from oamp.mri.acquisition import Acquisition

# BART's best l1-wavelet weights at 100 iterations; --search looks around them.
WEIGHTS = {"radial_cardiac25": 0.12, "spiral8": 0.001}
SIMULATED = 0.0002


def sample(images, k):
    angles = (2 * np.pi * k.reshape(-1, 2).T).astype(float, order="C")
    y = finufft.nufft2d2(*angles, np.ascontiguousarray(images, complex), isign=-1)
    return y.reshape(-1, *k.shape[:-1]) / images[0].size ** 0.5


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
        yield name, y, k, maps, partial(nmse, truth=image), maps


def measured(folder, name, shape, period):
    """Every ``period``-th readout is left out to score. BART gets the maps that oamp finds."""
    scan = np.load(folder / f"{name}.npz")
    y, k = scan["y"], np.stack([scan["k"].real, scan["k"].imag], axis=-1)
    used = np.arange(len(k)) % period != period // 2
    found = Acquisition(y[:, used], trajectory=k[used], shape=shape).prepare().scan.maps
    maps = np.fft.fftshift(found[0], (-2, -1))

    def score(x):
        return nmse(sample(maps * x, k[~used]), y[:, ~used])

    return name, y[:, used], k[used], maps, score, None


def run_bart(y, k, maps, weight):
    path = np.concatenate([(k * maps.shape[1:]).T, np.zeros_like(k.T[:1])])
    return bart(f"pics -S -e -l1 -r{weight} -i100 -t", path, y.T[None], coils_last(maps))


def compare(name, y, k, maps, score, given, search):
    solve = partial(oamp.mri.reconstruct, y, None, given, trajectory=k, shape=maps.shape[1:])
    result, seconds = timed(solve)

    @cache
    def trial(step):
        weight = WEIGHTS.get(name, SIMULATED) * 2.0**step
        x, taken = timed(partial(run_bart, y, k, maps, weight))
        return score(x), taken, weight

    step = 0
    while search and (better := min(step - 1, step, step + 1, key=trial)) != step:
        step = better
    best, taken, weight = trial(step)
    print(
        f"{name:18}{result.status}, {score(result.x):6.2f} dB in {seconds:.1f} s; "
        f"BART, weight {weight:.2g}: {best:6.2f} dB in {taken / seconds:.1f}× oamp's time",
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
    for scan in ("radial_cardiac25", (256, 256), 5), ("spiral8", (288, 360), 3):
        compare(*measured(arguments.data, *scan), arguments.search)
