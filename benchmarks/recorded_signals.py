"""Recorded signals and PyLops' sparse tutorials, beside peers that are tuned on the truth.

`recorded.py` prints these with the pictures, scans and tables. The seed draws the masks, the
stretches of each recording and any noise.
"""

import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pylops
import scipy.linalg
import scipy.sparse
import signal_peers as peers
from problems import db
from pylops.signalprocessing import DCT, FFT, FFT2D, Convolve1D
from pylops.utils.seismicevents import linear2d
from pylops.utils.wavelets import ricker
from scipy.ndimage import gaussian_filter1d

import oamp


class Signal(NamedTuple):
    A: object
    y: np.ndarray
    options: dict
    score: object
    peer: str
    settings: object
    """Yields the peer's x for each of its settings."""


def error(estimate, truth):
    return db(np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2))


def against_fista(A, y, score, iterations=200, **options):
    return Signal(A, y, options, score, "FISTA", lambda: peers.fista(A, y, iterations))


def load(folder, name):
    return np.load(Path(folder, "signals", f"{name}.npz"))


def sound(folder, rng, name, n):
    whole = load(folder, "audio")[name].astype(float)
    start = rng.integers(len(whole) - n + 1)
    return whole[start : start + n] / np.abs(whole[start : start + n]).max()


def some_traces(rng, traces, share, padding=1):
    """x is the f-k spectrum of a gather, and y a share of its traces."""
    synthesis = FFT2D(traces.shape, nffts=tuple(padding * size for size in traces.shape)).H
    kept = np.sort(rng.permutation(len(traces))[: round(share * len(traces))])
    A = pylops.Restriction(traces.shape, kept, axis=0, dtype=complex) * synthesis
    y = traces[kept].ravel().astype(complex)
    return against_fista(A, y, lambda x: error(synthesis.matvec(x).real, traces.ravel()))


def seismic(folder, rng):
    gather = load(folder, "mobil")["gather"].astype(float)
    return some_traces(rng, gather / np.abs(gather).max(), 0.5)


