"""Recorded pictures with the noise of real instruments, beside peers that are tuned on the score.

Usage: python benchmarks/recorded_pictures.py DATA [NAME ...] [--seed 0]

DATA holds images/{worm,shake,neutron}.npz, signals/pools.npz, mri/head.npz and ct_tooth.npz. Errors
are in dB, so lower is better. The seed draws the photons and the faults, and picks the neutron
scan's views. Times are CPU seconds, a peer's for its best setting alone; set OMP_NUM_THREADS=1.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy import ndimage, signal
from scipy.sparse.linalg import LinearOperator, svds

import oamp

CARRIERS = {71, 141}  # of the pooled tests


def error_db(estimate, truth):
    return 10 * np.log10(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2))


def convolution(kernel, shape):
    """A camera that sees only where the kernel lies wholly within a scene of this shape."""
    seen = np.subtract(shape, kernel.shape) + 1
    return LinearOperator(
        (seen.prod(), np.prod(shape)),
        matvec=lambda x: signal.fftconvolve(x.reshape(shape), kernel, "valid"),
        rmatvec=lambda y: signal.fftconvolve(y.reshape(seen), np.flip(kernel)),
        dtype=float,
    )


def projector(angles, side, bins, axis):
    """Parallel rays, with each pixel shared between its two nearest bins."""
    down, across = np.mgrid[:side, :side].reshape(2, 1, -1) - (side - 1) / 2
    place = axis + across * np.cos(angles[:, None]) - down * np.sin(angles[:, None])
    first, share = np.divmod(place.clip(0, bins - 1.01), 1)
    rows = (first + bins * np.arange(len(angles))[:, None]).astype(int).ravel()
    columns = np.tile(np.arange(side**2), 2 * len(angles))
    weights = np.r_[1 - share.ravel(), share.ravel()] / 64
    shape = bins * len(angles), side**2
    return scipy.sparse.csr_array((weights, (np.r_[rows, rows + 1], columns)), shape)


def richardson_lucy(A, y, shape, steps=80):
    """Every iterate, so that it can be stopped on the score."""
    sensitivity, x = A.T @ np.ones(len(y)) + 1e-3, np.full(A.shape[1], y.mean())
    for _ in range(steps):
        x = x * (np.maximum(A.T @ (y / np.maximum(A @ x, 1e-9)), 0) + 1e-3) / sensitivity
        yield x.reshape(shape)


def total_variation(A, y, shape, weight, steps=400):
    """Every 50th iterate for ½‖Ax − y‖² + weight · TV(x) with x ≥ 0, by Chambolle and Pock."""
    norm = svds(A, 1, tol=0.01, return_singular_vectors=False, random_state=0)[0]
    primal = 20.0  # the step on x; those on the duals keep the product within its bound
    on_data, on_edges, bound = 0.49 / primal, 0.49 / (8 * primal), weight / norm**2
    x = leading = np.zeros(shape)
    misfit, edges = np.zeros(len(y)), np.zeros((2, *shape))
    for step in range(1, steps + 1):
        misfit = (misfit + on_data * (A @ leading.ravel() - y) / norm) / (1 + on_data)
        for axis in range(2):
            edges[axis] += on_edges * np.diff(leading, axis=axis, append=leading.take([-1], axis))
        edges *= bound / np.maximum(np.hypot(*edges), bound)
        divergence = sum(np.diff(edges[axis], axis=axis, prepend=0) for axis in range(2))
        moved = np.maximum(x - primal * ((A.T @ misfit).reshape(shape) / norm - divergence), 0)
        x, leading = moved, 2 * moved - x
        if step % 50 == 0:
            yield x


def photons(folder, seed):
    """A micrograph of a worm's muscle, blurred by 2 pixels, with up to 100 photons a pixel."""
    recorded = np.load(folder / "images/worm.npz")["image"].astype(float)
    scene = np.maximum(ndimage.gaussian_filter(recorded, 0.8) - 500, 0)  # less the camera's offset
    scene, line = 0.2 + 100 * scene / scene.max(), signal.windows.gaussian(13, 2)
    A = convolution(np.outer(line, line) / line.sum() ** 2, scene.shape)
    y = np.random.default_rng(seed).poisson(A @ scene.ravel()).astype(float)
    peers = [("Richardson-Lucy", richardson_lucy(A, y, scene.shape))]
    return A, y, scene.shape, lambda x: error_db(x[12:-12, 12:-12], scene[12:-12, 12:-12]), peers


def shake(folder, seed):
    """A photograph through measured camera shake, scored on a sharp one from a tripod."""
    recorded = np.load(folder / "images/shake.npz")
    sharp, blurred = recorded["sharp"] / 255, recorded["blurred"] / 255
    kernel, inside = recorded["kernel"] / recorded["kernel"].sum(), np.s_[20:-20, 20:-20]
    predicted = ndimage.convolve(sharp, kernel)
    offset = min(
        itertools.product(np.linspace(-4, 4, 33), repeat=2),
        key=lambda by: error_db(ndimage.shift(predicted, by, order=1)[inside], blurred[inside]),
    )
    truth, margin = ndimage.shift(sharp, offset)[inside], 20 + len(kernel) // 2
    shape = tuple(np.add(blurred.shape, kernel.shape) - 1)
    A, y = convolution(kernel, shape), blurred.ravel()
    peers = [("total variation", total_variation(A, y, shape, w)) for w in (2e-4, 6e-4, 2e-3)]
    peers.append(("Richardson-Lucy", richardson_lucy(A, y, shape)))
    return A, y, shape, lambda x: error_db(x[margin:-margin, margin:-margin], truth), peers


