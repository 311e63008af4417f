"""Reading speed, as a ratio to the format's own reader.

    python benchmarks/files.py [--seed 0]

Each peer is told the separator, the header and the columns, which read_array must find. Times are
CPU seconds, the best of five turns.
"""

import argparse
import tempfile
import time
from contextlib import chdir
from functools import partial

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from oamp.io import read_array


def text(name, array, fmt="%.17g", **options):
    np.savetxt(name, array, fmt, **options)
    return name, partial(np.loadtxt, name, array.dtype, delimiter=options.get("delimiter"))


def labelled(name, frame):
    frame.to_csv(name)
    columns = range(1, frame.shape[1] + 1)
    return name, partial(np.loadtxt, name, delimiter=",", skiprows=1, usecols=columns)


def market(name, matrix, **options):
    scipy.io.mmwrite(name, matrix, **options)
    return name, partial(scipy.io.mmread, name)


def cases(rng):
    A = rng.normal(size=(1000, 500))
    yield text("column.txt", rng.normal(size=300_000))
    yield text("column_of_counts.txt", rng.poisson(20, 1_000_000) * 1.0)
    yield text("matrix.txt", A, "%.18e")
    yield text("matrix.csv", A, "%.6g", delimiter=",")
    yield text("matrix.csv.gz", A, delimiter=",")
    yield text("wide.csv", rng.normal(size=(70, 10_000)), delimiter=",")
    yield text("genotypes.tsv", rng.binomial(2, 0.3, (1000, 2000)) * 1.0, delimiter="\t")
    yield text("complex.txt", A[:500] + 1j * A[500:], "%.18e")
    yield text("small.csv", A[:100, :200], delimiter=",")
    yield labelled("pandas.csv", pd.DataFrame(A))
    yield labelled("named_rows.csv", pd.DataFrame(A).add_prefix("x").add_prefix("s", axis=0))
    S = sparse.random(5000, 5000, 0.02, "csr", random_state=rng)
    yield market("sparse.mtx", S)
    yield market("symmetric.mtx", S + S.T, symmetry="symmetric")
    yield market("complex.mtx", S * (1 + 2j))
    yield market("pattern.mtx", S, field="pattern")
    yield market("dense.mtx", A)
    pd.DataFrame(A).add_prefix("x").to_parquet("matrix.parquet")
    yield "matrix.parquet", lambda: pd.read_parquet("matrix.parquet").to_numpy()
    pd.DataFrame(A[:200]).add_prefix("x").to_excel("matrix.xlsx", index=False)
    yield "matrix.xlsx", lambda: pd.read_excel("matrix.xlsx", engine="calamine").to_numpy()


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print(f"{'file':22}{'oamp':>8}{'peer':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, peer in cases(np.random.default_rng(seed)):
            readers = partial(read_array, name), peer
            ours, theirs = (read() for read in readers)
            assert ours.shape == theirs.shape and abs(ours - theirs).max() == 0
            ours, theirs = np.min([list(map(seconds, readers)) for _ in range(5)], axis=0)
            print(f"{name:22}{ours:8.3f}{theirs:8.3f}{ours / theirs:7.1f}", flush=True)
