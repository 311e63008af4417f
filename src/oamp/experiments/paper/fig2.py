"""Fig. 2: BPSK through an IID Gaussian matrix."""

import numpy as np

from oamp._types import Array
from oamp.experiments.ensembles import iid_gaussian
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
from oamp.priors import Discrete
from oamp.sweeps import known_as
from oamp.theory import Spectrum, predict

SIGNAL = Discrete.bpsk()
ITERATIONS = 16


@known_as("figure 2")
def trial(rng: np.random.Generator, m: int, n: int) -> dict[str, Array]:
    problem = Problem.draw(iid_gaussian(m, n, rng, lazy=True), SIGNAL, noise_at(14, m, n), rng)
    return {label: problem.errors(method, ITERATIONS) for label, method in METHODS.items()}


def make(run: Run) -> Chart:
    m, n = run.pick((5324, 8192), (1331, 2048))
    trials = run.count(100, 30)
    result = run.sweep(trial, [{}], trials, m=m, n=n)
    spectrum, noise_var = Spectrum.iid(m / n), noise_at(14, m, n)
    curves: list[Curve] = []
    findings: dict[str, float] = {}
    for label, method in METHODS.items():
        mse = predict(
            spectrum, prior=SIGNAL, noise_var=noise_var, method=method, iterations=ITERATIONS
        ).mse
        curves += [simulated(label, result, label), predicted(label, mse)]
        findings |= agreement(label, *curves[-2:])
    title = f"Fig. 2. BPSK, IID Gaussian matrix: {m}×{n}, 14 dB, {trials} trials"
    return Chart(title, "iteration", "MSE", curves, findings)
