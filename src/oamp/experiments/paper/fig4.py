"""Fig. 4: OAMP, three kinds of AMP and the genie, as the condition number grows."""

import numpy as np

from oamp._types import Array
from oamp.experiments.baselines import admm_gamp, damped_amp, genie_mmse
from oamp.experiments.ensembles import geometric
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import METHODS, Problem, Run, decibels, noise_at
from oamp.priors import BernoulliGaussian
from oamp.sweeps import known_as

SIGNAL = BernoulliGaussian(0.2)
M, N = 250, 500


@known_as("figure 4")
def trial(rng: np.random.Generator, kappa: float) -> dict[str, float]:
    problem = Problem.draw(geometric(M, N, rng, kappa=kappa), SIGNAL, noise_at(60, M, N), rng)
    A, y, noise_var = problem.A, problem.y, problem.noise_var
    return {
        "AMP": problem.errors(METHODS["AMP"], 1000, tol=1e-7)[-1],
        "AMP-damping": problem.error(damped_amp(A, y, SIGNAL, noise_var)),
        "ADMM-GAMP": problem.error(admm_gamp(A, y, SIGNAL, noise_var)),
        "OAMP-PINV": problem.errors(METHODS["OAMP-PINV"], 50)[-1],
        "OAMP-LMMSE": problem.errors(METHODS["OAMP-LMMSE"], 50)[-1],
        "genie": problem.error(genie_mmse(A, y, problem.x != 0, SIGNAL.var, noise_var)),
    }


def make(run: Run) -> Chart:
    kappas = np.array(run.pick([1, 3, 10, 30, 100, 1e3, 1e4], [1, 10, 100, 1e3]))
    trials = run.count(100, 5)
    result = run.sweep(trial, {"kappa": kappas}, trials)
    curves: list[Curve] = []
    findings = {"κ": _row(kappas, "g")}
    for label in result.names:
        errors = np.fmin(result[label], 1)
        mean, median = errors.mean(axis=1), np.median(errors, axis=1)
        stderr = errors.std(axis=1) / np.sqrt(max(trials - 1, 1))
        curves.append(Curve(label, kappas, mean, stderr, panel="mean"))
        curves.append(Curve(label, kappas, median, panel="median"))
        findings[f"{label}: mean MSE, dB"] = _row(decibels(mean), ".1f")
    title = f"Fig. 4. Ill-conditioned matrices: {M}×{N}, ρ = 0.2, 60 dB, {trials} trials"
    scales = {"xscale": "log", "yscale": "log"}
    return Chart(
        title, "condition number κ", "MSE, each trial clipped at 1", curves, findings, scales
    )


def _row(values: Array, style: str) -> str:
    return "".join(f"{value:7{style}}" for value in values)
