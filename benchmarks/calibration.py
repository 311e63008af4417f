"""Does `r.mse` tell the truth? Usage: python benchmarks/calibration.py [COUNT [SEED]]"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import problems
from joblib import Parallel, delayed

import oamp

MATRICES = {
    "IID": problems.iid,
    "complex IID": lambda rng, m, n: problems.iid(rng, m, n) + 1j * problems.iid(rng, m, n),
    "partial DCT": lambda rng, m, n: oamp.operators.PartialDCT(n, min(m, n), seed=rng).toarray(),
    "0/1": problems.binary,
    "10% filled": lambda rng, m, n: problems.iid(rng, m, n) * (rng.random((m, n)) < 0.1),
    "κ to 1000": lambda rng, m, n: problems.conditioned(rng, m, n, 1000 ** rng.random()),
    "AR(1) to 0.95": lambda rng, m, n: problems.correlated(rng, m, n, rng.uniform(0.5, 0.95)),
    "uneven columns": problems.uneven,
}
AMPLITUDES = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "Student t(3)": lambda rng, n: rng.standard_t(3, n),
    "±1": lambda rng, n: rng.choice([-1.0, 1.0], n),
    "positive": lambda rng, n: rng.exponential(size=n),
}


def standard(rng):
    """Bernoulli-Gaussian x at about the size of the accuracy benchmark."""
    return "Gaussian", int(rng.uniform(400, 600)), rng.uniform(0.05, 0.25)


def wild(rng):
    """Any amplitudes, down to 64 unknowns and two non-zeros."""
    return rng.choice(list(AMPLITUDES)), int(64 * 8 ** rng.random()), 0.02 * 25 ** rng.random()


def draw(mix, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.choice(list(MATRICES))
    amplitude, n, rho = mix(rng)
    A = MATRICES[matrix](rng, int(n * rng.uniform(0.25, 1.25)), n)
    x = AMPLITUDES[amplitude](rng, n) * (rng.permutation(n) < max(2, rho * n))
    noise = rng.standard_normal(len(A))
    if np.iscomplexobj(A):
        x = x * np.exp(2j * np.pi * rng.random(n))
        noise = (noise + 1j * rng.standard_normal(len(A))) / np.sqrt(2)
    noise_var = np.var(A @ x) * 10 ** (-rng.uniform(10, 60) / 10)
    few = "under 20 non-zeros" if np.count_nonzero(x) < 20 else "20 or more non-zeros"
    groups = [matrix] if mix is standard else [f"{amplitude} amplitudes", few]
    return A, x, A @ x + noise * np.sqrt(noise_var), noise_var, groups


def genie_excess(A, x, y, noise_var):
    """True over claimed error, in dB, for the Gaussian posterior given the support."""
    B, truth = A[:, x != 0], x[x != 0]
    inverse = np.linalg.inv(
        B.conj().T @ B + np.eye(len(truth)) * noise_var / np.mean(abs(truth) ** 2)
    )
    error = np.sum(np.abs(inverse @ (B.conj().T @ y) - truth) ** 2)
    return problems.db(error / (noise_var * np.trace(inverse).real))


def trial(mix, seed):
    A, x, y, noise_var, groups = draw(mix, seed)
    with warnings.catch_warnings(action="ignore", category=oamp.ConvergenceWarning):
        result = oamp.solve(A, y)
    excess = problems.db(np.mean(np.abs(result.x - x) ** 2) / result.mse)
    return groups, result.converged, excess, genie_excess(A, x, y, noise_var)


def main(count=1000, seed=0):
    for mix in (standard, wild):
        table = defaultdict(list)
        for groups, *outcome in Parallel(-1)(delayed(trial)(mix, [seed, i]) for i in range(count)):
            for group in ("all", *groups):
                table[group].append(outcome)
        print(
            f"\n| {mix.__name__} mix | Runs | Warned | Within 3 dB | Genie likewise | Silent miss |"
        )
        print("|---|---|---|---|---|---|")
        for group in sorted(table, key=lambda name: (name != "all", "zeros" in name, name)):
            converged, excess, genie = np.array(table[group]).T
            quiet = excess[converged == 1]
            shares = [1 - converged, abs(quiet) <= 3, abs(genie) <= 3, converged * (excess > 10)]
            print(f"| {group} | {len(excess)} |", *(f"{share.mean():.1%} |" for share in shares))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
