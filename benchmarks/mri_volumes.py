"""3-D scans and time series against BART, whose regulariser is tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/mri_volumes.py DATA [volume] [cine] [memory] [--seed 0]

DATA holds mri/volume.npz and mri/cine.npz, whose coils, sampling and noise are simulated. It needs
`bart` on the path.
"""

import argparse
import resource
from functools import partial
from pathlib import Path

import numpy as np
from mri_peers import bart, coil_maps, coils_last, scaled_nmse, timed, to_kspace
from tuning import descend

import oamp

# BART's regularisers with their best weights; --search looks around them, and tries the rivals.
WAVELETS_3D = [("-i100 -RW:7:0:{}", [0.001])]
IN_TIME = [
    ("-i300 -u0.02 -RT:1024:0:{} -RT:3:0:{}", [0.003, 0.001]),  # total variation in time and space
    ("-i300 -u0.02 -RT:1024:0:{}", [0.01]),
    ("-i300 -b8 -RL:3:3:{}", [0.001]),  # locally low rank
    ("-i300 -RW:1027:0:{}", [0.002]),
]


def measure(images, mask, axes, rng):
    """The k-space of coils' images, with noise of 2% of their root mean square in all."""
    noise = rng.standard_normal((*images.shape, 2), np.float32).view(np.complex64)[..., 0]
    level = 0.02 * np.sqrt(np.mean(abs(images) ** 2) * images.shape[1] / 2)
    return np.complex64((to_kspace(images, axes) + level * noise) * mask)


def drawn(distances, centre, share, rng):
    """A mask with this share of the samples: all in the centre, and fewer with distance."""
    keys = rng.exponential(size=distances.shape) * (distances + 5) ** 1.4 * ~centre
    return keys <= np.quantile(keys, share)


def points(shape, share, rng):
    y, x = np.ogrid[: shape[0], : shape[1]]
    y, x = y - shape[0] // 2 + 0.5, x - shape[1] // 2 + 0.5
    return drawn(np.hypot(y, x), np.maximum(abs(y), abs(x)) < 10, share, rng)


def compare(name, truth, ours, peer, rivals, search):
    result, seconds = timed(ours)
    if search:
        tuned = [
            (*descend(lambda *w, f=flags: scaled_nmse(peer(f.format(*w)), truth), start, 2), flags)
            for flags, start in rivals
        ]
        _, *weights, flags = min(tuned)
    else:
        flags, weights = rivals[0]
    x, taken = timed(partial(peer, flags.format(*weights)))
    claim = 10 * np.log10(np.mean(result.mse) / np.mean(abs(truth) ** 2))
    print(
        f"{name}: {result.status}, {scaled_nmse(result.x, truth):.2f} dB, expecting {claim:.1f}, "
        f"in {seconds:.1f} s; BART {flags.format(*weights)}: {scaled_nmse(x, truth):.2f} dB "
        f"in {taken / seconds:.2f}× oamp's time",
        flush=True,
    )


def volume(folder, rng, search):
    """A brain in two rings of four coils, with a tenth of the lines. Both are given the maps."""
    image = np.load(folder / "mri/volume.npz")["image"][:90, :108, :90]
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in image.shape), indexing="ij")
    truth = image / image.max() * np.exp(1j * (x * y + z / 2))
    coils = np.arange(8)[:, None, None, None]
    maps = (x + 1j * y - 1.5 * np.exp(2j * np.pi * coils / 8)) ** -2
    maps *= np.exp(-((z - (-1) ** coils / 2) ** 2))
    maps = np.complex64(maps / np.linalg.norm(maps, axis=0)).swapaxes(0, 1)
    kspace = measure(maps * truth[:, None], points(image.shape[1:], 0.1, rng), (0, 2, 3), rng)

    def peer(flags):
        return bart(f"pics -S {flags}", np.moveaxis(kspace, 1, -1), np.moveaxis(maps, 1, -1))

    ours = partial(oamp.mri.reconstruct, kspace, None, maps, first_axis="readout")
    compare("volume, tenfold", truth, ours, peer, WAVELETS_3D, search)


def cine(folder, rng, search):
    """A rat's heart in four coils, with an eighth of the lines, other ones in each frame."""
    frames = np.load(folder / "mri/cine.npz")["frames"]
    count, side = frames.shape[:2]
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    truth, maps = frames / frames.max() * np.exp(1j * (x * y + x / 2)), coil_maps(side, 4)
    distances = abs(np.arange(side) - side // 2)
    lines = np.array([drawn(distances, distances < 2, 1 / 8, rng) for _ in range(count)])
    kspace = measure(maps * truth[:, None], lines[:, None, :, None], (2, 3), rng)
    stored = np.expand_dims(kspace.transpose(2, 3, 1, 0), (2, *range(4, 10)))

    def peer(flags):
        return np.moveaxis(bart(f"pics -S {flags}", stored, coils_last(maps)).squeeze(), -1, 0)

    ours = partial(oamp.mri.reconstruct, kspace, None, maps, first_axis="time")
    compare("cine, eightfold", truth, ours, peer, IN_TIME, search)
    found, seconds = timed(partial(oamp.mri.reconstruct, kspace, first_axis="time"))
    error = scaled_nmse(abs(found.x), abs(truth))
    print(f"  with its own maps: {found.status}, {error:.2f} dB in magnitude, in {seconds:.1f} s")


def memory(folder, rng, search):
    """The peak for a 256³ scan of eight coils, k-space included. Run it alone, or first."""
    ball = np.hypot(*np.mgrid[-128:128, -128:128]) < 100
    plane = measure((coil_maps(256) * ball)[None], points((256, 256), 0.25, rng), (2, 3), rng)
    profile = to_kspace(rng.uniform(0.5, 1, 256), (0,))
    kspace = np.complex64(profile)[:, None, None, None] * plane
    oamp.mri.reconstruct(kspace, first_axis="readout", tol=1)  # iterations add only time
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"memory at 256³: {peak / kspace.nbytes:.2f} times k-space", flush=True)


if __name__ == "__main__":
    parts = {"memory": memory, "volume": volume, "cine": cine}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--search", action="store_true", help="tune BART again")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    oamp.mri.reconstruct(np.ones((16, 16)))  # loads the compiled kernels
    for name in arguments.names or parts:
        parts[name](arguments.data, np.random.default_rng(arguments.seed), arguments.search)
