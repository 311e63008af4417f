"""Channel estimates: from few pilots, in time against bandwidth, and LLRs after a poor one.

    python benchmarks/estimation.py [DATA] [--seed 0]

DATA holds signals/wifi.npz. It needs the `sionna` extra.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
import torch
from mimo_costs import race
from receiver import USERS, channels, receive, transmitter
from sionna.phy import channel, config, mimo, nr, ofdm
from sionna.phy.channel.tr38901 import TDL, UMi
from threadpoolctl import threadpool_limits

from oamp.mimo import estimate_channel
from oamp.sionna import ChannelEstimator, Detector


def decibels(power):
    return 10 * np.log10(np.mean(power))


def simultaneous_omp(y, tones, h, known, delays):
    """The error of simultaneous OMP on (antennas, pilots), stopped where that error is least."""
    atoms = np.exp(-2j * np.pi * np.outer(np.arange(h.shape[1]), delays))
    left, chosen, errors = y.T, [], []
    for _ in range(len(tones) - 1):
        chosen.append(np.linalg.norm(atoms[tones].conj().T @ left, axis=1).argmax())
        fit = atoms[:, chosen] @ np.linalg.lstsq(atoms[np.ix_(tones, chosen)], y.T)[0]
        left = y.T - fit[tones]
        errors.append(np.mean(abs(fit.T - h)[:, known] ** 2))
    return min(errors)


def few_pilots(title, h, known, tones, snr, span, rng):
    """h is (slots, antennas, subcarriers). OMP is told the `span` of its delays."""
    noise_var, pilots = 10 ** (-snr / 10), np.zeros((1, 1, h.shape[-1]))
    pilots[..., tones] = 1
    y = h + rng.normal(0, np.sqrt(noise_var / 2), (*h.shape, 2)) @ [1, 1j]
    found = estimate_channel(y[:, :, None], pilots, noise_var)
    error = decibels(abs(found.h[:, :, 0, 0] - h)[..., known] ** 2)
    claim = decibels(found.var[..., known])
    peer = min(
        decibels(
            [
                simultaneous_omp(a[:, tones], tones, b, known, delays)
                for a, b in zip(y, h, strict=True)
            ]
        )
        for delays in (np.arange(*span, 1 / (finer * h.shape[-1])) for finer in (2, 4))
    )
    print(f"{title}, {snr} dB: {error:.1f} dB, claimed {claim:.1f}; OMP {peer:.1f}")


def bandwidth():
    no = torch.tensor(0.1)
    for blocks in 4, 12, 52, 106, 273:
        sender = transmitter(14, blocks)
        h = channels(UMi, 4, 10, 1, subcarriers=12 * blocks)
        run = partial(ChannelEstimator(sender), receive(sender, h)[1](no), no)
        print(f"{blocks} resource blocks: {1e3 * race([run], 2)[0]:.0f} ms a slot")


def poor_estimate(model, spread, mcs, snr):
    """Sionna's default estimator leaves its error of interpolation out of the variance it gives."""
    sender, no = transmitter(mcs, 2), torch.tensor(10 ** (-snr / 10))
    grid, width = sender.resource_grid, int(sender._num_bits_per_symbol)
    draw = channel.GenerateOFDMChannel(TDL(model, spread, 3.5e9, num_rx_ant=8), grid, True)
    bits, y = receive(sender, torch.cat([draw(8) for _ in range(USERS)], dim=3))
    given = y(no), *nr.PUSCHLSChannelEstimator(grid, 1, 1, 2, "lin")(y(no), no), no
    link = "bit", grid, mimo.StreamManagement(np.ones((1, USERS), int), 1)
    detectors = {
        "oamp": Detector("bit", "qam", width),
        "Sionna's EP": mimo.EPDetector("bit", width),
    }
    for name, detector in detectors.items():
        llr = ofdm.OFDMDetector(detector, *link)(*given)[:, :, 0]
        made = ((llr > 0) != sender._tb_encoder(bits)).sum()
        ratio = torch.sigmoid(-llr.abs()).sum() / made
        print(f"TDL-{model}, {spread:g} s, {snr} dB, {name}: claims {ratio:.3f} of {made} errors")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="without it, Wi-Fi is left out")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    config.seed, rng = arguments.seed, np.random.default_rng(arguments.seed)
    h = channels(UMi, 32, 0, 40, users=1, symbols=1, subcarriers=288)[:, 0, :, 0, 0, 0].numpy()
    for snr in 0, 10, 20:
        tones = np.sort(rng.choice(288, 36, replace=False))
        few_pilots(
            "UMi, 32 antennas, 36 of 288", h, np.arange(288), tones, snr, (-0.003, 0.13), rng
        )
    if arguments.data:
        measured = np.load(arguments.data / "signals" / "wifi.npz")["H"][1::4].mT
        h, known = np.zeros((*measured.shape[:2], 57), complex), np.r_[:28, 29:57]
        h[..., known] = measured / np.sqrt(np.mean(abs(measured) ** 2))
        for snr in 10, 20:
            few_pilots("Wi-Fi, 6 links, 14 of 56", h, known, known[2::4], snr, (-0.06, 0.12), rng)
    bandwidth()
    for case in ("C", 300e-9, 27, 36), ("A", 600e-9, 20, 24):
        poor_estimate(*case)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        main()
