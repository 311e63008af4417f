"""Block error rates of a whole 5G uplink receiver, beside Sionna's default and its best.

    python benchmarks/receiver.py [--slots 80] [--seed 0] [--case NAME] [--plot FILE]

Four users send on four resource blocks. It needs the `sionna` extra.
"""

import argparse
import os
import time
from functools import cache
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from sionna.phy import channel, config, mimo, nr, ofdm
from sionna.phy.channel.tr38901 import AntennaArray, UMa, UMi
from sionna.phy.utils import complex_normal
from threadpoolctl import threadpool_limits

from oamp.sionna import ChannelEstimator, Detector

# name: title, model, antennas, index of the modulation and coding scheme, top speed in km/h, SNRs
CASES = {
    "umi4": ("UMi 4×4, 16-QAM", UMi, 4, 14, 10, np.arange(6.5, 19, 1.5)),
    "umi8": ("UMi 8×4, 64-QAM", UMi, 8, 20, 10, np.arange(6, 19, 1.5)),
    "uma8": ("UMa 8×4, 64-QAM, to 90 km/h", UMa, 8, 20, 90, np.arange(7, 22, 2.0)),
}
STYLES = {
    "Sionna's default: LS, LMMSE": "C7o-",
    "Sionna's LMMSE estimator, K-best or EP": "C0o-",
    "Sionna's LMMSE estimator, oamp": "C2^:",
    "oamp": "C3o-",
    "True channel, oamp": "k--",
}
USERS, BLOCKS, SPACING, CARRIER = 4, 4, 30e3, 3.5e9
TARGET = 0.1
FAST, HIGH = 50, 35  # above this speed, a floor is sought at this SNR


def transmitter(mcs, blocks=BLOCKS):
    users = [nr.PUSCHConfig(n_size_bwp=blocks) for _ in range(USERS)]
    for port, user in enumerate(users):
        user.carrier.subcarrier_spacing, user.carrier.n_size_grid = SPACING // 1000, blocks
        user.dmrs.additional_position, user.dmrs.dmrs_port_set = 1, [port]
        user.tb.mcs_index = mcs
    return nr.PUSCHTransmitter(users)


