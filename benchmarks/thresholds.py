"""Noiseless thresholds against the published Bernoulli-Gaussian table and the BPSK value.

Usage: python benchmarks/thresholds.py DATA, where DATA holds cs_critical_lines.csv from
sphinxteam/tramp. Exits with 1 if any threshold is more than 0.002 off.
"""

import argparse
import csv
import sys
from pathlib import Path

from oamp.priors import BernoulliGaussian, Discrete
from oamp.theory import threshold

TOLERANCE = 0.002


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    with (parser.parse_args().data / "cs_critical_lines.csv").open() as file:
        table = [(float(row["prior_rho"]), float(row["alpha"])) for row in csv.DictReader(file)]
    cases = [(f"rho = {rho:.2f}", BernoulliGaussian(rho), alpha) for rho, alpha in table]
    print(f"{'prior':<12}{'oamp':>8}{'reference':>11}{'difference':>12}")
    worst = 0.0
    for name, prior, reference in [*cases, ("BPSK", Discrete.bpsk(), 0.4795)]:
        ours = threshold(prior)
        worst = max(worst, abs(ours - reference))
        print(f"{name:<12}{ours:>8.4f}{reference:>11.4f}{ours - reference:>+12.4f}")
    print(f"largest difference {worst:.4f}, allowed {TOLERANCE}")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
