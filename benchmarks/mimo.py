"""MIMO detection against Sionna's EP and K-best, on the same draws and one thread.

    python benchmarks/mimo.py [DATA] [--scale 1] [--seed 0] [--case NAME]

DATA holds umi_32x16.npz. The peer comes with the `sionna` extra.
"""

import argparse
import os
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from oamp.mimo import Link, detect

# name: channel (None for `tall_channels`), correlation, constellation, SNR in dB, vectors
CASES = {
    "iid64x32": ((64, 32), 0, "16qam", 13, 8_000),
    "iid16x16": ((16, 16), 0, "16qam", 20, 30_000),
    "kronecker": ((64, 32), 0.7, "16qam", 18, 8_000),
    "iid8x8": ((8, 8), 0, "qpsk", 11, 60_000),
    "umi": ("umi_32x16.npz", 0, "16qam", 17, 30_000),
    "umi64x16": (None, 0, "16qam", 12, 16_000),
    "iid16x16-64qam": ((16, 16), 0, "64qam", 24, 4_000),
}
OURS = {
    "low": {"effort": "low"},
    "default": {},
    "high": {"effort": "high"},
    "oamp": {"method": "oamp"},
    "lmmse": {"method": "lmmse"},
}
ROUND = 1000  # detectors take turns on this many vectors, so that all meet the same load


def seconds(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def peers(link, sample):
    """Sionna's detectors as functions that return LLRs, EP at its fastest batch size."""
    import torch
    from sionna.phy.mimo import EPDetector, KBestDetector

    torch.set_num_threads(1)
    bits, streams = link.constellation.bits_per_symbol, link.shape[1]

    def run(detector, batch, H, y, noise_var):
        covariance = noise_var * torch.eye(link.shape[0], dtype=torch.complex64)[None]
        parts = torch.from_numpy(y).split(batch), torch.from_numpy(H).split(batch)
        with torch.inference_mode():
            return torch.cat(
                [detector(*part, covariance) for part in zip(*parts, strict=True)]
            ).numpy()

    ep = EPDetector("bit", bits)
    fastest = min((64, 250, ROUND), key=lambda batch: seconds(run, ep, batch, *sample)[0])
    k_best = KBestDetector("bit", streams, 64, "qam", bits)  # use_real_rep makes far more errors
    return {"Sionna EP": partial(run, ep, fastest), "K-best (64)": partial(run, k_best, 250)}


def compare(link, snr, vectors, rng):
    def draw():
        sent = link.transmit(ROUND, snr, rng)
        given = sent.H.astype(np.complex64), sent.y.astype(np.complex64), sent.noise_var
        return given, link.constellation.labels[sent.indices]

    sample, _ = draw()
    detectors = peers(link, sample)
    for name, options in OURS.items():
        detectors[name] = partial(detect, constellation=link.constellation, **options)
        detectors[name](*sample)  # compile
    totals = defaultdict(lambda: np.zeros(5))
    rounds = max(round(vectors / ROUND), 1)
    for _ in range(rounds):
        given, bits = draw()
        for name, detector in detectors.items():
            spent, found = seconds(detector, *given)
            llr = getattr(found, "llr", found).astype(float)
            decided = getattr(found, "bits", llr > 0)
            margin = llr * (2.0 * bits - 1)
            totals[name] += (
                spent,
                (decided != bits).any(axis=-1).sum(),
                np.logaddexp(0, -margin).mean() / np.log(2) / rounds,
                expit(-abs(llr)).sum(),
                (margin < 0).sum(),
            )
    peer, sent = totals["Sionna EP"], rounds * ROUND
    print(f"{link}, {snr} dB, {sent} vectors")
    print("detector          errors      SER  ×EP    µs/vector  speed-up  loss, bits  claimed/made")
    for name, (spent, errors, loss, claimed, made) in totals.items():
        print(
            f"{name:<16}{errors:>8.0f}  {errors / sent / link.shape[1]:.1e}  "
            f"{errors / peer[1]:<6.3g} {spent / sent * 1e6:>9.1f}  {peer[0] / spent:>8.1f}  "
            f"{loss:>10.4f}  {claimed / max(made, 1):>12.2f}",
            flush=True,
        )


def tall_channels(seed, drops=30):
    """3GPP 38.901 UMi uplinks from 16 users to 64 antennas, on 12 subcarriers 1 MHz apart."""
    from sionna.phy import channel, config
    from sionna.phy.channel.tr38901 import AntennaArray, UMi

    config.seed, carrier = seed, 3.5e9
    user = AntennaArray(1, 1, "single", "V", "omni", carrier)
    station = AntennaArray(4, 8, "dual", "cross", "38.901", carrier)
    model = UMi(
        carrier, "low", user, station, "uplink", enable_pathloss=False, enable_shadow_fading=False
    )
    model.set_topology(*channel.gen_single_sector_topology(drops, 16, "umi"))
    frequencies = channel.subcarrier_frequencies(12, 1e6)
    H = channel.cir_to_ofdm_channel(frequencies, *model(1, 1.0), normalize=True)
    return H[:, 0, :, :, 0, 0].permute(0, 3, 1, 2).numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="without it, UMi 32×16 is left out")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the vectors sent")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", choices=CASES, action="append")
    arguments = parser.parse_args()
    for name in arguments.case or CASES:
        channel, correlation, constellation, snr, vectors = CASES[name]
        if channel is None:
            channel = tall_channels(arguments.seed)
        elif isinstance(channel, str):
            if arguments.data is None:
                print(f"{name}: left out, for want of a data folder")
                continue
            channel = np.load(arguments.data / channel)["H"]
        link = Link(channel, constellation, correlation=correlation)
        compare(link, snr, vectors * arguments.scale, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        main()
