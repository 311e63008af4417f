"""What learning the noise gains, and what it costs where the noise is white.

Usage: OMP_NUM_THREADS=1 python benchmarks/noise.py [--seed 0] [--trials 20]
"""

import argparse
import time
import warnings

import numpy as np
from calibration import genie
from mixes import NOISES, photon_counts, wild
from problems import db

import oamp
from oamp.channels import Poisson, Robust, Sign
from oamp.linear.system import System
from oamp.solver import find


def nmse(estimate, x):
    return db(np.sum(abs(estimate - x) ** 2) / np.sum(abs(x) ** 2))


def solved(case, check_noise):
    """x and the CPU seconds, with or without the look at the residual."""
    start = time.process_time()
    found = find(System(case.A, reused=False), case.y, check_noise=check_noise)
    return found.result.x, time.process_time() - start


def gains(draws):
    print(
        "| Noise | Taken for white | Learnt | `Robust()` | Told each variance |\n"
        + "|---" * 5
        + "|"
    )
    for kind in NOISES:
        errors = []
        for case in map(kind, draws()):
            others = ({}, {"channel": Robust()}, {"noise_var": case.noise_var})
            found = [oamp.solve(case.A, case.y, **options).x for options in others]
            errors.append([nmse(x, case.x) for x in (solved(case, False)[0], *found)])
        cells = " | ".join(f"{value:.1f}" for value in np.mean(errors, axis=0))
        print(f"| {kind.__name__.replace('_', ' ')} | {cells} |", flush=True)


def cost(draws):
    losses, seconds = [], []
    for case in map(wild, draws(10)):
        solved(case, False)  # warms the caches
        (plain, before), (checked, after) = solved(case, False), solved(case, True)
        losses.append(nmse(checked, case.x) - nmse(plain, case.x))
        seconds.append(after / before)
    print(
        f"\nWhite noise: {np.count_nonzero(losses)} of {len(losses)} answers changed, by "
        f"{np.mean(losses):.3f} dB on average; the median time is {np.median(seconds):.2f}×"
    )


def photons(draws):
    excess = []
    for case in map(photon_counts, draws()):
        x = oamp.solve(case.A, case.y, channel=Poisson(link="identity")).x
        excess.append(db(np.mean((x - case.x) ** 2) / genie(case)[0]))
    print(f"Poisson(link='identity'): a median of {np.median(excess):.1f} dB above the genie")


def threshold(draws):
    """One bit in six is set."""
    errors = []
    for rng in draws():
        A, x = rng.normal(size=(800, 300)), rng.normal(size=300) * (rng.permutation(300) < 10)
        y = A @ x > np.linalg.norm(x)
        found = [oamp.solve(A, y, channel=sign).x for sign in (Sign(), Sign(threshold=0))]
        errors.append([nmse(v * (v @ x) / (v @ v + 1e-300), x) for v in found])
    print("Sign(): {:.1f} dB in direction; held at zero, {:.1f}".format(*np.median(errors, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    given = parser.parse_args()

    def draws(times=1):
        return (np.random.default_rng([given.seed, i]) for i in range(times * given.trials))

    with warnings.catch_warnings(action="ignore"):
        for part in gains, cost, photons, threshold:
            part(draws)


if __name__ == "__main__":
    main()
