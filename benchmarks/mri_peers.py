"""BART as a peer, and how the MRI benchmarks score and time."""

import os
import subprocess
import tempfile
import time

import finufft
import numpy as np

import oamp


def bart(command, *arrays, outputs=1):
    """Run a BART command on arrays in BART's order of axes.

    Returns its last output, or what it prints if it has none.
    """
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{folder}/{index}" for index in range(len(arrays) + outputs)]
        for name, array in zip(names, arrays, strict=False):
            oamp.io.write_array(f"{name}.cfl", array)
        done = subprocess.run(["bart", *command.split(), *names], check=True, capture_output=True)
        return oamp.io.read_array(f"{names[-1]}.cfl") if outputs else done.stdout.decode()


def pics_along(y, k, maps, weight):
    """BART's l1-wavelet image from (coils, readouts, samples) at the positions k."""
    path = bart_trajectory(k, maps.shape[1:])
    return bart(f"pics -S -e -l1 -r{weight} -i100 -t", path, y.T[None], coils_last(maps))


def bart_trajectory(k, shape):
    return np.concatenate([(k * shape).T, np.zeros_like(k.T[:1])])


def sample(images, k):
    """The centred unitary DFT of (coils, h, w) images at the (..., 2) positions k."""
    angles = (2 * np.pi * k.reshape(-1, 2).T).astype(float, order="C")
    y = finufft.nufft2d2(*angles, np.ascontiguousarray(images, complex), isign=-1)
    return y.reshape(-1, *k.shape[:-1]) / images[0].size ** 0.5


def to_kspace(images, axes=(-2, -1)):
    return np.fft.fftshift(
        np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes
    )


def coils_last(array):
    """(coils, h, w) as BART's (h, w, 1, coils)."""
    return np.moveaxis(array, 0, -1)[:, :, None]


def nmse(x, truth):
    return 10 * np.log10(np.sum(abs(x - truth) ** 2) / np.sum(abs(truth) ** 2))


def scaled_nmse(x, truth):
    """At the best complex scale, since BART's sign and scale follow its own conventions."""
    return nmse(x * (np.vdot(x, truth) / np.vdot(x, x)), truth)


def timed(run):
    """What ``run`` returns, and its CPU time with that of child processes."""
    start = time.process_time() + sum(os.times()[2:4])
    return run(), time.process_time() + sum(os.times()[2:4]) - start


def coil_maps(side, coils=8):
    """Maps of unit norm, for loops in a ring about the image."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    maps = (x + 1j * y - 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]) ** -2
    return maps / np.linalg.norm(maps, axis=0)
