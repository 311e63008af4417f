"""Fig. 6: state evolution against three partial orthogonal matrices, as N grows."""

from functools import partial
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.experiments.ensembles import partial_dct, partial_haar, partial_hadamard
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import (
    METHODS,
    Problem,
    Run,
    agreement,
    noise_at,
    predicted,
    simulated,
)
from oamp.priors import BernoulliGaussian
from oamp.sweeps import known_as
from oamp.theory import Spectrum, predict

SIGNAL = BernoulliGaussian(0.1)
ITERATIONS = 16
MATRICES: dict[str, Any] = {
    "partial Haar": partial(partial_haar, lazy=True),
    "partial DCT": partial_dct,
    "partial Hadamard": partial_hadamard,
}


@known_as("figure 6")
def trial(rng: np.random.Generator, matrix: str, n: int) -> Array:
    m = round(0.35 * n)
    problem = Problem.draw(MATRICES[matrix](m, n, rng), SIGNAL, noise_at(50, m, n), rng)
    return problem.errors(METHODS["OAMP-LMMSE"], ITERATIONS)


def make(run: Run) -> Chart:
    sizes, trials = [256, 1024, 8192], run.count(2000, 30)
    result = run.sweep(trial, {"n": sizes, "matrix": MATRICES}, trials)
    curves: list[Curve] = []
    findings: dict[str, float] = {}
    for n in sizes:
        m, panel = round(0.35 * n), f"N = {n}"
        mse = predict(
            Spectrum.orthogonal(m / n),
            prior=SIGNAL,
            noise_var=noise_at(50, m, n),
            method=METHODS["OAMP-LMMSE"],
            iterations=ITERATIONS,
        ).mse
        theory = predicted("state evolution", mse, panel)
        for label in MATRICES:
            curves.append(simulated(label, result.at(n=n, matrix=label), panel=panel))
            findings |= agreement(f"{label}, {panel}", curves[-1], theory)
        curves.append(theory)
    title = f"Fig. 6. Partial orthogonal matrices: M = 0.35 N, ρ = 0.1, 50 dB, {trials} trials"
    return Chart(title, "iteration", "MSE", curves, findings)
