"""The cases of speed.py that compare oamp with itself, or with the machine."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import scipy.sparse
from problems import Case, binary, iid, plant
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits
from timing import race

import oamp


def bandwidth(rng):
    """Wall times, since the threads share the work."""
    case = plant(rng, iid(rng, 2000, 4000))
    single, x = case.A.astype("f"), case.x.astype("f")
    for threads in 1, 2:
        with threadpool_limits(threads):
            runners = (
                lambda: oamp.solve(case.A, case.y),
                lambda: single @ x,
                lambda: case.A @ case.x,
            )
            (solve, read, read_double), (result, *_) = race(
                *runners, repeats=7, clock=time.perf_counter
            )
        least = result.iterations * read + read_double
        print(
            f"2000×4000, {threads} thread(s): {1e3 * solve:.0f} ms, {solve / least:.2f}× the time "
            f"to read A once, and its copy in each of {result.iterations} iterations "
            f"at {single.nbytes / read / 1e9:.0f} GB/s"
        )


def routes(rng):
    case = plant(rng, iid(rng, 1500, 1500), 0.05, 30)
    limit = case.y.std()
    channels = {
        "signs": (np.sign(case.y), oamp.channels.Sign()),
        "clipping": (case.y.clip(-limit, limit), oamp.channels.Clipped()),
    }
    for name, (y, channel) in channels.items():
        runners = (
            partial(oamp.solve, case.A, y, channel=channel),
            partial(oamp.solve, case.A, case.y),
        )
        print(f"{name} on 1500×1500: {np.divide(*race(*runners)[0]):.2f}× a plain solve")
    case = plant(rng, binary(rng, 1000, 2000), centred=True)
    centred = partial(oamp.solve, case.A - case.A.mean(axis=0), case.y - case.y.mean())
    ratio = np.divide(*race(partial(oamp.solve, case.A, case.y), centred)[0])
    print(f"zeros and ones, 1000×2000: {ratio:.2f}× the same centred")


def _sparse(rng, m):
    at = rng.integers(m, size=40 * m), np.arange(2 * m).repeat(20)
    A = scipy.sparse.csr_array((rng.normal(size=40 * m), at), shape=(m, 2 * m))
    x = oamp.priors.BernoulliGaussian(0.1).sample(2 * m, rng)
    return A, A @ x + 0.01 * np.std(A @ x) * rng.normal(size=m)


def scan(rng, draws=5):
    """Median times along each axis, and the largest factor between neighbours."""

    def dense(m, snr_db=40, width=1):
        A = iid(rng, m, 2 * m)
        return A, np.column_stack([plant(rng, A, snr_db=snr_db).y for _ in range(width)]).squeeze()

    axes = {
        "M, with N = 2M": (
            dense,
            [16, 20, 23, 24, 32, 45, 63, 64, 90, 128, 180, 256, 360, 512, 720, 1024],
        ),
        "SNR in dB at 100×200": (partial(dense, 100), [60, 40, 30, 25, 20, 15, 10, 5, 0]),
        "columns of y at 100×200": (
            partial(dense, 100, 30),
            [1, 2, 4, 8, 16, 32, 64, 128, 256, 512],
        ),
        "M of a sparse A": (
            partial(_sparse, rng),
            [200, 280, 400, 560, 780, 800, 1100, 1400, 1500, 2000],
        ),
    }
    for name, (make, values) in axes.items():
        problems = ([make(value) for _ in range(draws)] for value in values)
        times = np.array(
            [
                np.median(race(*(partial(oamp.solve, *p) for p in each), repeats=2)[0])
                for each in problems
            ]
        )
        step = np.exp(np.abs(np.diff(np.log(times))).max())
        cells = ", ".join(f"{v}: {1e3 * t:.3g}" for v, t in zip(values, times, strict=True))
        print(f"ms against {name}: {cells}. Largest step {step:.1f}×", flush=True)


def operator(rng):
    n = 2**16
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


def start(rng):
    """First calls in a new process, with nothing compiled."""
    problem = """
import numpy as np, oamp
rng = np.random.default_rng(0)
A = rng.normal(size=(250, 500))
X = rng.normal(size=(500, 100)) * (rng.random((500, 100)) < 0.1)
Y = A @ X + 0.1 * rng.normal(size=(250, 100))
"""

    def python(*arguments):
        with tempfile.TemporaryDirectory() as empty:
            env = os.environ | {"NUMBA_CACHE_DIR": empty, "OMP_NUM_THREADS": "1"}
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=env)

    runs = {
        "import": ("-c", "import scipy.linalg, scipy.sparse.linalg"),
        "oamp --help": ("-m", "oamp", "--help"),
        "one solve": ("-c", problem + "oamp.solve(A, Y[:, 0])"),
        "a batch of 100": ("-c", problem + "oamp.solve(A, Y)"),
        "the sampler": ("-c", problem + "oamp.solve(A, Y[:, 0], method=oamp.Gibbs())"),
        "mimo.detect": (
            "-c",
            problem + "oamp.mimo.detect(A[:4, :4] + 0j, Y[:4, 0], 0.1, constellation='16qam')",
        ),
    }
    (imports, *times), _ = race(*(partial(python, *run) for run in runs.values()), repeats=2)
    print(f"importing scipy.linalg and scipy.sparse.linalg takes {imports:.2f} s")
    for name, seconds in zip(list(runs)[1:], times, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / imports:.2f}× that")