def separation(folder, rng, block=512):
    """Three instruments panned between two microphones, sparse in half-overlapping DCTs."""
    n = 48 * block // 2
    sources = np.array([sound(folder, rng, name, n) for name in ("guitar", "piano", "strings")])
    sources /= sources.std(axis=1, keepdims=True)
    angles = np.array([0.25, 0.85, 1.35]) + rng.uniform(-0.1, 0.1, 3)
    frames = (np.arange(0, n - block + 1, block // 2)[:, None] + np.arange(block)).ravel()
    shape = 3, len(frames) // block, block
    overlap = scipy.sparse.eye_array(n, format="csc")[:, frames]
    joined = pylops.MatrixMult(scipy.sparse.block_diag([overlap] * 3, "csr"))
    synthesis = joined * DCT(shape, axes=2).H
    panning = scipy.sparse.kron([np.cos(angles), np.sin(angles)], scipy.sparse.eye_array(n), "csr")
    A, y = pylops.MatrixMult(panning) * synthesis, panning @ sources.ravel()
    return against_fista(A, y, lambda x: error(synthesis.matvec(x), sources.ravel()), shape=shape)


def _frame(wave, judged):
    """A twice redundant DCT, and the error on some samples away from the frame's ends."""
    n, taper = len(wave), np.hanning(len(wave))[judged]
    synthesis = pylops.Restriction(2 * n, np.arange(n)) * DCT(2 * n).H
    return synthesis, lambda x: error(taper * synthesis.matvec(x)[judged], taper * wave[judged])


def dropouts(name):
    def make(folder, rng):
        wave = sound(folder, rng, name, 1024)
        heard = rng.random(len(wave)) < 0.4
        synthesis, score = _frame(wave, ~heard)
        A = pylops.Restriction(len(wave), np.flatnonzero(heard)) * synthesis
        return against_fista(A, wave[heard], score)

    return make


def clipped(name):
    def make(folder, rng):
        wave = sound(folder, rng, name, 4096)
        limit = np.quantile(np.abs(wave), 0.6)
        y, lost = wave.clip(-limit, limit), np.abs(wave) >= limit
        (A, score), options = _frame(wave, lost), {"channel": oamp.channels.Clipped()}
        return Signal(
            A, y, options, score, "social sparsity", lambda: peers.social_sparsity(A, y, lost)
        )

    return make


def nmr(folder, rng):
    """A quarter of an HSQC experiment's increments, the early ones more often."""
    fid = load(folder, "nmr")["fid"].astype(complex)
    n = len(fid)
    kept = np.isin(
        np.arange(n), np.argsort(rng.exponential(np.exp(np.arange(n) * 2 / n)))[: n // 4]
    )
    basis = scipy.linalg.dft(2 * n)[:n].conj() / n**0.5
    A, Y = basis[kept], fid[kept]

    def settings():
        return map(np.column_stack, zip(*(peers.fista(A, y) for y in Y.T), strict=True))

    return Signal(A, Y, {}, lambda x: error(basis[~kept] @ x, fid[~kept]), "FISTA", settings)


def non_negative(A, Y, score):
    return Signal(A, Y, {"positive": True}, score, "NNLS or its lasso", lambda: peers.nnls(A, Y))


def minerals(folder, rng, pixels=20):
    """Mixtures of four of the USGS library's spectra, at 40 dB."""
    A = load(folder, "usgs")["library"].astype(float)
    shares = np.pad(rng.dirichlet(np.ones(4), pixels), ((0, 0), (0, A.shape[1] - 4)))
    X = rng.permuted(shares, axis=1).T
    return non_negative(A, noisy(rng, A @ X, 40), lambda found: error(found, X))


def unmixing(folder, rng, pixels=20):
    """Pixels of Jasper Ridge, judged on runs of bands that were left out."""
    scene = load(folder, "jasper")
    A, Y = scene["library"].astype(float), rng.permutation(scene["pixels"], axis=1)[:, :pixels]
    unseen = (np.arange(len(A)) + rng.integers(33)) % 33 < 11
    Y = Y.astype(float)
    return non_negative(A[~unseen], Y[~unseen], lambda x: error(A[unseen] @ x, Y[unseen]))


def calcium(folder, rng, n=1500, stretches=3):
    """A neuron's spikes from its fluorescence at 30 Hz. The score is 1 − r² with the true ones."""
    cell = load(folder, "calcium")
    frames = len(cell["time"]) // 2
    glow = cell["fluorescence"][: 2 * frames].astype(float).reshape(frames, 2).mean(axis=1)
    counts = np.histogram(cell["spikes"], cell["time"][: 2 * frames : 2])[0]
    busy = np.flatnonzero(np.convolve(counts, np.ones(n), "valid") >= 4)
    taken = rng.choice(busy, stretches) + np.arange(n)[:, None]
    Y, truth = glow[taken] - np.percentile(glow[taken], 15, axis=0), 1.0 * counts[taken]

    def score(x):
        smooth = (gaussian_filter1d(part, 3, axis=0).ravel() for part in (x, truth))
        return db(1 - np.corrcoef(*smooth)[0, 1] ** 2)

    return non_negative(np.tril(scipy.linalg.toeplitz(np.exp(-np.arange(n) / 37.5))), Y, score)


def noisy(rng, clean, snr_db):
    return clean + np.sqrt(np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10)) * rng.normal(
        size=clean.shape
    )


def tutorial_sines(folder, rng):
    """Three sines from a fifth of their samples."""
    synthesis, spectrum = FFT(200, nfft=2048, real=True).H, np.zeros(1025, complex)
    spectrum[rng.choice(np.arange(15, 90), 3, replace=False)] = 1
    wave, kept = synthesis.matvec(spectrum), np.sort(rng.permutation(200)[:40])
    A = pylops.Restriction(200, kept) * synthesis
    return against_fista(A, wave[kept], lambda x: error(synthesis.matvec(x), wave), 1000)


def tutorial_interpolation(folder, rng):
    """Three linear events, from 60% of their traces."""
    times = np.arange(80) * 0.004
    wavelet = ricker(times[:41], f0=20)[0]
    events = linear2d(
        np.arange(70) * 2.0, times, 1500, (0.1, 0.2, 0.28), (0, 30, -80), (1, -2, 0.5), wavelet
    )
    return some_traces(rng, events[1], 0.6, padding=3)


def tutorial_deconvolution(folder, rng, n=10_000):
    """Reflectors under a Ricker wavelet, at 30 dB."""
    wavelet, _, centre = ricker(np.arange(21) * 0.004, f0=20)
    A, x = Convolve1D(n, wavelet, centre), rng.normal(size=n) * (rng.random(n) < 0.03)
    return against_fista(A, noisy(rng, A @ x, 30), lambda found: error(found, x), 1000)


SIGNALS = {
    "seismic gather": seismic,
    "separation": separation,
    **{f"dropouts, {name}": dropouts(name) for name in ("violin", "piano")},
    **{f"clipped {name}": clipped(name) for name in ("violin", "glockenspiel")},
    "NMR": nmr,
    "minerals": minerals,
    "unmixing": unmixing,
    "calcium": calcium,
    "PyLops: sines": tutorial_sines,
    "PyLops: f-k interpolation": tutorial_interpolation,
    "PyLops: deconvolution": tutorial_deconvolution,
}


def rows(folder, seed, names=()):
    """Each problem's name, our error in dB, the peer's name and least error, and both CPU times."""
    for k, (name, make) in enumerate(SIGNALS.items()):
        if names and not any(part in name for part in names):
            continue
        signal, start = make(folder, np.random.default_rng([seed, k])), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            ours = signal.score(oamp.solve(signal.A, signal.y, **signal.options).x)
        middle, theirs = time.process_time(), min(map(signal.score, signal.settings()))
        yield name, ours, signal.peer, theirs, middle - start, time.process_time() - middle
