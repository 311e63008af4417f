"""Speed, as ratios to peers in one run. Usage: python benchmarks/speed.py [CASE ...]

Sparsity is 0.1 and the SNR 40 dB unless said. oamp is told nothing, and its set-up is timed. The
peers' settings are in peers.py. Times are CPU times on one thread.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import peers
from problems import Case, conditioned, correlated, iid, plant
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import oamp

SEED = 1219
MATRICES = {  # each with the number of draws
    "100x200": (lambda g: plant(g, iid(g, 100, 200)), 11),
    "250x500": (lambda g: plant(g, iid(g, 250, 500)), 11),
    "500x1000": (lambda g: plant(g, iid(g, 500, 1000)), 5),
    "250x500-sparsity-0.25": (lambda g: plant(g, iid(g, 250, 500), 0.25), 3),
    "250x500-kappa-100": (lambda g: plant(g, conditioned(g, 250, 500, 100)), 3),
    "1000x200": (lambda g: plant(g, iid(g, 1000, 200)), 5),
    "200x5000-sparsity-0.003": (lambda g: plant(g, iid(g, 200, 5000), 0.003), 3),
    "500x1000-ar-0.9": (lambda g: plant(g, correlated(g, 500, 1000)), 3),
    "2000x4000": (lambda g: plant(g, iid(g, 2000, 4000)), 1),
    "2000x4000-kappa-3": (lambda g: plant(g, conditioned(g, 2000, 4000, 3)), 1),
}


def clock():
    return time.process_time() + sum(os.times()[2:4])  # with that of child processes


def race(*runners, repeats=3):
    """The least time of each runner, taking turns, and their results."""
    times, results = np.zeros((repeats, len(runners))), [None] * len(runners)
    for repeat, k in np.ndindex(times.shape):
        start, results[k] = clock(), runners[k]()
        times[repeat, k] = clock() - start
    return times.min(axis=0), results


def against_peers(name):
    """A row of median times and errors over the draws."""
    (make, draws), times, errors = MATRICES[name], [], []
    for rng in np.random.default_rng(SEED).spawn(draws):
        case = make(rng)
        runners = [
            lambda c=case: oamp.solve(c.A, c.y).x,
            *(tune(case) for tune in peers.ALL.values()),
        ]
        seconds, estimates = race(*runners, repeats=2 if case.A.size > 2**20 else 3)
        times.append(seconds)
        errors.append([case.nmse(x) for x in estimates])
    ratios = np.median([row[0] / row for row in times], axis=0)
    first, *others = zip(ratios, np.median(errors, axis=0), strict=True)
    cells = [f"{1e3 * np.median(times, axis=0)[0]:.3g} ms ({first[1]:.1f})"]
    cells += [f"{ratio:.2f} ({error:.1f})" for ratio, error in others]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def operator():
    rng, n = np.random.default_rng(SEED), 2**16
    gains = rng.permutation(np.logspace(-2, 0, n // 2))
    A = oamp.operators.PartialDCT(n, n // 2, scramble=True, row_norms=gains)
    x = oamp.priors.BernoulliGaussian(0.1).sample(n, rng)
    case = Case(A, x, A @ x + 0.01 * np.std(A @ x) * rng.standard_normal(n // 2), 0, 0.1)
    bare = LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=float)
    runners = {
        "known spectrum": lambda: oamp.solve(A, case.y),
        "bare operator": lambda: oamp.solve(bare, case.y),
        "bare, Memory AMP": lambda: oamp.solve(bare, case.y, method=oamp.OAMP("memory")),
    }
    times, results = race(*runners.values(), repeats=2)
    for label, seconds, result in zip(runners, times, results, strict=True):
        print(
            f"N = 2^16, κ = 100, {label}: {seconds / times[0]:.1f}×, {case.nmse(result.x):.2f} dB"
        )


def batch():
    rng = np.random.default_rng(SEED)
    A = conditioned(rng, 1000, 2000, 100)
    solver, Y = oamp.Solver(A), np.column_stack([plant(rng, A).y for _ in range(128)])
    mixed = np.column_stack([Y, plant(rng, A, 0.28).y])
    (together, alone, uneven), (easy, _, hard) = race(
        lambda: solver.solve(Y),
        lambda: [solver.solve(y) for y in Y.T[:4]],
        lambda: solver.solve(mixed),
        repeats=2,
    )
    print(f"128 right-hand sides: each takes {together / 128 / (alone / 4):.2f}× one alone")
    print(
        f"with one slow column added: {hard.iterations / easy.iterations:.1f}× the iterations "
        f"in {uneven / together:.2f}× the time"
    )


def start():
    example = """
import numpy as np, oamp
rng = np.random.default_rng(0)
A = rng.normal(size=(250, 500))
x = rng.normal(size=500) * (rng.random(500) < 0.1)
r = oamp.solve(A, A @ x + 0.1 * rng.normal(size=250))
oamp.predict(A, prior=r.prior, noise_var=r.noise_var)
"""

    def python(*arguments):
        with tempfile.TemporaryDirectory() as empty:
            env = os.environ | {"NUMBA_CACHE_DIR": empty, "OMP_NUM_THREADS": "1"}
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=env)

    runs = (
        ("-c", "import scipy.linalg, scipy.sparse.linalg"),
        ("-c", example),
        ("-m", "oamp", "--help"),
    )
    (imports, first, usage), _ = race(*(partial(python, *run) for run in runs), repeats=5)
    print(f"importing scipy.linalg and scipy.sparse.linalg takes {imports:.2f} s")
    print(f"the README's example, with nothing compiled: {first / imports:.2f}× that")
    print(f"oamp --help: {usage / imports:.2f}× that")


if __name__ == "__main__":
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="celer|sklearn|peers")
    cases = {name: partial(against_peers, name) for name in MATRICES}
    cases |= {part.__name__: part for part in (operator, batch, start)}
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"no case {', '.join(unknown)}; there are {', '.join(cases)}")
    print(f"| Case | oamp | {' | '.join(peers.ALL)} |\n{'|---' * (2 + len(peers.ALL))}|")
    with threadpool_limits(1):
        for name in sys.argv[1:] or cases:
            cases[name]()
