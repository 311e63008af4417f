"""Speed and memory, as ratios to peers in one run. Usage: python benchmarks/speed.py [PART ...]

Sparsity is 0.1 and the SNR 40 dB. oamp is told nothing, and its set-up is timed. Each peer is
given what it needs for its best result: spgl1 the true noise level, the Lasso solvers the penalty
that is best against the truth, and the loosest tolerance that costs under 0.1 dB.
"""

import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

import celer
import numpy as np
import pylops
import scipy.fft
from problems import Case, conditioned, iid, plant
from scipy.sparse.linalg import LinearOperator
from spgl1 import spg_bpdn

import oamp
from oamp.operators import PartialDCT


def race(*runners, repeats=5):
    """Median seconds of each runner, taking turns after a warm-up, and their results."""
    results, times = [run() for run in runners], [[] for _ in runners]
    for _ in range(repeats):
        for run, record in zip(runners, times, strict=True):
            time.sleep(0.2)  # lets the last runner's BLAS threads stop spinning
            start = time.perf_counter()
            run()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times], results


def loosest(case, solve, settings):
    """The first setting whose result is within 0.1 dB of the last one's."""
    target = case.nmse(solve(settings[-1])) + 0.1
    chosen = next(setting for setting in settings if case.nmse(solve(setting)) <= target)
    return lambda: solve(chosen)


def l1_peers(case):
    A, y, (m, _) = case.A, case.y, case.A.shape
    columns, sigma = np.asfortranarray(A), np.sqrt(case.noise_var)

    def lasso(penalty, tol):
        return celer.Lasso(penalty / m, fit_intercept=False, tol=tol).fit(columns, y).coef_

    def fista(steps):
        return pylops.fista(pylops.MatrixMult(A), y, niter=steps, eps=2 * best, alpha=step)[0]

    def spgl1(tol):
        return spg_bpdn(A, y, sigma * np.sqrt(m), opt_tol=tol, iter_lim=3000)[0]

    best = min(sigma * np.array([0.1, 0.3, 0.6, 1]), key=lambda p: case.nmse(lasso(p, 1e-6)))
    step = 1 / np.linalg.eigvalsh(A @ A.T)[-1]
    return {
        "spgl1": loosest(case, spgl1, [1e-1, 1e-2, 1e-3, 1e-4]),
        "celer": loosest(case, lambda tol: lasso(best, tol), [1e-3, 1e-4, 1e-5, 1e-6]),
        "PyLops FISTA": loosest(case, fista, [100, 150, 250, 400, 700, 1200]),
    }


def dense():
    rng = np.random.default_rng(0)
    for name, A in {
        "250×500 IID": iid(rng, 250, 500),
        "2000×4000 IID": iid(rng, 2000, 4000),
        "2000×4000, κ = 3": conditioned(rng, 2000, 4000, 3),
        "2000×4000, κ = 100": conditioned(rng, 2000, 4000, 100),
    }.items():
        case = plant(rng, A)
        runners = {
            "oamp": lambda c=case: oamp.solve(c.A, c.y).x,
            "oamp, exact LMMSE": lambda c=case: oamp.solve(c.A, c.y, method=oamp.OAMP("lmmse")).x,
            **l1_peers(case),
            "thin SVD alone": lambda c=case: np.linalg.svd(c.A, full_matrices=False) and None,
        }
        times, estimates = race(*runners.values(), repeats=3 if len(A) > 1000 else 15)
        print(name)
        for label, seconds, x in zip(runners, times, estimates, strict=True):
            error = "" if x is None else f"{case.nmse(x):6.1f} dB"
            print(f"  {label:18} {seconds:7.3f} s  oamp takes {times[0] / seconds:.3f}× {error}")


