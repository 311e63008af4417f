"""Accuracy on awkward matrices, beside OMP and spgl1.

Usage: python benchmarks/accuracy.py [DATA_FOLDER]

The folder holds wheat.npz; without it that row is left out.
"""

import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from problems import binary, conditioned, correlated, iid, plant, uneven
from sklearn.linear_model import orthogonal_mp
from sklearn.preprocessing import StandardScaler
from spgl1 import spg_bpdn

import oamp

SEED = 1219
CASES = {
    "κ = 1, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 1), 0.2, 60),
    "κ = 10, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 10), 0.2, 60),
    "κ = 100, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 100), 0.2, 60),
    "κ = 1000, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 1000), 0.2, 60),
    "0/1 entries": lambda g: plant(g, binary(g, 250, 500), centred=True),
    "columns AR(1), 0.9": lambda g: plant(g, correlated(g, 250, 500)),
    "column scales over 100×": lambda g: plant(g, uneven(g, 250, 500)),
    "32×64 IID, 30 dB": lambda g: plant(g, iid(g, 32, 64), snr_db=30),
}


def peers(A, y, noise_var):
    """Orthogonal matching pursuit and spgl1, both told the noise level."""
    norms, limit = np.linalg.norm(A, axis=0), len(y) * noise_var
    greedy = orthogonal_mp(A / norms, y, tol=limit) / norms
    return greedy, spg_bpdn(A, y, np.sqrt(limit), iter_lim=2000, opt_tol=1e-4)[0]


def recover(make, seed):
    case = make(np.random.default_rng([SEED, seed]))
    A, y = case.A, case.y
    truth = {"prior": oamp.priors.BernoulliGaussian(case.rho), "noise_var": case.noise_var}
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        blind = oamp.solve(A, y)
        standard = peers((A - A.mean(0)) / A.std(0), y - y.mean(), case.noise_var)
        estimates = [case.genie(), blind.x, oamp.solve(A, y, **truth).x]
        estimates += [*peers(A, y, case.noise_var), *(standard / A.std(0))]
    return [*map(case.nmse, estimates), not blind.converged]


def recovery_row(name, make, draws):
    """Each peer gets the better of its results on raw and on standardised columns."""
    scores = np.array(Parallel(-1)(delayed(recover)(make, seed) for seed in range(draws)))
    medians = np.median(scores, axis=0)
    cells = (f"{cell:.1f} |" for cell in (*medians[:3], *np.minimum(medians[3:5], medians[5:7])))
    print(f"| {name} |", *cells, f"{scores[:, -1].sum():.0f} of {draws} |", flush=True)


def main(folder=None):
    print("| Matrix | Genie | oamp | oamp, true parameters | OMP | spgl1 | oamp warned |")
    print("|---|---|---|---|---|---|---|")
    for name, make in CASES.items():
        recovery_row(name, make, 15)
    if folder is None:
        return
    wheat = np.load(Path(folder) / "wheat.npz")
    markers = StandardScaler().fit_transform(wheat["A"].astype(float))
    recovery_row("wheat markers, sparsity 0.05, 30 dB", lambda g: plant(g, markers, 0.05, 30), 3)


if __name__ == "__main__":
    main(*sys.argv[1:])
