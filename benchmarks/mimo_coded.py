"""Block error rates with Sionna's 5G LDPC code, beside Sionna's detectors at their best settings.

    python benchmarks/mimo_coded.py [DATA] [--scale 1] [--seed 0] [--case NAME] [--plot FILE]

DATA holds umi_32x16.npz. It needs the `bench` and `sionna` extras.
"""

import argparse
import os
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.special import logit
from sionna.phy import mimo
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sklearn.isotonic import IsotonicRegression
from threadpoolctl import threadpool_limits

from oamp.mimo import Constellation, Link, detect
from oamp.sionna import Detector

# name: title, channel, correlation, the first SNR, the SNR at which peers are tuned
CASES = {
    "iid4x4": ("IID 4×4", (4, 4), 0, 13.5, 15.5),
    "kronecker": ("Kronecker 0.7, 8×8", (8, 8), 0.7, 18.5, 21.5),
    "iid16x16": ("IID 16×16", (16, 16), 0, 13.5, 16),
    "umi": ("UMi 32×16", "umi_32x16.npz", 0, 10.5, 13),
    "estimated": ("IID 16×16, estimated channel", (16, 16), 0, 16.5, 19),
}
INFORMATION, LENGTH, BITS = 576, 768, 4
QAM = Constellation("16qam")
PASSES, ITERATIONS = 4, 12  # the decoder runs in this many bursts; turbo detects anew before each
CLIP = 30.0  # on the LLRs that the decoder takes and returns
PIC_SCALE, PIC_CLIP = 0.6, 8.0  # the best of a few tried on other draws
COHERENCE, PILOTS = 48, 16  # vectors of data and of orthogonal pilots on an estimated channel
BATCH, ERRORS, MOST = 48, 25, 288  # a point ends at this many block errors, or this many blocks
TARGET, STEP = 0.1, 0.5

ENCODER = LDPC5GEncoder(INFORMATION, LENGTH)
DECODER = LDPC5GDecoder(
    ENCODER, hard_out=False, return_infobits=False, return_state=True, llr_max=CLIP
)
SHUFFLE = torch.from_numpy(np.random.default_rng(0).permutation(LENGTH))


@dataclass(frozen=True, eq=False)
class Blocks:
    """Codewords (blocks, LENGTH), each spread over all streams of as many vectors as it needs."""

    code: torch.Tensor
    y: torch.Tensor
    h: torch.Tensor
    noise_var: float
    channel_var: float

    def arguments(self):
        """For a Sionna detector, with the channel's error counted as noise."""
        antennas, streams = self.h.shape[-2:]
        s = (self.noise_var + streams * self.channel_var) * torch.eye(antennas, dtype=self.h.dtype)
        return self.y.flatten(0, 1), self.h.flatten(0, 1), s[None]


