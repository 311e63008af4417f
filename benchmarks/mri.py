"""MRI against BART and SigPy, whose weights are tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/mri.py DATA [--search]

DATA holds the mri_*.npz cases and espirit_full.cfl. It needs SigPy, and `bart` on the path.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import sigpy.mri
from mri_peers import bart, coil_maps, coils_last, nmse, timed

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


def run_bart(kspace, maps, weight, flags=""):
    return bart(f"pics -S -l1 -r{weight} -i100 {flags}", coils_last(kspace), coils_last(maps))


def run_sigpy(kspace, maps, weight):
    return sigpy.mri.app.L1WaveletRecon(kspace, maps, weight, max_iter=100, show_pbar=False).run()


def compare(name, folder, search):
    kspace, maps, truth = load(folder / f"{name}.npz")
    result = oamp.mri.reconstruct(kspace, sensitivities=maps)
    runs = {"oamp": lambda: oamp.mri.reconstruct(kspace, sensitivities=maps).x}
    told = partial(run_bart, flags="" if truth.imag.any() else "-c")  # that the image is real
    for peer, run, weight in zip(("BART", "SigPy"), (told, run_sigpy), WEIGHTS[name], strict=True):
        solve = partial(run, kspace, np.ones_like(kspace) if maps is None else maps)
        if search:
            weight = min((nmse(solve(w), truth), w) for w in weight * 2.0 ** np.arange(-2, 3))[1]
        runs[f"{peer}, weight {weight:.2g}"] = partial(solve, weight)
    seconds, scores = {label: [] for label in runs}, {}
    for _ in range(3):
        for label, run in runs.items():
            x, taken = timed(run)
            scores[label] = nmse(x, truth)
            seconds[label].append(taken)
    expected = 10 * np.log10(result.mse / np.mean(abs(truth) ** 2))
    print(f"{name}: {result.status} in {result.iterations} iterations, expecting {expected:.1f} dB")
    for label, times in seconds.items():
        ratio = min(times) / min(seconds["oamp"])
        print(f"  {label:22}{scores[label]:7.2f} dB {min(times):6.2f} s {ratio:5.1f}× oamp's time")
    high, taken = timed(lambda: oamp.mri.reconstruct(kspace, sensitivities=maps, effort="high"))
    print(f"  {'effort=high':22}{nmse(high.x, truth):7.2f} dB {taken:6.2f} s, {high.status}")


def every_other_line(width):
    offsets = np.arange(width) - width // 2
    return (offsets % 2 == 0) | (abs(offsets + 0.5) < 12)


def folded(folder):
    """A head folded into a field of view of 130 of its 180 columns, with each side's own maps."""
    images = sigpy.ifft(
        oamp.io.read_array(folder / "espirit_full.cfl")[0].transpose(2, 0, 1), axes=(1, 2)
    )
    images = images @ np.eye(130)[(np.arange(180) - 25) % 130]
    kspace = np.complex64(sigpy.fft(images, axes=(1, 2)) * every_other_line(130))
    truth = np.linalg.norm(images, axis=0)
    result, seconds = timed(lambda: oamp.mri.reconstruct(kspace))
    maps, calibrating = timed(lambda: bart("ecalib", coils_last(kspace)))
    runs = [
        timed(partial(bart, f"pics -S -l1 -r{weight} -i100", coils_last(kspace), maps))
        for weight in (0.0015, 0.003, 0.006)
    ]
    best, taken = min((nmse(np.linalg.norm(x.squeeze(), axis=-1), truth), t) for x, t in runs)
    given = oamp.mri.reconstruct(kspace, sensitivities=maps[:, :, 0].transpose(3, 2, 0, 1))
    print(
        f"folded head: {result.status}, {nmse(abs(result.x), truth):.2f} dB, or "
        f"{nmse(abs(given.x), truth):.2f} with BART's maps; BART with two sets {best:.2f} dB "
        f"in {(calibrating + taken) / seconds:.1f}× oamp's time"
    )


def correlated(folder):
    """Eight coils whose noise has random covariances, against taking it to be white."""
    truth = load(folder / "mri_8coil_r8.npz")[2][48:176, 24:152]
    truth, maps, gains = truth / abs(truth).max(), coil_maps(128), []
    for rng in np.random.default_rng(5).spawn(4):
        mixer, noise = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((8, 12), (12, 128, 128)))
        kspace = sigpy.fft(maps * truth, axes=(1, 2)) + 0.004 * np.tensordot(mixer, noise, 1)
        solve = partial(oamp.mri.reconstruct, kspace * every_other_line(128), None, maps)
        white = np.eye(8) * 2 * 0.004**2 * np.sum(abs(mixer) ** 2) / 8
        gains.append(nmse(solve(noise_var=white).x, truth) - nmse(solve().x, truth))
    print(
        f"whitening gains {min(gains):.1f} to {max(gains):.1f} dB, {np.mean(gains):.1f} on average"
    )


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
    for study in random_lines, folded, correlated:
        study(arguments.data)