def tomography(folder, seed):
    """23 views of a neutron scan with bad detector bins, scored on the good bins of 22 others."""
    sinogram, shape = np.load(folder / "images/neutron.npz")["sino"].astype(float), (192, 192)
    angles, bins = np.linspace(0, 2 * np.pi, len(sinogram)), sinogram.shape[1]
    # Each view's centre of mass circles the axis of rotation.
    circle = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    axis = np.linalg.lstsq(circle, sinogram @ np.arange(bins) / sinogram.sum(axis=1))[0][0]
    smooth = ndimage.median_filter(sinogram, (1, 7))
    good, used = abs(sinogram - smooth) < 0.25, seed % 5 + 10 * np.arange(23)
    others = used[:-1] + 5
    A, scored = (projector(angles[views], shape[0], bins, axis) for views in (used, others))
    y, kept, held = sinogram[used].ravel(), good[used].ravel(), good[others].ravel()
    peers = [
        (name, total_variation(matrix, data, shape, weight))
        for name, matrix, data in [
            ("total variation", A, y),
            ("total variation, told the bad bins", A[kept], y[kept]),
        ]
        for weight in (1e-3, 3e-3, 1e-2, 3e-2)
    ]
    truth = sinogram[others].ravel()[held]
    return A, y, shape, lambda x: error_db((scored @ x.ravel())[held], truth), peers


PROBLEMS = {problem.__name__: problem for problem in (photons, shake, tomography)}


def tuned(peers, score):
    """The best peer's error, name, and CPU seconds up to its best iterate."""
    results = []
    for name, iterates in peers:
        seconds, start = 0.0, time.process_time()
        for x in iterates:
            seconds += time.process_time() - start
            results.append((score(x), name, seconds))
            start = time.process_time()
    return min(results)


def rows(data_folder, seed, names=()):
    """Yield (name, our error, the best peer, its error, our seconds, its seconds)."""
    for name in [name for name in PROBLEMS if not names or name in names]:
        A, y, shape, score, peers = PROBLEMS[name](Path(data_folder), seed)
        start = time.process_time()
        x = oamp.imaging.reconstruct(A, y, shape=shape).x
        seconds = time.process_time() - start
        best, peer, peer_seconds = tuned(peers, score)
        yield name, score(x), peer, best, seconds, peer_seconds


def pools(folder, seed):
    """48 pooled virus tests of 384 people."""
    tests = np.load(folder / "signals/pools.npz")
    result = oamp.solve(tests["A"], tests["y"])
    found = np.flatnonzero(result.x > 3 * np.sqrt(result.var) + 1e-3 * result.x.max())
    loads = ", ".join(f"{k} ({result.x[k]:.2f} ± {result.var[k] ** 0.5:.2f})" for k in found)
    return f"found {loads}; the carriers are {sorted(CARRIERS)}"


def dead_bins(folder, seed):
    """31 views of a tooth, with two bins stuck at zero, scored on the other 150."""
    scan = np.load(folder / "ct_tooth.npz")
    sinogram = scan["sino"].reshape(-1, 160, 4).mean(axis=2).astype(float)
    used, angles = np.arange(len(sinogram)) % 6 == 0, np.radians(scan["theta"])
    A, scored = (projector(angles[views], 128, 160, 73.5) for views in (used, ~used))
    faulty = sinogram[used]
    faulty[:, np.random.default_rng(seed).choice(np.r_[50:68, 80:98], 2, replace=False)] = 0

    def error(y):
        x = oamp.imaging.reconstruct(A, y.ravel(), shape=(128, 128)).x
        return error_db(scored @ x.ravel(), sinogram[~used].ravel())

    return f"{error(faulty):.1f} dB; the clean scan gives {error(sinogram[used]):.1f}"


def spikes(folder, seed):
    """A third of the lines of a head scan, with three spikes of 8% of k-space's peak."""
    kspace, rng = np.load(folder / "mri/head.npz")["kspace"], np.random.default_rng(seed)
    coils, height, width = kspace.shape
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))
    reference, line = np.linalg.norm(images, axis=0), np.arange(height) - height // 2
    inside = ndimage.binary_fill_holes(reference > 0.1 * np.quantile(reference, 0.99))
    clean = kspace * ((line % 3 == 0) | (abs(line) < 12))[:, None]
    faulty = clean.copy()
    for row in rng.choice(np.flatnonzero((line % 3 == 0) & (abs(line) > 16)), 3):
        phases = np.exp(2j * np.pi * rng.random(coils))
        faulty[:, row, rng.integers(width)] += 0.08 * abs(kspace).max() * phases

    def error(y):
        x, truth = abs(oamp.mri.reconstruct(y).x)[inside], reference[inside]
        return error_db(x * (x @ truth) / (x @ x), truth)

    return f"{error(faulty):.1f} dB; the clean scan gives {error(clean):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print(
        "| Problem | `oamp` | Best peer | Its error | CPU seconds | The peer's |\n"
        + "|---" * 6
        + "|"
    )
    for row in rows(given.data, given.seed, given.names):
        print("| {} | {:.2f} | {} | {:.2f} | {:.1f} | {:.1f} |".format(*row), flush=True)
    for check in pools, dead_bins, spikes:
        if not given.names or check.__name__ in given.names:
            print(f"\n{check.__name__}: {check(given.data, given.seed)}", flush=True)


if __name__ == "__main__":
    main()