def transmit(link, estimated, snr, seed):
    rng = np.random.default_rng([*seed, round(snr / STEP)])
    antennas, streams = link.shape

    def gaussian(variance, shape):
        return rng.normal(0, np.sqrt(variance / 2), (*shape, 2)).view(complex)[..., 0]

    code = ENCODER(torch.from_numpy(rng.integers(2, size=(BATCH, INFORMATION))).float())
    x = QAM.modulate(code[:, SHUFFLE].numpy().reshape(-1, streams, BITS))
    shared = COHERENCE if estimated else 1
    drawn = link.transmit(len(x) // shared, snr, rng)
    H, noise_var, error = drawn.H, drawn.noise_var, 0
    y = (H.repeat(shared, 0) @ x[..., None])[..., 0] + gaussian(noise_var, (len(x), antennas))
    if estimated:  # the MMSE estimate
        error = noise_var / (noise_var + PILOTS)
        H = (1 - error) * (H + gaussian(noise_var / PILOTS, H.shape))
    y, h = (torch.from_numpy(each).to(torch.complex64) for each in (y, H.repeat(shared, 0)))
    return Blocks(code, y.unflatten(0, (BATCH, -1)), h.unflatten(0, (BATCH, -1)), noise_var, error)


def in_code_order(llr):
    return torch.as_tensor(llr).reshape(-1, LENGTH)[:, SHUFFLE.argsort()]


def run(detector, blocks, prior=None):
    given = blocks.arguments()
    if prior is None and isinstance(detector, mimo.MMSEPICDetector):
        prior = torch.zeros_like(blocks.code)
    if prior is not None:
        given += (prior[:, SHUFFLE].reshape(len(given[0]), -1, BITS),)
    return in_code_order(detector(*given))


def softened(detector, blocks, prior):
    """MMSE-PIC in a turbo loop does best on the decoder's whole posterior, with cautious LLRs."""
    return (PIC_SCALE * run(detector, blocks, prior)).clamp(-PIC_CLIP, PIC_CLIP)


def reestimating(blocks):
    h, y = (each.flatten(0, 1).unflatten(0, (-1, COHERENCE)) for each in (blocks.h, blocks.y))
    found = detect(h[:, :1], y, blocks.noise_var, constellation=QAM, channel_var=blocks.channel_var)
    return in_code_order(found.llr)


def tuned(settings, samples):
    """The best of a peer's settings, its LLRs mapped to the true odds, and its cross-entropy."""
    signs = torch.cat([2 * each.code - 1 for each in samples]).numpy().ravel()
    fits = {}
    for name, detector in settings.items():
        llr = torch.cat([run(detector, each) for each in samples]).double().numpy().ravel()
        odds = IsotonicRegression(y_min=0.5, y_max=1 - 1 / len(llr), out_of_bounds="clip")
        right = odds.fit_transform(np.abs(llr), llr * signs > 0)
        fits[name] = -np.log(np.where(llr * signs > 0, right, 1 - right)).mean(), odds
    best = min(fits, key=lambda name: fits[name][0])

    def first_pass(blocks):
        llr = run(settings[best], blocks)
        size = logit(fits[best][1].predict(llr.abs().double().numpy().ravel()))
        return llr.sign() * torch.from_numpy(size).float().reshape(llr.shape)

    print(f"  chosen: {best}", flush=True)
    return cache(first_pass), fits[best][0]


def receivers(streams, estimated, samples):
    """By name: the first pass, and the detector and feedback of the later ones, if any."""
    pic = partial(
        mimo.MMSEPICDetector, "bit", "app", constellation_type="qam", num_bits_per_symbol=BITS
    )
    schedules = (3, 0.5), (6, 0.5), (6, 0.8), (10, 0.7), (10, 0.9), (20, 0.9)
    peers = {
        "LMMSE": {"LMMSE": mimo.LinearDetector("lmmse", "bit", "app", "qam", BITS)},
        "MMSE-PIC": {f"MMSE-PIC num_iter={n}": pic(num_iter=n) for n in (2, 3, 5)},
        "EP": {
            f"EP l={n} beta={b}": mimo.EPDetector("bit", BITS, l=n, beta=b) for n, b in schedules
        },
        "K-best": {"K-best k=64": mimo.KBestDetector("bit", streams, 64, "qam", BITS)},
    }
    if estimated:
        del peers["LMMSE"], peers["MMSE-PIC"]
    fits = {name: tuned(settings, samples) for name, settings in peers.items()}
    found = {name: (first_pass, None) for name, (first_pass, _) in fits.items()}
    ours = Detector("bit", "qam", BITS, extrinsic=True)
    found["oamp"] = cache(partial(run, ours)), None
    if estimated:
        return found | {"oamp, channel_var": (reestimating, None)}
    cancel = partial(softened, pic(num_iter=1)), "posterior"
    strongest = min(fits, key=lambda name: fits[name][1])
    return found | {
        "MMSE-PIC, turbo": (found["MMSE-PIC"][0], cancel),
        f"{strongest}, then MMSE-PIC, turbo": (found[strongest][0], cancel),
        "oamp, turbo": (found["oamp"][0], (partial(run, ours), "extrinsic")),
    }


def block_errors(blocks, first_pass, turbo):
    """A block leaves as soon as it is right, as it would on passing its checks."""
    llr, state = first_pass(blocks).clamp(-CLIP, CLIP), None
    for left in reversed(range(PASSES)):
        posterior, state = DECODER(llr, num_iter=ITERATIONS, msg_v2c=state)
        wrong = ((posterior > 0) != blocks.code).any(dim=1)
        if not (left and wrong.any()):
            return int(wrong.sum())
        blocks = replace(blocks, code=blocks.code[wrong], y=blocks.y[wrong], h=blocks.h[wrong])
        llr, posterior, state = llr[wrong], posterior[wrong], state[wrong]
        if turbo:
            again, feedback = turbo
            prior = posterior if feedback == "posterior" else posterior - llr
            llr = again(blocks, prior.clamp(-CLIP, CLIP)).clamp(-CLIP, CLIP)


def curve(receiver, draw, snr, scale):
    """Rows of SNR, errors and blocks, from above the target rate to well below it."""
    rows = {}

    def rate(snr):
        errors = count = 0
        while snr not in rows and errors < ERRORS * scale and count < MOST * scale:
            errors += block_errors(draw(snr, count // BATCH), *receiver)
            count += BATCH
        errors, count = rows.setdefault(snr, (errors, count))
        return errors / count

    while block_errors(draw(snr + STEP, 0), *receiver) > 0.8 * BATCH:  # far too low: stride on
        snr += 2 * STEP
    while rate(snr) < 2 * TARGET:
        snr -= STEP
    while rate(snr) > 0.7 * TARGET:
        snr += STEP
    return np.array([(snr, *rows[snr]) for snr in sorted(rows)])


def crossing(rows):
    """The SNR at the target rate, and half of its 95% interval, by redrawing the errors."""
    snr, errors, count = rows.T
    redrawn = np.random.default_rng(0).binomial(count.astype(int), errors / count, (1000, len(snr)))
    falling = np.minimum.accumulate((np.vstack([errors, redrawn]) + 0.5) / (count + 1), axis=1)
    found = [np.interp(-np.log(TARGET), -np.log(rates), snr) for rates in falling]
    return found[0], np.ptp(np.percentile(found[1:], [2.5, 97.5])) / 2


def plot(results, path):
    colours = {"oamp": "C3", "K-best": "C0", "EP": "C2", "MMSE-PIC": "C1", "LMMSE": "C7"}
    columns = min(len(results), 3)
    lines = -(-len(results) // columns)
    figure = Figure((4.6 * columns, 3.8 * lines), layout="constrained")
    for place, (title, curves) in enumerate(results.items(), 1):
        axes = figure.add_subplot(lines, columns, place)
        for name, rows in curves.items():
            snr, errors, count = rows[rows[:, 1] > 0].T
            style = "s--" if "turbo" in name else "^:" if "channel_var" in name else "o-"
            colour, width = colours[name.partition(",")[0]], 2.2 if "oamp" in name else 1.2
            axes.semilogy(snr, errors / count, style, color=colour, lw=width, ms=4, label=name)
        axes.axhline(TARGET, color="k", lw=0.5)
        axes.set(title=title, xlabel="SNR, dB", ylabel="Block error rate", ylim=(3e-3, 1.1))
        axes.legend(fontsize=7, ncols=2, loc="lower left")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="without it, the UMi case is left out")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the blocks sent")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    results = {}
    for case in arguments.case or CASES:
        title, channel, correlation, first, tuning = CASES[case]
        if isinstance(channel, str):
            if arguments.data is None:
                print(f"{case}: left out, for want of a data folder")
                continue
            channel = np.load(arguments.data / channel)["H"]
        link, estimated = Link(channel, QAM, correlation=correlation), case == "estimated"
        send = partial(transmit, link, estimated)
        draw = cache(lambda snr, batch, send=send: send(snr, (arguments.seed, 0, batch)))
        samples = [send(tuning, (arguments.seed, 1, batch)) for batch in range(2)]
        print(title)
        results[title] = {}
        for name, receiver in receivers(link.shape[1], estimated, samples).items():
            rows = results[title][name] = curve(receiver, draw, first, arguments.scale)
            points = "  ".join(f"{snr:g}: {errors:.0f}/{count:.0f}" for snr, errors, count in rows)
            print(
                "  {:<30}{:6.2f} ±{:.2f} dB   {}".format(name, *crossing(rows), points), flush=True
            )
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        main()
