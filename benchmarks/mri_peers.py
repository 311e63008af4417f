"""BART as a peer, and how the MRI benchmarks score and time."""

import os
import subprocess
import tempfile
import time

import numpy as np

import oamp


def bart(command, *arrays):
    """Run a BART command on arrays in BART's order of axes, and return its output."""
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{folder}/{index}" for index in range(len(arrays) + 1)]
        for name, array in zip(names, arrays, strict=False):
            oamp.io.write_array(f"{name}.cfl", array)
        subprocess.run(["bart", *command.split(), *names], check=True, capture_output=True)
        return oamp.io.read_array(f"{names[-1]}.cfl")


def coils_last(array):
    """(coils, h, w) as BART's (h, w, 1, coils)."""
    return np.moveaxis(array, 0, -1)[:, :, None]


def nmse(x, truth):
    return 10 * np.log10(np.sum(abs(x - truth) ** 2) / np.sum(abs(truth) ** 2))


def timed(run):
    """What ``run`` returns, and its CPU time with that of child processes."""
    start = time.process_time() + sum(os.times()[2:4])
    return run(), time.process_time() + sum(os.times()[2:4]) - start


def coil_maps(side, coils=8):
    """Maps of unit norm, for loops in a ring about the image."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    maps = (x + 1j * y - 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]) ** -2
    return maps / np.linalg.norm(maps, axis=0)
