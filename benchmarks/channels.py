"""Channels and shared supports beside tuned peers, state evolution, and their own `mse`.

Usage: python benchmarks/channels.py [table phase evolution honesty cost] [--seed S] [--trials T]
"""

import argparse
import time
import warnings

import numpy as np
from channel_peers import PEERS, raar, wirtinger_flow
from problems import conditioned, correlated, db

import oamp
from oamp.channels import Clipped, Magnitude, Poisson, Quantised, Robust, Sign
from oamp.priors import BernoulliGaussian

TWO_BITS, THREE_BITS = 0.9957 * np.arange(-1, 2), 0.586 * np.arange(-3, 4)
GAUSSIAN = Clipped(noise_var=1e-3)
# M, N, non-zeros, the true channel, and what `solve` is told.
TABLE = {
    "signs": (1000, 500, 25, Sign(), {"channel": Sign()}),
    "signs, 5% flipped": (1000, 500, 25, Sign(0.05), {"channel": Sign()}),
    "2 bits": (
        1000,
        500,
        25,
        Quantised(TWO_BITS, noise_var=1e-4),
        {"channel": Quantised(TWO_BITS)},
    ),
    "3 bits": (
        1000,
        500,
        25,
        Quantised(THREE_BITS, noise_var=1e-4),
        {"channel": Quantised(THREE_BITS)},
    ),
    "clipped": (300, 600, 30, Clipped(-0.5, 0.5, noise_var=1e-4), {"channel": Clipped(-0.5, 0.5)}),
    "outliers": (300, 600, 30, Robust(0.05, 100, noise_var=1e-3), {"channel": Robust()}),
    "no outliers": (300, 600, 30, GAUSSIAN, {"channel": Robust()}),
    "counts": (1000, 500, 25, Poisson(), {"channel": Poisson()}),
    "joint": (100, 500, 50, GAUSSIAN, {"joint": True}),
    "groups": (160, 800, 80, GAUSSIAN, {"groups": np.arange(800) // 8}),
}


def normal(rng, shape, complex=False):
    draw = rng.standard_normal(shape)
    return (draw + 1j * rng.standard_normal(shape)) / 2**0.5 if complex else draw


def unit_rows(A):
    return A * np.sqrt(len(A) / np.sum(abs(A) ** 2))


def signal(rng, n, k, joint=False, groups=None, complex=False):
    """Of unit power, with exactly k non-zero entries in each column."""
    size = 1 if groups is None else np.sum(groups == 0)
    support = np.repeat(rng.permutation(n // size) < k // size, size)
    x = (normal(rng, (8, n) if joint else n, complex) * support).T
    return x / np.sqrt(np.mean(abs(x) ** 2))


def errors(estimate, x, channel, mse=0):
    """The NMSE and x's power, once x has the estimate's phase or power if that cannot be known."""
    overlap = np.vdot(x, estimate)
    if isinstance(channel, Magnitude):
        x = x * (np.sign(overlap) or 1)
    elif isinstance(channel, Sign):
        x = x * (np.sqrt((np.mean(abs(estimate) ** 2) + mse) / np.mean(abs(x) ** 2)) or 1)
    power = np.mean(abs(x) ** 2)
    return np.mean(abs(estimate - x) ** 2) / power, power


def table(seed, trials):
    print("median NMSE in dB, IID / κ = 100; a starred peer is tuned on the truth")
    print(f"{'':<20}{'oamp':>15}{'its mse':>15}{'plain solve':>15}{'peer':>15}")
    for row, (name, (m, n, k, truth, options)) in enumerate(TABLE.items()):
        label, peer = PEERS.get(name, ("", None))
        medians, excess = [], []
        for kappa in 1, 100:
            found = []
            for trial in range(trials):
                rng = np.random.default_rng([seed, row, kappa, trial])
                A = unit_rows(normal(rng, (m, n)) if kappa == 1 else conditioned(rng, m, n, kappa))
                x = signal(rng, n, k, options.get("joint"), options.get("groups"))
                y, solver = truth.sample(A @ x, rng), oamp.Solver(A)

                def score(estimate, x=x, truth=truth):
                    return errors(estimate, x, truth)[0]

                result = solver.solve(y, **options)
                error, power = errors(result.x, x, truth)
                plain = score(solver.solve(y).x)
                best = min(map(score, peer(A, y, k))) if peer else np.nan
                found.append([error, np.mean(result.mse) / power, plain, best])
                excess.append(db(error / plain))
            medians.append(np.median(db(np.array(found)), axis=0))
        cells = [f"{a:.1f} / {b:.1f}" if np.isfinite(a) else "" for a, b in np.transpose(medians)]
        if name == "no outliers":
            label = f"Robust costs {np.mean(excess):.3f} dB on average"
        print(f"{name:<20}{''.join(f'{cell:>15}' for cell in cells)}  {label}", flush=True)


def phase(seed, trials):
    print(f"noiseless magnitudes, complex, N = 256: of {trials} below -40 dB (CPU seconds each)")
    solvers = {
        "oamp": lambda A, y: oamp.solve(A, y, channel=Magnitude()).x,
        "RAAR": raar,
        "Wirtinger flow": wirtinger_flow,
    }
    for ratio in 2.3, 2.6:
        cells = []
        for name, solve in solvers.items():
            start, found = time.process_time(), 0
            for trial in range(trials):
                rng = np.random.default_rng([seed, trial])
                A = unit_rows(normal(rng, (round(256 * ratio), 256), True))
                x = normal(rng, 256, True)
                found += errors(solve(A, abs(A @ x)), x, Magnitude())[0] < 1e-4
            cells.append(f"{name} {found} ({(time.process_time() - start) / trials:.1f})")
        print(f"M/N = {ratio}: {', '.join(cells)}", flush=True)


def evolution(seed, trials):
    print("largest gap in dB between simulation and state evolution, over 20 iterations")
    prior, (m, n), columns = BernoulliGaussian(0.1), (3000, 1500), 2 * trials
    rng = np.random.default_rng(seed)
    for matrix in "IID", "κ = 100":
        A = unit_rows(normal(rng, (m, n)) if matrix == "IID" else conditioned(rng, m, n, 100))
        X = np.column_stack([signal(rng, n, n // 10) for _ in range(columns)])
        solver, spectrum = oamp.Solver(A), oamp.theory.Spectrum.of(A)
        for name in "signs", "signs, 5% flipped", "2 bits", "3 bits":
            truth, seen = TABLE[name][3], []
            channel = Sign(truth.flip or 0, noise_var=0) if isinstance(truth, Sign) else truth
            options = {"prior": prior, "channel": channel, "method": oamp.OAMP(damping=1)}
            solver.solve(
                truth.sample(A @ X, rng),
                max_iter=20,
                tol=0,
                callback=lambda step, seen=seen, X=X: seen.append(np.mean((step.x - X) ** 2)),
                **options,
            )
            gaps = db(seen / oamp.predict(spectrum, iterations=20, **options).mse)
            print(f"{matrix:<10}{name:<20}{abs(gaps).max():.2f}", flush=True)


def drawn(rng):
    """A problem from a wide mix, some of them beyond recovery."""
    n, kind = int(rng.choice([150, 250, 400])), rng.integers(7)
    k = max(round(n * rng.choice([0.06, 0.1, 0.2])), 15)
    m = round(k * rng.choice([2.5, 5, 8, 12]) * (2 if kind in (0, 4) else 1))
    complex = kind != 5 and rng.random() < 0.2
    matrix = rng.choice(
        ["IID", "conditioned", "rows", "columns", "correlated", "sparse"],
        p=[0.35, 0.25, 0.1, 0.1, 0.1, 0.1],
    )
    A = normal(rng, (m, n), complex)
    if matrix == "conditioned":
        A = conditioned(rng, m, n, 10 ** rng.uniform(0.5, 2))
    elif matrix == "correlated":
        A = correlated(rng, m, n, 0.7)
    elif matrix == "sparse":
        A *= rng.random((m, n)) < 0.2
    elif matrix != "IID":
        A *= 10 ** rng.random((m, 1) if matrix == "rows" else n)
    noise, edges = 10 ** rng.uniform(-4, -1.5), (TWO_BITS, THREE_BITS)[rng.integers(2)]
    limit, groups = rng.uniform(0.4, 1.5), {"groups": np.arange(n) // 2} if kind == 6 else {}
    truth, channel = [
        (Sign(rng.choice([0, 0.05]), noise_var=noise), Sign()),
        (Quantised(edges, noise_var=noise), Quantised(edges)),
        (Clipped(-limit, limit, noise_var=noise), Clipped()),
        (Robust(rng.uniform(0, 0.15), 10 ** rng.uniform(0, 3), noise_var=noise), Robust()),
        (Magnitude(noise_var=noise), Magnitude()),
        (Poisson(rng.uniform(0, 4)), Poisson()),
        (Clipped(noise_var=noise), None),
    ][kind]
    complex &= kind != 4 or np.iscomplexobj(A)  # magnitudes through a real A mean a real x
    A, x = unit_rows(A), signal(rng, n, k, complex=complex, **groups)
    name = type(channel).__name__ if channel else "groups"
    return (
        name,
        f"{matrix} {m}×{n}, {k}",
        A,
        x,
        truth.sample(A @ x, rng),
        {"channel": channel} | groups,
    )


def honesty(seed, trials):
    print("how far the error lies above mse, in runs that say they converged")
    gaps = {}
    for trial in range(30 * trials):
        name, about, A, x, y, options = drawn(np.random.default_rng([seed, trial]))
        result = oamp.solve(A, y, **options)
        error, power = errors(result.x, x, options["channel"], result.mse)
        gap = db(error * power / result.mse) if result.converged else np.nan
        gaps.setdefault(name, []).append(gap)
        if gap > 6:
            print(f"  trial {trial}, {name}, {about}: {db(error):.1f} dB, {gap:.1f} dB above")
    gaps["all"] = np.concatenate(list(gaps.values()))
    print(f"{'':<12}{'runs':>6}{'warned':>8}{'within 3 dB':>13}{'10 dB above':>13}")
    for name, values in gaps.items():
        quiet = np.array(values)[np.isfinite(values)]
        warned, near, missed = len(values) - len(quiet), np.mean(abs(quiet) < 3), np.sum(quiet > 10)
        print(f"{name:<12}{len(values):>6}{warned:>8}{near:>13.0%}{missed:>13}")


def cost(seed, trials):
    print("CPU time of an iteration over that of a Gaussian one, best of 3, interleaved")
    rng = np.random.default_rng(seed)
    matrices = {
        "dense 1000×500": unit_rows(normal(rng, (1000, 500))),
        "dense 300×600": unit_rows(normal(rng, (300, 600))),
        "DCT 2¹⁶×2¹⁸": oamp.operators.PartialDCT(1 << 18, 1 << 16, scramble=True),
    }
    channels = {"Gaussian": (GAUSSIAN, None), "Magnitude": (Magnitude(), Magnitude())}
    for name in "signs, 5% flipped", "3 bits", "clipped", "outliers", "counts":
        channels[type(TABLE[name][3]).__name__] = TABLE[name][3], TABLE[name][4]["channel"]
    for label, A in matrices.items():
        solver, z = oamp.Solver(A), A @ signal(rng, A.shape[1], A.shape[1] // 40)
        best = dict.fromkeys(channels, np.inf)
        for _ in range(3):
            for name, (truth, channel) in channels.items():
                clock = []
                solver.solve(
                    truth.sample(z / z.std(), rng),
                    channel=channel,
                    method=oamp.OAMP(),
                    max_iter=12,
                    tol=0,
                    callback=lambda _, clock=clock: clock.append(time.process_time()),
                )
                best[name] = min(best[name], np.median(np.diff(clock)))
        unit = best.pop("Gaussian")
        ratios = ", ".join(f"{name} {seconds / unit:.1f}" for name, seconds in best.items())
        print(f"{label} ({1e3 * unit:.2f} ms): {ratios}", flush=True)


def main():
    parts = {part.__name__: part for part in (table, phase, evolution, honesty, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--trials", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        parts[name](arguments.seed, arguments.trials)


if __name__ == "__main__":
    main()
