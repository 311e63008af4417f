"""What `detect` costs: with a diagonal covariance, on large systems, in memory, and to learn H.

    python benchmarks/mimo_costs.py [--seed 0]

Times are CPU times on one thread, the best of several in turn.
"""

import argparse
import os
import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import oamp
from oamp.mimo import Link, detect

qam = partial(detect, constellation="16qam")


def race(functions, rounds):
    """The least time that each takes, after a round that compiles it."""
    times = np.empty((rounds + 1, len(functions)))
    for turn, place in np.ndindex(times.shape):
        start = time.process_time()
        functions[place]()
        times[turn, place] = time.process_time() - start
    return times[1:].min(axis=0)


def diagonal(rng):
    print("A diagonal covariance for each vector, as a multiple of the time with a number")
    for shape, snr, vectors in (
        ((4, 4), 14, 4000),
        ((16, 16), 20, 1000),
        ((64, 16), 10, 500),
        ((64, 32), 13, 200),
    ):
        sent = Link(shape, "16qam").transmit(vectors, snr, rng)
        H, y = sent.H.astype(np.complex64), sent.y.astype(np.complex64)
        noises = [sent.noise_var]
        for spread in 0, 0.01:  # small, so that the vectors are as hard as before
            variances = sent.noise_var * (1 + spread * rng.uniform(-1, 1, y.shape))
            noises.append((variances[..., None] * np.eye(shape[0])).astype(np.complex64))
        number, equal, unequal = race([partial(qam, H, y, noise) for noise in noises], 20)
        print(f"  {shape}: equal variances {equal / number:.2f}, unequal {unequal / number:.2f}")


def large(rng):
    print("One large system, against solve: seconds and symbol errors")
    for shape, snr in ((512, 512), 17), ((1024, 512), 13), ((2048, 1024), 13):
        link = Link(shape, "16qam")
        sent, prior = link.transmit(1, snr, rng), oamp.priors.Discrete.qam(16)
        ours = partial(qam, sent.H[0], sent.y[0], sent.noise_var)
        general = partial(oamp.solve, sent.H[0], sent.y[0], prior=prior, noise_var=sent.noise_var)
        nearest = abs(general().x[:, None] - link.constellation.points).argmin(axis=1)
        errors = [(each != sent.indices[0]).sum() for each in (ours().indices, nearest)]
        a, b = race([ours, general], 10)
        print(f"  {shape}: detect {a:.3f} ({errors[0]}), solve {b:.3f} ({errors[1]}), ×{a / b:.2f}")
    sent = Link((1024, 512), "16qam", correlation=0.7).transmit(1, 18, rng)
    (seconds,) = race([partial(qam, sent.H[0], sent.y[0], sent.noise_var)], 1)
    print(f"  (1024, 512), correlated: detect {seconds:.3f}")


def memory(rng):
    print("The result, and what is allocated besides, on a shared 16×8 channel")
    link = Link(Link((16, 8), "16qam").transmit(1, 0, rng).H, "16qam")
    sent = link.transmit(10_000, 15, rng)
    for copies in 1, 10:
        H, y = sent.H[0].astype(np.complex64), np.tile(sent.y.astype(np.complex64), (copies, 1))
        tracemalloc.start()
        found = qam(H, y, sent.noise_var)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"  {len(found.llr)} vectors: {held / 1e6:.0f} MB + {(peak - held) / 1e6:.1f} MB")


def estimated(rng):
    print("Estimating a 16×16 channel again from 48 vectors, over counting its error as noise")
    link = Link((16, 16), "16qam")
    for snr in 10, 15, 20:
        drawn = link.transmit(40, snr, rng)
        H, noise_var = drawn.H[:, None], drawn.noise_var
        bits = rng.integers(2, size=(40, 48, 16, 4))
        y = (H @ link.constellation.modulate(bits)[..., None])[..., 0]
        y += rng.normal(0, np.sqrt(noise_var / 2), (*y.shape, 2)) @ [1, 1j]
        pilots = rng.normal(0, np.sqrt(noise_var / 32), (*H.shape, 2)) @ [1, 1j]
        error = noise_var / (noise_var + 16)  # of the MMSE estimate from 16 pilots
        H = (1 - error) * (H + pilots)
        runs = [
            partial(qam, each, y, noise_var, channel_var=error) for each in (H, H.repeat(48, 1))
        ]
        found = [run() for run in runs]
        rates = [(each.bits != bits).any(axis=-1).mean() for each in found]
        losses = [np.logaddexp(0, each.llr * (1 - 2 * bits)).mean() for each in found]
        print(
            f"  {snr} dB: symbol errors {rates[0]:.3f} against {rates[1]:.3f}, "
            f"cross-entropy ×{np.divide(*losses):.2f}, time ×{np.divide(*race(runs, 2)):.1f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        for measure in diagonal, large, memory, estimated:
            measure(np.random.default_rng(seed))
