"""Noiseless thresholds, and the perceptron's error, against published values.

Usage: python benchmarks/thresholds.py DATA, where DATA holds cs_critical_lines.csv and
perceptron_ep_vs_se.csv from sphinxteam/tramp. Exits with 1 if any threshold is more than 0.002
off, or any error more than 0.005.
"""

import argparse
import csv
import sys
from pathlib import Path

from oamp.channels import Magnitude, Sign
from oamp.priors import BernoulliGaussian, Discrete, Gaussian
from oamp.theory import Spectrum, predict, threshold

TOLERANCE, ERROR_TOLERANCE = 0.002, 0.005
REAL, COMPLEX = {"channel": Magnitude()}, {"channel": Magnitude(), "complex": True}
ORTHOGONAL = {"spectrum": Spectrum.orthogonal}
PUBLISHED = [
    ("BPSK", Discrete.bpsk(), {}, 0.4795),
    # Barbier et al. (2019); Maillard et al. (2020)
    ("signs of BPSK", Discrete.bpsk(), {"channel": Sign()}, 1.493),
    ("real magnitudes", Gaussian(), REAL, 1.128),
    ("complex magnitudes", Gaussian(), COMPLEX, 2.027),
    ("real, orthogonal", Gaussian(), REAL | ORTHOGONAL, 1.584),
    ("complex, unitary", Gaussian(), COMPLEX | ORTHOGONAL, 2.265),
]


def read(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def perceptron(row: dict[str, str]) -> float:
    """How far our final error is from one row of the table."""
    prior = Discrete([1, -1], [float(row["p_pos"]), 1 - float(row["p_pos"])])
    ours = predict(Spectrum.iid(float(row["alpha"])), prior=prior, channel=Sign(), iterations=1000)
    return abs(ours.mse[-1] - float(row["v"]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    table = [
        (float(r["prior_rho"]), float(r["alpha"])) for r in read(data / "cs_critical_lines.csv")
    ]
    cases = [(f"rho = {rho:.2f}", BernoulliGaussian(rho), {}, alpha) for rho, alpha in table]
    print(f"{'case':<20}{'oamp':>8}{'reference':>11}{'difference':>12}")
    worst = 0.0
    for name, prior, options, reference in cases + PUBLISHED:
        ours = threshold(prior, **options)
        worst = max(worst, abs(ours - reference))
        print(f"{name:<20}{ours:>8.4f}{reference:>11.4f}{ours - reference:>+12.4f}")
    print(f"largest difference {worst:.4f}, allowed {TOLERANCE}")
    gaps = [perceptron(r) for r in read(data / "perceptron_ep_vs_se.csv") if r["source"] == "SE"]
    print(f"perceptron, {len(gaps)} errors: at most {max(gaps):.4f} off, allowed {ERROR_TOLERANCE}")
    return int(worst > TOLERANCE or max(gaps) > ERROR_TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
