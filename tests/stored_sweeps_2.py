"""The sweeps whose stores are kept in compat/stores-2.zip: those of format 1, and newer ones.

With commit bdf5991 installed, ``python tests/stored_sweeps_2.py tests/compat/stores-2.zip`` writes
them again.
"""

import contextlib
import io
import multiprocessing
import os
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import stored_sweeps as first

import oamp
from oamp import channels, theory
from oamp.cli import main
from oamp.experiments import sweep
from oamp.sklearn import OAMPClassifier

KILLED = {"trial": first.trial, "points": {"a": [1, 2]}, "trials": 10}
FINISHED_BEFORE_THE_KILL = 15


def newer():
    return [
        *(channels.Sign(), channels.Sign(0.1), channels.Poisson(), channels.Poisson(2.0)),
        *(channels.Clipped(), channels.Clipped(-1, 1), channels.Quantised([-1, 0, 1])),
        *(channels.Robust(), channels.Robust(0.1, 9), channels.Magnitude()),
        *(oamp.Gibbs(), oamp.Gibbs(random_state=3), oamp.Step(1, 0.5, 0.25), OAMPClassifier()),
        *(theory.threshold, theory.required_ratio, oamp.io.read_array),
    ]


SWEEPS = first.SWEEPS | {
    "newer-points": lambda: {"points": {"a": newer()}},
    "newer-settings": lambda: first.as_settings(newer()),
    "lambdas": lambda: {"points": {"w": first.ONE_LINE}},
    "types": lambda: {"points": {"a": [1, 1.0, first.Tensor(1), first.Tensor(2)]}},
}


def run(name, **options):
    return sweep(**{"trial": first.trial, "trials": 2} | SWEEPS[name]() | options)


def be_killed():
    def progress(done, total):
        if done == FINISHED_BEFORE_THE_KILL:
            os._exit(0)

    sweep(**KILLED, store="killed.sqlite", progress=progress)


def write(archive):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in SWEEPS:
            np.save(name, run(name, store=f"{name}.sqlite")["draw"])
        np.save("killed", sweep(**KILLED)["draw"])
        child = multiprocessing.Process(target=be_killed)
        child.start()
        child.join()
        np.save("H.npy", first.MATRIX.reshape(2, 4, 3))
        np.save("points.npy", [0, 1, 2j, -1])
        with contextlib.redirect_stdout(io.StringIO()):
            for name, line in first.COMMANDS.items():
                assert main([*line.split(), "--store", f"{name}.sqlite", "-o", f"{name}.csv"]) == 0
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
            for path in sorted(Path().iterdir()):
                files.write(path)


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve())
