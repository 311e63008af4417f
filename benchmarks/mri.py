"""MRI against BART and SigPy, whose weights are tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/mri.py DATA [--search]

DATA holds the mri_*.npz cases. It needs SigPy, and `bart` on the path.
"""

import argparse
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import sigpy.mri

import oamp

# The best l1-wavelet weights for BART and SigPy at 100 iterations; --search looks around them.
WEIGHTS = {
    "mri_brain_2d_r4": (0.0015, 0.0015),
    "mri_complex_lines_r4": (0.003, 0.006),
    "mri_8coil_r8": (0.0049, 0.0023),
}


def load(path):
    case = np.load(path)
    kspace = np.zeros(case["y"].shape[:-1] + case["mask"].shape, np.complex64)
    kspace[..., case["mask"]] = case["y"]
    maps = None
    if "maps_re_im" in case:
        maps = (case["maps_re_im"][0] + 1j * case["maps_re_im"][1]).astype(np.complex64)
    return kspace.reshape(-1, *kspace.shape[-2:]), maps, case["truth"]


def nmse(x, truth):
    return 10 * np.log10(np.sum(abs(x - truth) ** 2) / np.sum(abs(truth) ** 2))


def run_bart(kspace, maps, weight):
    with tempfile.TemporaryDirectory() as folder:
        for name, array in ("k", kspace), ("maps", maps):
            oamp.io.write_array(f"{folder}/{name}.cfl", np.moveaxis(array, 0, -1)[:, :, None])
        command = ["bart", "pics", "-S", "-l1", f"-r{weight}", "-i100", "k", "maps", "x"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return oamp.io.read_array(f"{folder}/x.cfl")


def run_sigpy(kspace, maps, weight):
    return sigpy.mri.app.L1WaveletRecon(kspace, maps, weight, max_iter=100, show_pbar=False).run()


def cpu_time():
    return time.process_time() + sum(os.times()[2:4])  # with that of child processes


def compare(name, folder, search):
    kspace, maps, truth = load(folder / f"{name}.npz")
    result = oamp.mri.reconstruct(kspace, sensitivities=maps)
    runs = {"oamp": lambda: oamp.mri.reconstruct(kspace, sensitivities=maps).x}
    for peer, run, weight in zip(
        ("BART", "SigPy"), (run_bart, run_sigpy), WEIGHTS[name], strict=True
    ):
        solve = partial(run, kspace, np.ones_like(kspace) if maps is None else maps)
        if search:
            weight = min((nmse(solve(w), truth), w) for w in weight * 2.0 ** np.arange(-2, 3))[1]
        runs[f"{peer}, weight {weight:.2g}"] = partial(solve, weight)
    seconds, scores = {label: [] for label in runs}, {}
    for _ in range(3):
        for label, run in runs.items():
            start = cpu_time()
            scores[label] = nmse(run(), truth)
            seconds[label].append(cpu_time() - start)
    expected = 10 * np.log10(result.mse / np.mean(abs(truth) ** 2))
    print(f"{name}: {result.status} in {result.iterations} iterations, expecting {expected:.1f} dB")
    for label, times in seconds.items():
        ratio = min(times) / min(seconds["oamp"])
        print(f"  {label:22}{scores[label]:7.2f} dB {min(times):6.2f} s {ratio:5.1f}× oamp's time")


def random_lines(folder):
    """A quarter of the lines, denser near the centre, at 40 dB."""
    truth = load(folder / "mri_complex_lines_r4.npz")[2]
    full = sigpy.fft(truth)
    distance = abs(np.arange(len(truth)) - len(truth) // 2)
    odds = np.where(distance < 8, 1e9, (1 - distance / distance.max()) ** 3 + 0.02)
    rows = []
    for rng in np.random.default_rng(0).spawn(20):
        mask = np.zeros((len(truth), 1), bool)
        mask[rng.choice(len(truth), len(truth) // 4, replace=False, p=odds / odds.sum())] = True
        noise = (
            rng.standard_normal((*full.shape, 2)) @ [1, 1j] * np.sqrt(np.mean(abs(full) ** 2) / 2e4)
        )
        kspace = (full + noise) * mask
        result = oamp.mri.reconstruct(kspace)
        score, filled = nmse(result.x, truth), nmse(sigpy.ifft(kspace), truth)
        optimism = 10 * np.log10(np.mean(abs(result.x - truth) ** 2) / result.mse)
        rows.append((result.converged, score, filled - score, optimism))
    converged, *columns = np.transpose(rows)
    print(f"20 random line masks: {converged.sum():.0f} converged")
    for label, values in zip(
        ("NMSE", "gain on zero filling", "error over mse"), columns, strict=True
    ):
        print(f"  {label:22}{values.min():7.1f} to {values.max():.1f} dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--search", action="store_true", help="tune the peers' weights again")
    arguments = parser.parse_args()
    for name in WEIGHTS:
        compare(name, arguments.data, arguments.search)
    random_lines(arguments.data)