def channels(model, antennas, speed, drops, users=USERS, symbols=14, subcarriers=12 * BLOCKS):
    """3GPP TR 38.901 uplinks of power 1 to a row of cross-polarised antennas."""
    user = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    station = AntennaArray(1, antennas // 2, "dual", "cross", "38.901", CARRIER)
    unit_power = {"enable_pathloss": False, "enable_shadow_fading": False}
    paths = model(CARRIER, "low", user, station, "uplink", **unit_power)
    speeds = {"min_ut_velocity": 0.0, "max_ut_velocity": speed / 3.6}
    scenario = model.__name__.lower()
    paths.set_topology(*channel.gen_single_sector_topology(drops, users, scenario, **speeds))
    frequencies = channel.subcarrier_frequencies(subcarriers, SPACING)
    return channel.cir_to_ofdm_channel(frequencies, *paths(symbols, 28e3), normalize=True)


def receive(sender, h):
    """The bits sent, and y as a function of the noise variance and the slots, with one draw."""
    x, bits = sender(len(h))
    clean = channel.ApplyOFDMChannel()(x, h)
    noise = complex_normal(list(clean.shape))
    return bits, lambda no, slots=slice(None): clean[slots] + no**0.5 * noise[slots]


def best_lmmse(sender, training, no):
    """Sionna's LMMSE estimator with these channels' covariances, in its most accurate order."""

    def covariance(axis):
        rows = training.movedim(axis, 0).flatten(1)
        return rows @ rows.mH / rows.shape[1]

    def error(estimator):
        return sum((estimator(one, no)[0] - own).abs().square().mean() for one, own in pairs)

    given = sender.resource_grid, 1, 1, 2, covariance(5), covariance(6), covariance(2)
    orders = "t-f", "f-t", "t-f-s", "f-t-s"
    h = training[:6]
    pairs = list(zip(receive(sender, h)[1](no).split(1), h.split(1), strict=True))
    return min((nr.PUSCHLMMSEChannelEstimator(*given, order) for order in orders), key=error)


def race(estimators, y, h, no):
    """Each estimator's time for a slot, alone and in a batch, its error, and the error claimed."""
    for name, estimator in estimators.items():
        times = []
        estimator(y[:1], no)
        for batch in 1, len(y):
            start = time.process_time()
            found = [estimator(part, no) for part in y.split(batch)]
            times.append(1e3 * (time.process_time() - start) / len(y))
        estimate, var = found[0]
        error, claim = (10 * each.mean().log10() for each in ((estimate - h).abs().square(), var))
        print(
            f"  {name}: {times[0]:.1f} ms a slot alone, {times[1]:.1f} in a batch; "
            f"error {error:.1f} dB, claimed {claim:.1f}"
        )


def compare(model, antennas, mcs, speed, snrs, slots):
    """For each receiver, the blocks lost at each SNR in each slot, (SNRs, slots)."""
    sender = transmitter(mcs)
    h, training = (
        torch.cat([channels(model, antennas, speed, 40) for _ in range(-(-count // 40))])[:count]
        for count in (slots, 400)
    )
    (bits, y), middle = receive(sender, h), torch.tensor(10 ** (-snrs[1] / 10)).float()
    estimators = {"LMMSE": best_lmmse(sender, training, middle), "oamp": ChannelEstimator(sender)}
    race(estimators, y(middle)[:8], h[:8], middle)

    link = sender.resource_grid, mimo.StreamManagement(np.ones((1, USERS), int), 1)
    width = int(sender._num_bits_per_symbol)
    if width <= 4:
        theirs = ofdm.KBestDetector("bit", USERS, 64, *link, "qam", width)
    else:  # K-best takes 40 times as long as oamp on 64-QAM
        theirs = ofdm.EPDetector("bit", *link, width)
    ours = ofdm.OFDMDetector(Detector("bit", "qam", width), "bit", *link)
    one_lmmse = cache(lambda slot, no: estimators["LMMSE"](y(no, [slot]), torch.tensor(no)))

    def lmmse(*_):
        """The estimates of the slots in hand, which two receivers share."""
        return map(torch.cat, zip(*(one_lmmse(slot, no) for slot in part.tolist()), strict=True))

    parts = [(None, None), (lmmse, theirs), (lmmse, ours), (estimators["oamp"], ours)]
    results, points = {}, [*snrs, HIGH] if speed > FAST else snrs
    for name, own in zip(STYLES, [*parts, ("perfect", ours)], strict=True):
        receiver = nr.PUSCHReceiver(sender, *own)
        lost = np.zeros((len(points), slots), int)
        for row, snr in enumerate(points):
            no = float(10 ** (-snr / 10))
            # A slot that was decoded whole is taken to be so at the next SNR, but not at `HIGH`.
            again = np.flatnonzero(lost[row - 1]) if 0 < row < len(snrs) else np.arange(slots)
            for part in torch.from_numpy(again).split(8) if len(again) else ():
                decoded = receiver(y(no, part), no, h[part])
                lost[row, part] = (decoded != bits[part]).any(dim=-1).sum(dim=-1)
        print(f"  {name:<40}", *lost.sum(axis=1), flush=True)
        results[name] = lost[: len(snrs)]
    return results


def crossings(lost, snrs):
    """The SNR at the target rate; then the same for 1000 draws of the slots with replacement."""
    slots = lost.shape[1]
    weights = np.random.default_rng(0).multinomial(slots, np.full(slots, 1 / slots), 1000)
    rates = (np.vstack([np.ones(slots), weights]) @ lost.T + 0.5) / (USERS * slots)
    falling = -np.log(np.minimum.accumulate(rates, axis=1))
    return np.array([np.interp(-np.log(TARGET), each, snrs, np.nan, np.nan) for each in falling])


def report(results, snrs):
    ours = crossings(results["oamp"], snrs)
    for name, lost in results.items():
        own = crossings(lost, snrs)
        low, high = np.percentile((own - ours)[1:], [2.5, 97.5])
        print(f"  {name:<40}{own[0]:5.1f} dB, {own[0] - ours[0]:+.2f} ({low:+.1f} to {high:+.1f})")


def plot(curves, path):
    figure = Figure((4.6 * len(curves), 4.1), layout="constrained")
    for place, (title, (snrs, results)) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(1, len(curves), place)
        for name, lost in results.items():
            rates = lost.mean(axis=1) / USERS
            axes.semilogy(snrs[rates > 0], rates[rates > 0], STYLES[name], ms=4, label=name)
        axes.axhline(TARGET, color="k", lw=0.5)
        axes.set(title=title, xlabel="SNR, dB", ylabel="Block error rate", ylim=(2e-3, 1.1))
    figure.legend(
        handles=axes.lines[: len(STYLES)], loc="outside lower center", ncols=2 * len(curves) - 1
    )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=80, help="each holds four blocks")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    curves = {}
    for case in arguments.case or CASES:
        title, *link, snrs = CASES[case]
        config.seed = arguments.seed
        print(f"{title}: blocks lost of {USERS * arguments.slots} at", *snrs, "dB")
        curves[title] = snrs, compare(*link, snrs, arguments.slots)
        report(curves[title][1], snrs)
        if arguments.plot:
            plot(curves, arguments.plot)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        main()
