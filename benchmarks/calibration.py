"""Does `r.mse` tell the truth? Usage: python benchmarks/calibration.py [COUNT [SEED [MIX ...]]]"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed
from mixes import MIXES
from problems import db

import oamp

COLUMNS = (
    "Within 3 dB",
    "Genie likewise",
    "Silent miss",
    "Told run likewise",
    "Lost",
    "Warned",
    "Cried wolf",
)


def genie(case):
    """The true and claimed errors of the Gaussian posterior, given the support and the scales."""
    A, y, support = *case.whitened(), case.x != 0
    B = A[:, support] * np.sqrt(case.variances[support])
    _, values, right = np.linalg.svd(B, full_matrices=len(B) < B.shape[1])
    values = np.pad(values, (0, B.shape[1] - len(values)))
    inverse = (right.conj().T / (values**2 + 1)) @ right
    estimate = np.linalg.lstsq(np.vstack([B, np.eye(len(values))]), np.pad(y, (0, len(values))))[0]
    error = np.sum(np.abs(estimate * np.sqrt(case.variances[support]) - case.x[support]) ** 2)
    return error / len(support), inverse.diagonal().real @ case.variances[support] / len(support)


def told(case):
    """Whether a run that is told the units, the prior and the noise misses silently."""
    if case.law is None:
        return np.nan
    A, y = case.whitened()
    result = oamp.solve(A / case.units, y, prior=case.law, noise_var=1)
    error = np.mean(np.abs(result.x / case.units - case.x) ** 2)
    return result.converged and error > 10 * np.mean(result.var / case.units**2)


def trial(mix, seed):
    case = MIXES[mix](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=oamp.ConvergenceWarning):
        result, told_miss = oamp.solve(case.A, case.y, **case.options), told(case)
    error, (best, best_claim) = np.mean(np.abs(result.x - case.x) ** 2), genie(case)
    excess, quiet = db(error / result.mse), result.converged
    lost = db(error / np.mean(np.abs(case.x) ** 2)) > -10
    return case.groups, (
        abs(excess) <= 3 if quiet else np.nan,
        abs(db(best / best_claim)) <= 3,
        quiet and excess > 10,
        told_miss,
        quiet and lost and excess > 20,
        not quiet,
        not quiet if db(error / best) <= 3 else np.nan,
    )


def share(values):
    values = values[~np.isnan(values)]
    return f"{values.mean():.1%}" if len(values) else "–"


def main(count=1000, seed=1220, *mixes):
    for mix in mixes or MIXES:
        table, seeds = defaultdict(list), ([int(seed), i] for i in range(int(count)))
        for groups, outcome in Parallel(-1)(delayed(trial)(mix, seed) for seed in seeds):
            for group in ("all", *groups):
                table[group].append(outcome)
        print(f"\n| {mix} mix | Runs | {' | '.join(COLUMNS)} |\n{'|---' * (2 + len(COLUMNS))}|")
        for group in sorted(table, key=lambda name: (name != "all", "zeros" in name, name)):
            cells = map(share, np.array(table[group], float).T)
            print(f"| {group} | {len(table[group])} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
