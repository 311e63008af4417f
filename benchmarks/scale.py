"""Large problems. Usage: python benchmarks/scale.py [dask | mapped | transform | memory ...]

Sparsity is 0.1 and the SNR 40 dB, and oamp is told nothing. Memory is read as on Linux.
"""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.fft
from problems import plant
from threadpoolctl import threadpool_limits

import oamp
from oamp.operators import PartialDCT

SEED = 1219  # not one that anything was tuned on


def timed(run):
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def growth(run):
    """The result, and how far this process's resident size rose meanwhile."""

    def size(field):
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = size("VmRSS")
    return run(), size("VmHWM") - before


def dask():
    """The scheduler runs in this process, so it counts towards the caller's peak."""
    import dask.array as da
    from distributed import Client, LocalCluster

    rng, (m, n) = np.random.default_rng(SEED), (3000, 6000)
    A = da.random.default_rng(SEED).standard_normal((m, n), chunks=(m // 2, n // 2))
    A = A * 10 ** rng.random(n)
    case = plant(rng, A.compute(scheduler="synchronous"))
    expected, seconds = timed(lambda: oamp.solve(case.A, case.y))
    print(f"{m}×{n}, uneven columns, in memory: {case.nmse(expected.x):.2f} dB in {seconds:.1f} s")

    def kill_a_worker(step):
        if step.iteration == expected.iterations // 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as c, Client(c) as client:
        for label, callback in ("Dask", None), ("Dask, a worker killed", kill_a_worker):
            (result, seconds), peak = growth(
                lambda f=callback: timed(lambda: oamp.solve(A, case.y, callback=f))
            )
            gap = np.linalg.norm(result.x - expected.x) / np.linalg.norm(expected.x)
            print(
                f"  {label:22} {case.nmse(result.x):.2f} dB in {seconds:.1f} s, x differs by "
                f"{gap:.0e}, the caller's peak is {peak / A.nbytes:.3f} of A"
            )


def mapped():
    """The file's own pages are resident too, so this counts what is allocated."""
    rng, (m, n) = np.random.default_rng(SEED), (3000, 6000)
    entries = rng.integers(-3, 4, (m, n), dtype="i1") * rng.integers(4, 40, n, dtype="i1")
    case = plant(rng, entries.astype(float))
    oamp.solve(case.A, case.y)
    expected, base = timed(lambda: oamp.solve(case.A, case.y))
    print(f"{m}×{n}, uneven columns, in memory: {case.nmse(expected.x):.2f} dB in {base:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        for dtype in ("int8", "float32", "float64"):
            np.save(path := Path(folder, f"{dtype}.npy"), entries.astype(dtype))
            A = np.load(path, mmap_mode="r")
            result, seconds = timed(lambda A=A: oamp.solve(A, case.y))
            tracemalloc.start()
            oamp.solve(A, case.y)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"  mapped {dtype:8} {case.nmse(result.x):.2f} dB in {seconds / base:.2f}× the "
                f"time, with a peak of {peak / A.nbytes:.3f} of the file"
            )


def dct_problem(n):
    rng, A = np.random.default_rng(SEED), PartialDCT(n, n // 2)
    y = A @ (rng.standard_normal(n) * (rng.random(n) < 0.1))
    return A, y + 0.01 * y.std() * rng.standard_normal(n // 2)


def transform():
    """The best of several turns, on the wall clock, over a SciPy DCT and its inverse."""
    print("N     threads  pair, ms   our pair  an iteration  solve / iterations")
    for power in (16, 17, 18, 19, 20, 22):
        for threads in (1, 2):
            with threadpool_limits(threads):
                pair, *ours = dct_times(2**power, threads, turns=max(2, 2 * (21 - power)))
            ratios = "".join(f"{seconds / pair:12.2f}" for seconds in ours)
            print(f"2^{power} {threads:6} {1e3 * pair:10.2f}{ratios}", flush=True)


def dct_times(n, threads, turns):
    A, y = dct_problem(n)
    x, options = A.adjoint(y), {"norm": "ortho", "workers": threads}

    def turn():
        def each(pair):
            return min(timed(pair)[1] for _ in range(2))

        stamps = []
        result, seconds = timed(
            lambda: oamp.solve(A, y, callback=lambda _: stamps.append(time.perf_counter()))
        )
        return (
            each(lambda: scipy.fft.idct(scipy.fft.dct(x, **options), **options)),
            each(lambda: A.adjoint(A.forward(x))),
            np.median(np.diff(stamps)),
            seconds / result.iterations,
        )

    return np.min([turn() for _ in range(turns)], axis=0)


def memory():
    """In a new process, beyond what its imports and kernels take."""
    code = """
import oamp, scale
solve = lambda n: oamp.solve(*scale.dct_problem(n)).status
solve(2**16)
status, peak = scale.growth(lambda: solve(2**24))
print(f"partial DCT, N = 2^24: {status} within {peak / 2**27:.1f} vectors of length N")
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (dask, mapped, transform, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
