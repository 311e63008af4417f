"""Images against PyLops' FISTA and total variation, whose settings are tuned on the truth.

    OMP_NUM_THREADS=1 python benchmarks/imaging.py DATA [--seed 0] [--search]

DATA holds rice_Phi_64.mat, rice_Mug_64.mat and ct_tooth.npz. It needs PyLops and scikit-image.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.ndimage
import scipy.sparse
from imaging_pictures import pictures
from tuning import descend

import oamp

OTHERS = {
    "astronaut": (0.0054, 0.2, 10),
    "cells": (0.006, 0.06, 10),
    "stairs": (0.004, 0.2, 10),
    "page": (0.018, 0.2, 10),
}


@dataclass
class Case:
    name: str
    A: Any
    y: Any
    shape: tuple
    error: Any
    """An estimate's error in dB: minus the PSNR, for a known picture."""
    tv: tuple
    """The best weight and split for TV, and the fewest sweeps within 0.1 dB of its best."""
    fista: float | None = None
    for_peers: Any = None
    """A better conditioned A and y for the peers, and the function that completes their x."""


def photograph(name, A, image, noise, tv, fista=None):
    y = A @ image.ravel() + noise
    return Case(
        name, A, y, image.shape, lambda x: decibels((x.ravel() - image.ravel()) ** 2), tv, fista
    )


def decibels(squares):
    return 10 * np.log10(np.mean(squares))


def mug(folder):
    """The lamp drifts over the readings, so the prediction's mean error is not counted."""
    readings = oamp.io.read_array(folder / "rice_Mug_64.mat").ravel()
    patterns = oamp.io.read_array(folder / "rice_Phi_64.mat")[: len(readings)].astype(float)
    readings = readings * 2048  # for an image of about unit size
    A, y, unused = patterns[:800], readings[:800], readings[800:]

    def error(x):
        return decibels(np.var(patterns[800:] @ x.ravel() - unused) / np.var(unused))

    # Masks of 0 and 1 have one huge singular value. The peers are spared it.
    sums = A.sum(axis=1)
    fit = sums / (sums @ sums)
    centred = (A - np.outer(sums, fit @ A)) / 32, (y - sums * (fit @ y)) / 32
    for_peers = (*centred, lambda x: x + fit @ (y - A @ x))
    return Case(
        "Rice mug, 800 readings", A, y, (64, 64), error, (0.00085, 0.1, 80), 0.01, for_peers
    )


def tooth(folder):
    """Every sixth of 181 measured projections, at 128×128, scored on the others."""
    scan = np.load(folder / "ct_tooth.npz")
    sinogram = scan["sino"].reshape(-1, 160, 4).mean(axis=2).astype(float)
    down, across = np.mgrid[-64:64, -64:64].reshape(2, -1) + 0.5
    views = []
    for angle in np.radians(scan["theta"]):  # each pixel is shared between its two nearest bins
        place = across * np.cos(angle) - down * np.sin(angle) + (295.6 - 1.5) / 4
        shares = np.maximum(1 - abs(place - np.arange(160)[:, None]), 0)
        views.append(scipy.sparse.csr_array(shares / 64))
    used = np.arange(len(views)) % 6 == 0
    A, others = (
        scipy.sparse.vstack([views[i] for i in np.flatnonzero(part)]) for part in (used, ~used)
    )

    def error(x):
        unused = sinogram[~used].ravel()
        return decibels((others @ x.ravel() - unused) ** 2) - decibels(unused**2)

    return Case(
        "tooth, 31 projections", A, sinogram[used].ravel(), (128, 128), error, (0.0003, 0.2, 40)
    )