def dct_case(n, **options):
    rng, A = np.random.default_rng(0), PartialDCT(n, n // 2, **options)
    x = oamp.priors.BernoulliGaussian(0.1).sample(n, rng)
    y = A @ x
    noise_var = np.mean(y**2) * 1e-4
    return Case(A, x, y + np.sqrt(noise_var) * rng.standard_normal(n // 2), noise_var, 0.1)


def transform():
    costs = []
    for n in (2**20, 10 * 2**20):
        case = dct_case(n)
        (ours, pair), (result, _) = race(
            lambda c=case: oamp.solve(c.A, c.y),
            lambda c=case: [
                scipy.fft.idct(
                    scipy.fft.dct(c.x, norm="ortho", workers=-1), norm="ortho", workers=-1
                )[0]
                for _ in range(8)
            ],
        )
        each, pair = ours / result.iterations, pair / 8
        costs.append([ours, pair])
        print(f"partial DCT, N = {n}: {ours:.2f} s, {each / pair:.2f}× a DCT pair an iteration")
    growth = np.divide(costs[1], costs[0])
    print(f"ten times N: the solve grows {growth[0]:.1f}×, the transform {growth[1]:.1f}×")


def memory():
    """The peak resident size of a new process, less what its imports take."""
    code = """
import resource, sys, numpy as np, oamp
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
rng = np.random.default_rng(0)
def solve(n):
    A = oamp.operators.PartialDCT(n, n // 2)
    y = A @ (rng.standard_normal(n) * (rng.random(n) < 0.1))
    y += 0.01 * y.std() * rng.standard_normal(n // 2)
    return oamp.solve(A, y).status
solve(2**18)
status, resident = solve(2**10), int(open("/proc/self/statm").read().split()[1]) * 4096
status = solve(2**24)
print(f"partial DCT, N = 2^24: {status} within {(peak() - resident) / 2**27:.1f} vectors")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def operator():
    n = 2**18
    gains = np.random.default_rng(1).permutation(np.logspace(-2, 0, n // 2))
    case = dct_case(n, scramble=True, row_norms=gains)
    bare = LinearOperator(case.A.shape, case.A.matvec, case.A.rmatvec, dtype=float)
    runners = {
        "known spectrum": lambda: oamp.solve(case.A, case.y),
        "bare operator": lambda: oamp.solve(bare, case.y),
        "bare, Memory AMP": lambda: oamp.solve(bare, case.y, method=oamp.OAMP("memory")),
    }
    print("N = 2^18, κ = 100")
    for label, seconds, result in zip(runners, *race(*runners.values(), repeats=1), strict=True):
        print(f"  {label:18} {seconds:7.3f} s {case.nmse(result.x):6.2f} dB  {result.status}")


def batch():
    rng = np.random.default_rng(0)
    for name, A in ("IID", iid(rng, 2000, 4000)), ("κ = 100", conditioned(rng, 2000, 4000, 100)):
        solver, Y = oamp.Solver(A), np.column_stack([plant(rng, A).y for _ in range(256)])
        (together, alone), _ = race(
            lambda s=solver, Y=Y: s.solve(Y),
            lambda s=solver, Y=Y: [s.solve(y) for y in Y.T[:8]],
            repeats=1,
        )
        print(f"256 right-hand sides, {name}: each {together / 256 / (alone / 8):.3f}× one alone")


def start():
    def python(*arguments, **env):
        command = [sys.executable, *arguments]
        return lambda: subprocess.run(
            command, check=True, capture_output=True, env=os.environ | env
        )

    (ours, peer), _ = race(
        python("-m", "oamp", "--help"), python("-c", "import scipy.linalg, typer")
    )
    print(f"oamp --help: {ours:.2f} s, {ours / peer:.2f}× importing scipy.linalg and Typer")
    code = "import numpy as n, oamp; A = n.random.randn(250, 500); oamp.solve(A, A[:, :9].sum(1))"
    with tempfile.TemporaryDirectory() as cache:
        for label in ("cold", "warm"):
            begin = time.perf_counter()
            python("-c", code, NUMBA_CACHE_DIR=cache)()
            print(
                f"first solve in a new process, {label} cache: {time.perf_counter() - begin:.1f} s"
            )


if __name__ == "__main__":
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="celer|sklearn")
    parts = {part.__name__: part for part in (dense, transform, memory, operator, batch, start)}
    for name in sys.argv[1:] or parts:
        parts[name]()
