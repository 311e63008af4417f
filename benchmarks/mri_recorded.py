"""Recorded MRI scans, with no coil maps given, against BART tuned on the score.

    OMP_NUM_THREADS=1 python benchmarks/mri_recorded.py DATA [NAME ...] [--search] [--pictures DIR]

DATA holds mri/head.npz, mri/radial_phantom.npz, mri/spiral_phantom.npz, radial_cardiac25.npz and
spiral8.npz. It needs `bart` on the path. Nothing is drawn at random.
"""

import argparse
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from mri_peers import bart, bart_trajectory, coils_last, pics_along, sample, scaled_nmse, timed
from scipy import ndimage
from tuning import descend

import oamp
from oamp.imaging.display import side_by_side


class Head:
    """Every fourth line of a full scan, and some central ones. Scored in magnitude, in the head."""

    def __init__(self, central, folder):
        full, self.central = np.load(folder / "mri/head.npz")["kspace"], central
        offsets = np.arange(full.shape[1]) - full.shape[1] // 2
        first = -(central // 2)
        lines = (offsets % 4 == 0) | ((first <= offsets) & (offsets < first + central))
        self.kspace = full * lines[:, None]
        self.truth = np.fft.fftshift(np.linalg.norm(np.fft.ifft2(full), axis=0))
        bright = ndimage.gaussian_filter(self.truth, 2) > 0.08 * np.percentile(self.truth, 99)
        self.inside = ndimage.binary_fill_holes(bright)
        self.methods = ["nlinv -i9", "nlinv -i12"] + ["ecalib"] * (central >= 6)

    def score(self, x):
        return scaled_nmse(abs(x[self.inside]), self.truth[self.inside])

    def ours(self):
        result, seconds = timed(partial(oamp.mri.reconstruct, self.kspace))
        return result, self.score(result.x), seconds

    def calibrate(self, method):
        """BART's calibration, as a function from a weight to its image and its score."""
        kspace = coils_last(self.kspace)
        if method == "ecalib":
            maps = bart(f"ecalib -m1 -c0 -k{min(6, self.central // 2)} -r24", kspace)
        else:
            maps = bart("normalize 8", bart(method, kspace, outputs=2))

        def solve(weight):
            x = bart(f"pics -S -e -i100 -l1 -r{weight}", kspace, maps)
            return x, self.score(x)

        return solve


class Readouts:
    """A scan off the grid, scored on how well it predicts readouts that were left out."""

    def __init__(self, name, shape, period, folder):
        scan, self.shape = np.load(folder / f"{name}.npz"), shape
        self.y, self.k = scan["y"], np.stack([scan["k"].real, scan["k"].imag], axis=-1)
        self.used = np.arange(len(self.k)) % period != period // 2
        self.steps = np.gradient(self.k, axis=1)
        delays = ["estdelay", "estdelay -R", ""] if "radial" in name else [""]
        self.methods = [
            ", ".join(filter(None, m)) for m in product(delays, ["nlinv", "oamp's maps"])
        ]

    def score(self, images, delay, eddy_phase=(0, 0)):
        turns = self.steps @ eddy_phase / np.linalg.norm(self.steps, axis=-1).max()
        predicted = sample(images, self.k + self.steps @ delay) * np.exp(1j * turns)
        return scaled_nmse(predicted[:, ~self.used], self.y[:, ~self.used])

    def ours(self):
        y, k = self.y[:, self.used], self.k[self.used]
        result, seconds = timed(partial(oamp.mri.reconstruct, y, trajectory=k, shape=self.shape))
        self.maps = result.sensitivities
        return result, self.score(self.maps * result.x, result.delay, result.eddy_phase), seconds

    def calibrate(self, method):
        """As `Head.calibrate`."""
        y, k, delay, maps = self.y[:, self.used], self.k[self.used], np.zeros((2, 2)), self.maps
        if method.startswith("estdelay"):
            command = method.partition(",")[0]
            said = bart(command, bart_trajectory(k, self.shape), y.T[None], outputs=0)
            along, down, mixed = map(float, said.split(":"))
            delay = np.array([[down, mixed], [mixed, along]])
            k = k + self.steps[self.used] @ delay
        if method.endswith("nlinv"):  # its maps span twice the field of view
            wide = bart("nlinv -i10 -t", bart_trajectory(k, self.shape), y.T[None], outputs=2)
            maps = bart("normalize 8", bart("resize -c 0 {} 1 {}".format(*self.shape), wide))
            maps = np.moveaxis(maps[:, :, 0], -1, 0)

        def solve(weight):
            x = pics_along(y, k, maps, weight)
            return x, self.score(maps * x, delay)

        return solve


# Each scan, with BART's best calibration and l1-wavelet weight; --search looks for them again.
SCANS = {
    "mri, 24 central lines": (partial(Head, 24), "nlinv -i12", 0.003),
    "mri, 6 central lines": (partial(Head, 6), "nlinv -i12", 0.003),
    "mri, 3 central lines": (partial(Head, 3), "nlinv -i12", 0.006),
    "mri, radial heart": (
        partial(Readouts, "radial_cardiac25", (256, 256), 5),
        "estdelay, oamp's maps",
        0.03,
    ),
    "mri, radial phantom": (
        partial(Readouts, "mri/radial_phantom", (192, 192), 5),
        "estdelay, oamp's maps",
        0.004,
    ),
    "mri, spiral phantom": (
        partial(Readouts, "mri/spiral_phantom", (192, 192), 3),
        "oamp's maps",
        0.001,
    ),
    "mri, large spiral": (partial(Readouts, "spiral8", (288, 360), 3), "oamp's maps", 0.001),
}


def best_settings(scan, weight):
    """The best calibration at this weight, and then the best weight for it."""
    calibrate = cache(scan.calibrate)
    method = min(scan.methods, key=lambda method: calibrate(method)(weight)[1])
    return method, descend(lambda w: calibrate(method)(w)[1], [weight], 2)[1]


def rows(data_folder, seed, names=(), *, search=False, pictures=None):
    """(name, oamp's error in dB, the peer, its error, oamp's CPU seconds, the peer's)."""
    oamp.mri.reconstruct(np.ones((16, 16)))  # loads the compiled kernels
    for name, (load, method, weight) in SCANS.items():
        if names and not any(word in name for word in names):
            continue
        scan = load(Path(data_folder))
        result, error, seconds = scan.ours()
        if search:
            method, weight = best_settings(scan, weight)
        solve, calibrating = timed(partial(scan.calibrate, method))
        (x, peer_error), solving = timed(partial(solve, weight))
        peer = f"BART ({method}, weight {weight:.2g})"
        if pictures:
            figure = side_by_side(
                {f"oamp, {error:.1f} dB": result.x, f"BART, {peer_error:.1f} dB": x}
            )
            oamp.io.save_figure(figure, pictures / f"{name}.png")
        yield name, float(error), peer, float(peer_error), seconds, calibrating + solving


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help="parts of the names of the scans to run")
    parser.add_argument("--search", action="store_true", help="tune BART again")
    parser.add_argument("--pictures", type=Path, help="a folder for both reconstructions")
    arguments = parser.parse_args()
    warnings.simplefilter("always", oamp.ConvergenceWarning)
    options = {"search": arguments.search, "pictures": arguments.pictures}
    for row in rows(arguments.data, 0, arguments.names, **options):
        print(
            "{:22} oamp {:6.2f} dB, {} {:6.2f} dB; {:.1f} s against {:.1f} s".format(*row),
            flush=True,
        )