def cases(folder, seed):
    camera, rng = pictures()["camera"], np.random.default_rng(seed)
    dct = oamp.operators.PartialDCT(camera.shape, camera.size // 4, scramble=True, seed=seed)
    yield photograph("camera, 25% of a scrambled DCT", dct, camera, 0, (0.003, 0.05, 20), 0.01)
    yield mug(folder)
    yield tooth(folder)

    dct = oamp.operators.PartialDCT((128, 128), 4096, scramble=True, seed=seed)
    for name, tv in OTHERS.items():
        yield photograph(
            f"{name} at 128×128, 25% of a scrambled DCT", dct, pictures(128)[name], 0, tv
        )

    small = camera.reshape(128, 2, 128, 2).mean(axis=(1, 3))
    kept = rng.random(small.size) < 0.3
    pick = scipy.sparse.eye(small.size).tocsr()[kept]
    yield photograph("30% of the pixels", pick, small, 0, (0.006, 0.0075, 40))
    line = scipy.sparse.csr_array(scipy.ndimage.gaussian_filter1d(np.eye(128), 1.5))
    noise = rng.normal(0, 0.01, small.size)
    yield photograph(
        "blur of 1.5 pixels",
        scipy.sparse.kron(line, line, "csr"),
        small,
        noise,
        (0.00033, 0.03, 10),
    )
    pair = scipy.sparse.kron(scipy.sparse.eye(64), [[0.5, 0.5]])
    yield photograph(
        "2× enlargement", scipy.sparse.kron(pair, pair, "csr"), small, 0, (0.00022, 0.0075, 10)
    )


def peer_problem(case):
    A, y, complete = case.for_peers or (case.A, case.y, lambda x: x)
    return pylops.aslinearoperator(scipy.sparse.linalg.aslinearoperator(A)), y, complete


def total_variation(case, weight, split, sweeps):
    A, y, complete = peer_problem(case)
    slopes = [pylops.FirstDerivative(case.shape, axis, kind="forward") for axis in (0, 1)]
    x = pylops.optimization.sparsity.splitbregman(
        A,
        y,
        slopes,
        niter_outer=sweeps,
        niter_inner=1,
        mu=split**2 / weight,
        epsRL1s=[split] * 2,
        tol=0,
        iter_lim=5,
    )[0]
    return complete(x.ravel())


def fista(case, weight):
    A, y, complete = peer_problem(case)
    W = pylops.signalprocessing.DWT2D(case.shape, wavelet="db4", level=3)
    coefficients = pylops.optimization.sparsity.fista(A @ W.H, y, niter=200, eps=weight)[0]
    return complete((W.H @ coefficients).ravel())


def tune(case):
    def best(sweeps, start):
        return descend(lambda *tv: case.error(total_variation(case, *tv, sweeps)), start, 2)

    least, *tv = best(80, case.tv[:2])
    case.tv = *tv, 80
    for sweeps in 40, 20, 10:
        error, *tv = best(sweeps, tv)
        if error > least + 0.1:
            break
        case.tv = *tv, sweeps
    if case.fista:
        case.fista = descend(lambda weight: case.error(fista(case, weight)), [case.fista], 2)[1]


def compare(case):
    solve = partial(oamp.imaging.reconstruct, case.A, case.y, shape=case.shape)
    result = solve()
    runs = {"oamp": lambda: solve().x}
    runs["TV, weight {:.2g}, split {:.2g}, {} sweeps".format(*case.tv)] = partial(
        total_variation, case, *case.tv
    )
    if case.fista:
        runs[f"FISTA, weight {case.fista:.2g}"] = partial(fista, case, case.fista)
    seconds, errors = {label: [] for label in runs}, {}
    for _ in range(3):
        for label, run in runs.items():
            start = time.process_time()
            errors[label] = case.error(run())
            seconds[label].append(time.process_time() - start)
    print(f"{case.name}: {result.status}, mse {decibels(result.mse):.1f} dB")
    for label, times in seconds.items():
        ratio = min(times) / min(seconds["oamp"])
        print(f"  {label:46}{errors[label]:7.2f} dB {min(times):6.2f} s {ratio:5.1f}× oamp's time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--search", action="store_true", help="tune the peers' settings again")
    parser.add_argument("--case", default="", help="run only the cases with this in their name")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for case in cases(arguments.data, arguments.seed):
        if arguments.case not in case.name:
            continue
        if arguments.search:
            tune(case)
        compare(case)
