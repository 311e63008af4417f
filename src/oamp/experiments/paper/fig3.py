"""Fig. 3: a sparse signal through a matrix of condition number 5."""

import numpy as np

from oamp._types import Array
from oamp.experiments.ensembles import geometric
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import (
    METHODS,
    Problem,
    Run,
    agreement,
    decibels,
    noise_at,
    predicted,
    simulated,
)
from oamp.priors import BernoulliGaussian
from oamp.sweeps import known_as
from oamp.theory import Spectrum, predict

SIGNAL = BernoulliGaussian(0.2)
ITERATIONS = 25
KAPPA = 5


@known_as("figure 3")
def trial(rng: np.random.Generator, method: str, m: int, n: int) -> Array:
    A = geometric(m, n, rng, kappa=KAPPA, lazy=True)
    return Problem.draw(A, SIGNAL, noise_at(60, m, n), rng).errors(METHODS[method], ITERATIONS)


def make(run: Run) -> Chart:
    m, n = run.pick((2000, 4000), (1000, 2000))
    trials = run.count(100, 20)
    result = run.sweep(trial, {"method": METHODS}, trials, m=m, n=n)
    spectrum, noise_var = Spectrum.geometric(m, n, KAPPA), noise_at(60, m, n)
    curves: list[Curve] = []
    findings: dict[str, float] = {}
    for label, method in METHODS.items():
        curves.append(simulated(label, result.at(method=label)))
        if label == "AMP":  # its state evolution holds only for IID matrices
            findings["AMP: final MSE, dB"] = decibels(curves[-1].y[-1])
            continue
        mse = predict(
            spectrum, prior=SIGNAL, noise_var=noise_var, method=method, iterations=ITERATIONS
        ).mse
        curves.append(predicted(label, mse))
        findings |= agreement(label, *curves[-2:])
        median = np.median(result.at(method=label)["value"][0], axis=0)
        findings[f"{label}: largest gap of the median, dB"] = max(decibels(median / mse), key=abs)
    title = f"Fig. 3. Condition number {KAPPA}: {m}×{n}, ρ = 0.2, 60 dB, {trials} trials"
    return Chart(title, "iteration", "MSE", curves, findings, {"yscale": "log", "ylim": (3e-7, 10)})
