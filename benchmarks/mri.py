"""MRI against BART and SigPy, whose weights are tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/mri.py DATA [--seed 0] [--search]

DATA holds the mri_*.npz cases and espirit_full.cfl. It needs SigPy, and `bart` on the path.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import sigpy.mri
from mri_peers import bart, coil_maps, coils_last, nmse, timed
from tuning import descend

import oamp

# The best l1-wavelet weights for BART and SigPy at 100 iterations; --search looks around them.
WEIGHTS = {
    "mri_brain_2d_r4": (0.00075, 0.0015),
    "mri_complex_lines_r4": (0.003, 0.0015),
    "mri_8coil_r8": (0.0049, 0.0023),
}


def load(folder, name):
    return np.load(folder / f"{name}.npz")


def head(folder):
    """The full k-space of eight coils."""
    return oamp.io.read_array(folder / "espirit_full.cfl")[0].transpose(2, 0, 1)


def redrawn(case, rng):
    """A mask of points or whole lines, with the case's density and size, by Pareto sampling."""
    lines = not np.ptp(case["prob"], axis=1).any()
    chance = case["prob"][:, :1] if lines else case["prob"]
    draw = rng.random(chance.shape)
    rank = draw / (1 - draw) * (1 - chance) / chance
    return rank <= np.quantile(rank, chance.mean())


def scan(folder, name, rng):
    """The case under a new mask. One coil gets new noise too; the eight keep their own."""
    case = load(folder, name)
    truth, maps = case["truth"], None
    if "maps_re_im" in case:
        maps = (case["maps_re_im"][0] + 1j * case["maps_re_im"][1]).astype(np.complex64)
        full = head(folder)[:, 3:-3, 2:-2]
        full = full * np.linalg.norm(case["y"]) / np.linalg.norm(full[:, case["mask"]])
    else:
        noise = rng.normal(0, np.sqrt(case["noise_var"] / 2), (1, *truth.shape, 2)) @ [1, 1j]
        full = sigpy.fft(truth) + noise
    return np.complex64(full * redrawn(case, rng)), maps, truth


def run_bart(kspace, maps, weight, flags=""):
    return bart(f"pics -S -l1 -r{weight} -i100 {flags}", coils_last(kspace), coils_last(maps))


def run_sigpy(kspace, maps, weight):
    return sigpy.mri.app.L1WaveletRecon(kspace, maps, weight, max_iter=100, show_pbar=False).run()


def compare(name, folder, rng, search):
    kspace, maps, truth = scan(folder, name, rng)
    result = oamp.mri.reconstruct(kspace, sensitivities=maps)
    runs = {"oamp": lambda: oamp.mri.reconstruct(kspace, sensitivities=maps).x}
    told = partial(run_bart, flags="" if truth.imag.any() else "-c")  # that the image is real
    for peer, run, weight in zip(("BART", "SigPy"), (told, run_sigpy), WEIGHTS[name], strict=True):
        solve = partial(run, kspace, np.ones_like(kspace) if maps is None else maps)
        if search:
            weight = descend(lambda w, solve=solve: nmse(solve(w), truth), [weight], 2)[1]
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
    images = sigpy.ifft(head(folder), axes=(1, 2))
    images = images @ np.eye(130)[(np.arange(180) - 25) % 130]
    kspace = np.complex64(sigpy.fft(images, axes=(1, 2)) * every_other_line(130))
    truth = np.linalg.norm(images, axis=0)
    result, seconds = timed(lambda: oamp.mri.reconstruct(kspace))
    maps, calibrating = timed(lambda: bart("ecalib", coils_last(kspace)))

    def magnitude(weight):
        x = bart(f"pics -S -l1 -r{weight} -i100", coils_last(kspace), maps)
        return nmse(np.linalg.norm(x.squeeze(), axis=-1), truth)

    best, taken = timed(partial(magnitude, descend(magnitude, [0.003], 2)[1]))
    given = oamp.mri.reconstruct(kspace, sensitivities=maps[:, :, 0].transpose(3, 2, 0, 1))
    print(
        f"folded head: {result.status}, {nmse(abs(result.x), truth):.2f} dB, or "
        f"{nmse(abs(given.x), truth):.2f} with BART's maps; BART with two sets {best:.2f} dB "
        f"in {(calibrating + taken) / seconds:.1f}× oamp's time"
    )


def correlated(folder, seed):
    """Eight coils whose noise has random covariances, against taking it to be white."""
    truth = load(folder, "mri_8coil_r8")["truth"][48:176, 24:152]
    truth, maps, gains = truth / abs(truth).max(), coil_maps(128), []
    for rng in np.random.default_rng(seed).spawn(4):
        mixer, noise = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((8, 12), (12, 128, 128)))
        kspace = sigpy.fft(maps * truth, axes=(1, 2)) + 0.004 * np.tensordot(mixer, noise, 1)
        solve = partial(oamp.mri.reconstruct, kspace * every_other_line(128), None, maps)
        white = np.eye(8) * 2 * 0.004**2 * np.sum(abs(mixer) ** 2) / 8
        gains.append(nmse(solve(noise_var=white).x, truth) - nmse(solve().x, truth))
    print(
        f"whitening gains {min(gains):.1f} to {max(gains):.1f} dB, {np.mean(gains):.1f} on average"
    )


def random_lines(folder, seed):
    """A quarter of the lines, denser near the centre, at 40 dB."""
    truth = load(folder, "mri_complex_lines_r4")["truth"]
    full = sigpy.fft(truth)
    distance = abs(np.arange(len(truth)) - len(truth) // 2)
    odds = np.where(distance < 8, 1e9, (1 - distance / distance.max()) ** 3 + 0.02)
    rows = []
    for rng in np.random.default_rng(seed).spawn(20):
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
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    for name in WEIGHTS:
        compare(name, arguments.data, rng, arguments.search)
    random_lines(arguments.data, arguments.seed)
    folded(arguments.data)
    correlated(arguments.data, arguments.seed)
