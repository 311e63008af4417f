"""The sweeps whose stores are kept in compat/stores-1.zip.

Stores know functions and classes by their code, so nothing here may change. With commit fc4913d
installed, ``python tests/stored_sweeps.py tests/compat/stores-1.zip`` writes them again.
"""

import contextlib
import enum
import io
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse

import oamp
from oamp import mimo, operators, priors, theory
from oamp.cli import main
from oamp.experiments import ensembles, sweep
from oamp.sklearn import OAMPRegressor

SIGNAL = priors.BernoulliGaussian(0.25)
SIZE = 3
MATRIX = np.arange(24.0).reshape(4, 6) % 5


def trial(rng, **_):
    return {"draw": rng.random(), "file": np.full(SIZE, SIGNAL.rho * 1j, np.complex64)}


def scaled(factor):
    def trial(rng, **_):
        return {"draw": factor * rng.random()}

    return trial


def halve(r, noise_var=1.0):
    return r / 2


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@dataclass(frozen=True)
class Laplace(priors.Prior):
    scale: float


class Doubler(operators.Operator):
    def __init__(self, n):
        super().__init__(float, (n, n))


class Tensor:
    """Like PyTorch's, it has a ``__dict__`` and keeps its numbers elsewhere."""

    __slots__ = ("__dict__", "numbers")

    def __init__(self, *numbers):
        self.numbers = numbers


def plain():
    return [
        *(None, True, 3, 2.5, float("inf"), 1 + 2j, "κ", b"x", Path("in"), np.float32(0.5)),
        *([1, (2, 3)], range(3), {"a": {"b": 1}}, {1: 2}, {4, 5}, np.ones(2, "f4"), MATRIX),
        *(np.float32, np.dtype("c8"), np.exp, abs, Colour.RED, Colour.BLUE, Laplace(2), Laplace),
        *(halve, partial(halve, noise_var=2), scaled(2)),
    ]


def ours():
    return [
        *(SIGNAL, priors.NonNegative(0.5, 3), priors.Gaussian(), priors.Discrete.qam(4)),
        *(priors.GaussianMixture([1, 3], [0, 1], [0, 2]), priors.SoftThreshold()),
        *(priors.Denoiser(halve), oamp.OAMP(), oamp.OAMP.paper("mf", c=2, output=SIGNAL)),
        *(oamp.AMP(), oamp.EP(0.5), oamp.OAMP, oamp.Status.MAX_ITER, OAMPRegressor(tol=0.1)),
        operators.PartialDCT((4, 8), 20, scramble=True),
        operators.PartialDFT(8, [1, 2], row_norms=[1, 2]),
        operators.PartialHadamard(8, 3),
        operators.Dense(MATRIX),
        oamp.Solver(MATRIX),
        oamp.Solver(operators.PartialDCT(8, 3)),
        theory.Spectrum([2, 1], (2, 4)),
        mimo.Constellation("64qam"),
        mimo.Link((2, 2), "qpsk"),
        *(oamp.solve, oamp.predict, oamp.imaging.reconstruct, oamp.mri.reconstruct, mimo.detect),
        *(ensembles.partial_dct, partial(ensembles.geometric, kappa=3), theory.Spectrum.iid),
        *(SIGNAL.denoise, SIGNAL.sample, oamp.Solver(MATRIX).solve),
    ]


def foreign():
    sparse = scipy.sparse.csr_array(MATRIX)
    wrapped = operators.as_operator(sparse), operators.as_operator(pylops.Identity(3))
    return [sparse, pylops.MatrixMult(MATRIX), Doubler(2), *wrapped]


def as_settings(values):
    return {"points": [{}], "settings": {f"s{k}": value for k, value in enumerate(values)}}


SWEEPS = {
    "grid": lambda: {"points": {"a": [1, 2.5], "b": ["x", "y"]}, "seed": 7},
    "paired": lambda: {"points": {"a": [1, 2]}, "trial": scaled(3), "paired": True},
    "partial": lambda: {"points": [{}], "trial": partial(trial, prior=SIGNAL)},
    "lambda": lambda: {
        "points": [{}],
        "trial": LAMBDA,
    },
    "plain-points": lambda: {"points": {"a": plain()}},
    "plain-settings": lambda: as_settings(plain()),
    "our-points": lambda: {"points": {"a": ours()}},
    "our-settings": lambda: as_settings(ours()),
    "foreign-points": lambda: {"points": {"a": foreign()}},
    "foreign-settings": lambda: as_settings(foreign()),
}
LAMBDA = lambda rng: {"draw": rng.random()}  # noqa: E731
ONE_LINE = [lambda: 1, lambda: 2, lambda: 3]


def first_number(rng, w):
    return w() if callable(w) else w.numbers[0]


MISTAKEN = {
    "lambdas": {"points": {"w": ONE_LINE}},
    "tensors": {"points": {"w": [Tensor(1), Tensor(2), Tensor(3)]}},
    "keys": {"points": {"w": [{1: 0}, {"1": 0}]}, "trial": trial},
    "tensor-setting": {"points": [{}], "settings": {"w": Tensor(1)}},
}
"""Sweeps with values that fc4913d could not tell from others."""

COMMANDS = {
    "rayleigh": "ber 4x3 -c 16qam --snr 5,12.5 --detectors ep,ep:high,oamp,lmmse --vectors 500",
    "kronecker": "ber 4x4 -c qpsk --snr 8 --correlation 0.3 --vectors 250 --seed 2",
    "given": "ber H.npy -c points.npy --snr 20 --vectors 250",
}


def run(name, **options):
    return sweep(**{"trial": trial, "trials": 2} | SWEEPS[name]() | options)


def write(archive):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in SWEEPS:
            np.save(name, run(name, store=f"{name}.sqlite")["draw"])
        for name, options in MISTAKEN.items():
            sweep(**{"trial": first_number} | options, store=f"{name}.sqlite")
        np.save("H.npy", MATRIX.reshape(2, 4, 3))
        np.save("points.npy", [0, 1, 2j, -1])
        with contextlib.redirect_stdout(io.StringIO()):
            for name, line in COMMANDS.items():
                assert main([*line.split(), "--store", f"{name}.sqlite", "-o", f"{name}.csv"]) == 0
            assert main(["reproduce", "--quick", "--trials", "1", "--workers", "1"]) == 0
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
            for path in sorted(Path().rglob("*")):
                if path.is_file() and path.suffix != ".png" and not path.match("figures/*.csv"):
                    files.write(path)


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve())
