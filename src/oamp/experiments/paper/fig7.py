"""Fig. 7: state evolution holds for soft thresholding too, even where OAMP gets worse."""

import numpy as np

from oamp._types import Array
from oamp.experiments.ensembles import partial_dct
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import Problem, Run, agreement, noise_at, predicted, simulated
from oamp.methods import OAMP
from oamp.priors import BernoulliGaussian, SoftThreshold
from oamp.sweeps import known_as
from oamp.theory import Spectrum, predict

SIGNAL = BernoulliGaussian(0.1)
DENOISER = SoftThreshold(1)
ITERATIONS = 15
M, N = 2867, 8192
NOISE_VAR = noise_at(50, M, N)  # the paper gives no SNR for this figure; 50 dB is Fig. 6's


@known_as("figure 7")
def trial(rng: np.random.Generator, c: float) -> Array:
    problem = Problem.draw(partial_dct(M, N, rng), SIGNAL, NOISE_VAR, rng)
    return problem.errors(OAMP.paper(c=c), ITERATIONS, prior=DENOISER)


def make(run: Run) -> Chart:
    constants, trials = [1, 2, 3], run.count(1000, 20)
    result = run.sweep(trial, {"c": constants}, trials)
    curves: list[Curve] = []
    findings: dict[str, float] = {}
    for c in constants:
        mse = predict(
            Spectrum.orthogonal(M / N),
            prior=DENOISER,
            signal=SIGNAL,
            noise_var=NOISE_VAR,
            method=OAMP.paper(c=c),
            iterations=ITERATIONS,
        ).mse
        label = f"C = {c}"
        curves += [simulated(label, result.at(c=c)), predicted(label, mse)]
        findings |= agreement(label, *curves[-2:])
    title = f"Fig. 7. Soft thresholding: {M}×{N} partial DCT, ρ = 0.1, 50 dB, {trials} trials"
    return Chart(title, "iteration", "MSE", curves, findings)
